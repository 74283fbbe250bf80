import json
from datetime import UTC, datetime

import pytest

from marginstream.book import margin_snapshots
from marginstream.formats.positions import read_position_file
from marginstream.parameters import load_local
from marginstream.synthetic.span.dataset import descriptions, write_span
from marginstream.synthetic.span.market import make_market
from tests.formats.span.margins import load
from tests.formats.span.typed import read
from tests.support.in_process import command
from tests.support.nse_shaped import write_nse_shaped

NOW = datetime(2026, 12, 24, 18, tzinfo=UTC)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("span")
    write_span(folder, "small", 5)
    return folder


def margins(folder, suffix):
    version = load_local(list(folder.glob(f"parameters/*{suffix}")), warn=pytest.fail, note=print)
    accounts = read_position_file(folder / "positions.pos", None, pytest.fail)
    return [
        (result.account, result.customer, result.status, result.currency, result.requirement, result.span)
        for results in margin_snapshots(version, accounts.snapshots(NOW), NOW)
        for result in results
    ]


def test_both_layouts_give_the_same_margins(folder):
    results = margins(folder, ".pa2")
    assert results == margins(folder, ".spn")
    assert (len(results), {result[2] for result in results}) == (102, {"complete"})
    assert {result[3] for result in results} == {"USD", "EUR"}
    for component in results[0][-1].__struct_fields__:
        assert sum(bool(getattr(result[-1], component)) for result in results) >= 5, component


@pytest.mark.parametrize("suffix", [".pa2", ".spn"])
def test_each_layout_holds_all_the_rules(folder, suffix):
    market = make_market("small", 5)
    [found] = read(next(folder.glob(f"parameters/*{suffix}")).read_bytes()).complexes
    assert (found.commodities, found.conversions) == (market.commodities, market.conversions)
    for stage in (True, False):
        assert [each for each in found.inter_spreads if each.is_super == stage] == [
            each for each in market.inter_spreads if each.is_super == stage
        ]
    assert sorted(each.scan_range for each in found.series) == sorted(each.scan_range for each in market.series)


def test_the_folder_serves_replay(folder):
    lines = command("replay", folder / "changes.jsonl", "-p", folder / "parameters").out.splitlines()
    assert {json.loads(line)["status"] for line in lines} == {"complete"}


def test_a_seed_gives_the_same_bytes(folder, tmp_path):
    write_span(tmp_path, "small", 5)
    for path in folder.rglob("*.*"):
        assert (tmp_path / path.relative_to(folder)).read_bytes() == path.read_bytes()


def test_the_nse_shaped_file_lists_every_contract(tmp_path):
    market = write_nse_shaped(tmp_path / "nse.spn", commodity_count=1)
    parameters = load(tmp_path / "nse.spn")
    rows = {parameters.find(description.contract()) for description in descriptions(market)}
    assert rows == set(range(1 + 3 + 18 * 200))
