import gzip
import hashlib
import os

import pytest

from marginstream.errors import InputError
from marginstream.parameters import load_local
from tests.parameters.deliveries import (
    DAY_AFTER,
    ERROR_PAGE,
    amounts,
    apf,
    bpf,
    bundle,
    deliver,
    span_start,
    spf,
    vpf,
    zipped,
)


def load(*paths, said=None, **choices):
    said = [] if said is None else said
    return load_local(paths, warn=said.append, note=said.append, **choices)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: zipped({"x": text})], ids=["plain", "gzip", "zip"])
def test_kind_and_container_are_told_from_content(tmp_path, pack):
    for name, source in (("one.zip", vpf(tmp_path)), ("two.csv", bpf(tmp_path))):
        (tmp_path / name).write_bytes(pack(source.read_bytes()))
        source.unlink()
    assert amounts(load(tmp_path / "one.zip", tmp_path / "two.csv")).margin == 44
    assert amounts(load(tmp_path), -1).margin == 5


def test_the_version_is_the_hash_of_sorted_hashes_and_options(tmp_path):
    files = deliver(tmp_path)
    lines = sorted([*(hashlib.sha256(file.read_bytes()).hexdigest() for file in files), "add_on=max"])
    expected = hashlib.sha256("\n".join(lines).encode()).hexdigest()[:12]
    assert load(tmp_path, options={"add_on": "max"}).name == expected
    assert load(*reversed(files), files[0], options={"add_on": "max"}).name == expected


@pytest.mark.parametrize("as_one_zip", [False, True])
def test_scope_leaves_charges_out_and_changes_the_version(tmp_path, as_one_zip):
    files = [*deliver(tmp_path), spf(tmp_path)]
    path = bundle(tmp_path / "day.zip", files) if as_one_zip else tmp_path
    versions = {scope: load(path, scope=scope) for scope in ("var", "addon", "all", None)}
    # 124,000 lots against a threshold of 31,000: 124,000 × 6,000 × (√4 − 1).
    charges = {scope: (amounts(v, 124_000).add_on, amounts(v, 124_000).sam > 0) for scope, v in versions.items()}
    assert charges == {
        "var": (0, False),
        "addon": (744_000_000, False),
        "all": (744_000_000, True),
        None: (744_000_000, True),
    }
    assert len({version.name for version in versions.values()}) == 3


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"scope": "addon"}, "needs an APF, which"),
        ({"scope": "all"}, "needs an APF and an SPF"),
        ({"scope": "most"}, "one of var, addon, all"),
        ({"options": {"addon": "max"}}, "no option 'addon'"),
        ({"options": {"lower_than_published": "yes"}}, "reject or warn"),
        ({"date": "24.12.2026"}, "not YYYY-MM-DD"),
    ],
)
def test_what_the_files_do_not_allow_is_refused(tmp_path, choices, cause):
    with pytest.raises(InputError, match=cause):
        load(vpf(tmp_path), bpf(tmp_path), **choices)


def test_scope_var_needs_no_apf_even_where_other_days_have_one(tmp_path):
    deliver(tmp_path)
    vpf(tmp_path, DAY_AFTER), bpf(tmp_path, DAY_AFTER), bpf(tmp_path, DAY_AFTER, group="JGB")
    assert load(tmp_path, scope="var").parameters.business_date == "2026-12-25"
    assert load(tmp_path).parameters.business_date == "2026-12-24"


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (ERROR_PAGE, "is a web page"),
        (b"<?xml version='1.0'?><Error><Code>s3cr3t</Code></Error>", "is a web page or a server's error page"),
        (b"password=s3cr3t\n", "is not a parameter file"),
        (zipped({"s3cr3t": ERROR_PAGE}), "is a web page"),
        (zipped({"s3cr3t": b"", "other": b""}), "the archive holds no parameter file"),
        (zipped({"s3cr3t.zip": zipped({"a": b""})}), "is an archive inside an archive"),
        (b"PK\x03\x04s3cr3t", "the archive is damaged"),
    ],
    ids=range(8),
)
def test_a_failed_download_is_refused_and_never_quoted(tmp_path, content, cause, in_folder):
    files = deliver(tmp_path)
    files[-1].write_bytes(content)
    with pytest.raises(InputError, match=rf"^APF_20261224_1600\.csv: {cause}") as refusal:
        load(*([tmp_path] if in_folder else files))
    assert "s3cr3t" not in str(refusal.value)


def test_an_empty_member_of_a_zip_is_refused(tmp_path):
    files = deliver(tmp_path)
    files[-1].write_bytes(b"")
    with pytest.raises(InputError, match=r"day\.zip/APF_20261224_1600\.csv: is empty"):
        load(bundle(tmp_path / "day.zip", files))


def test_unrelated_entries_of_a_folder_are_passed_over_with_a_note(tmp_path):
    deliver(tmp_path)
    (tmp_path / "positions.xlsx").write_bytes(zipped({"a.xml": b"<a/>", "b.xml": b"<b/>"}))
    (tmp_path / "BPF notes.txt").write_text("")
    (tmp_path / "BPF_IDX_20261225_1100.zip.part").write_bytes(b"PK\x03\x04")
    (tmp_path / "old").mkdir()
    os.mkfifo(tmp_path / "pipe")
    said = []
    assert amounts(load(tmp_path, said=said)).margin == 44
    assert said[0].endswith("BPF notes.txt, BPF_IDX_20261225_1100.zip.part, old/, pipe, positions.xlsx")


def test_what_is_not_a_set_is_refused(tmp_path):
    for paths, cause in [
        ([tmp_path], "holds no parameter files"),
        ([tmp_path / "absent"], "no such file"),
        ([os.devnull], "not a regular file"),
        (["s3://risk/file.zip"], "not from addresses"),
    ]:
        with pytest.raises(InputError, match=cause):
            load(*paths)
    for paths, cause in [
        ([bpf(tmp_path), apf(tmp_path)], "has no VPF"),
        ([vpf(tmp_path), bpf(tmp_path), bpf(tmp_path, cycle="1100")], "a set has one BPF_IDX"),
        ([vpf(tmp_path), bpf(tmp_path), span_start(tmp_path, "a.spn")], "of one method"),
    ]:
        with pytest.raises(InputError, match=cause):
            load(*paths)


def test_a_real_span_file_loads_from_its_folder(public_data, tmp_path):
    source = public_data / "span" / "nsccl.20261109.i1.trim.spn"
    bundle(tmp_path / "nsccl.20261109.i1.zip", [source])
    version = load(tmp_path, cycle="i1")
    assert (version.parameters.business_date, list(version.parameters.silos)) == ("2026-11-09", ["NSCCL"])
    assert load(tmp_path).parameters.instrument_count == version.parameters.instrument_count >= 64
    with pytest.raises(InputError, match="these are SPAN files"):
        load(tmp_path, scope="var")
