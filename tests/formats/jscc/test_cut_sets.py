"""Wherever a file of a whole set is cut, a lower margin says that it is incomplete."""

import io
from datetime import UTC, datetime

import pytest

from marginstream.book import margin_snapshots
from marginstream.errors import InputError
from marginstream.formats import containers
from marginstream.formats.jscc import parameters
from marginstream.methods import Version, var
from marginstream.synthetic import write_var
from marginstream.synthetic.accounts import make_accounts

NOW = datetime(2026, 12, 24, tzinfo=UTC)


def read(name, content):
    return parameters.read(parameters.sniff(content) or "vpf", io.BytesIO(content), name, lambda _: None)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    write_var(folder := tmp_path_factory.mktemp("set"), "small", seed=1)
    unpacked = {}
    for path in sorted((folder / "parameters").iterdir()):
        with path.open("rb") as file, containers.members(file, path.name)[0].open() as stream:
            unpacked[path.name] = stream.read()
    return unpacked


@pytest.fixture(scope="module")
def records(files):
    return {name: read(name, content) for name, content in files.items()}


@pytest.fixture(scope="module")
def snapshots(records):
    """Positions large enough to meet the add-on charge and SAM."""
    codes = [each.code for name, record in records.items() if name.startswith("BPF") for each in record.instruments]
    accounts = make_accounts(codes, 150, seed=1)
    for position in (position for account in accounts for position in account.positions):
        position.net *= 2_000
    return [account.snapshot(NOW) for account in accounts]


def complete_margins(records, snapshots):
    version = Version("set", var.build(list(records.values()), {}))
    return {
        (result.account, result.customer, result.silo): result.requirement
        for results in margin_snapshots(version, snapshots, NOW)
        for result in results
        if result.status == "complete"
    }


@pytest.mark.parametrize(("prefix", "stride"), [("VaRParameter", 1), ("APF", 1), ("SPF", 23), ("BPF_ODEX", 1)])
def test_no_cut_lowers_a_margin_silently(files, records, snapshots, prefix, stride):
    whole = complete_margins(records, snapshots)
    assert len(whole) >= len(snapshots)
    assert not any(var.omissions(list(records.values())))
    (name,) = (name for name in files if name.startswith(prefix))
    lines = files[name].splitlines(keepends=True)
    lowering = []
    for kept in range(1, len(lines), stride):
        try:
            cut = records | {name: read(name, b"".join(lines[:kept]))}
            margins = complete_margins(cut, snapshots)
        except InputError:
            continue
        if any(amount < whole[key] for key, amount in margins.items()):
            lowering.append(kept)
    assert lowering == []
