"""Sets that load, with a warning."""

import pytest

from marginstream.errors import InputError
from marginstream.messages import version_of
from marginstream.methods import UNKNOWN
from marginstream.parameters import load_local
from marginstream.parameters.loading.local import load_with_published
from tests.parameters.deliveries import (
    CODES,
    DAY,
    ERROR_PAGE,
    amounts,
    bundle,
    deliver,
    load_as_worker,
    published,
    reference,
    spf,
    write,
)


def load(*paths):
    warnings = []
    return load_local(paths, warn=warnings.append, note=print), warnings


def warnings_of_a_worker(files):
    return load_as_worker(files).warnings


def change(path, old, new):
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


@pytest.mark.parametrize("place", [1, 3], ids=["BPF", "APF"])
def test_an_old_file_under_a_new_name(tmp_path, place):
    files = deliver(tmp_path)
    change(files[place], f"DATE,{DAY}", "DATE,20261124")
    named, mixed = warnings = load(tmp_path)[1]
    assert named == f"{files[place].name} is named for 2026-12-24, but its DATE record says 2026-11-24"
    assert f"{files[place].name} (2026-11-24)" in mixed
    assert warnings_of_a_worker(files) == warnings


@pytest.mark.parametrize(("day", "count"), [("20261223", 0), ("20261218", 1)])
def test_an_intraday_set_with_an_old_spf(tmp_path, day, count):
    files = [*deliver(tmp_path, cycle="1100"), spf(tmp_path, day)]
    expected = [f"SAM is in doubt: SPF_{day}_1700.csv is for 2026-12-18, and the set for 2026-12-24"] * count
    assert load(tmp_path)[1] == warnings_of_a_worker(files) == expected
    rules = write(tmp_path / "house-rules.toml", ["[house_rules]", "holidays = [2026-12-21, 2026-12-22, 2026-12-23]"])
    assert warnings_of_a_worker([*files, rules]) == []


@pytest.mark.parametrize(("silo", "stray"), [("idx", 1), ("IDX_IDX", 1), ("JGB", 0)])
def test_a_threshold_under_another_name(tmp_path, silo, stray):
    # The VPF knows the silo JGB, though the set lacks its BPF.
    deliver(tmp_path)[2].unlink()
    change(spf(tmp_path), "THRESHOLD,IDX", f"THRESHOLD,{silo}")
    *strays, bare = load(tmp_path)[1]
    assert [f"threshold for {silo}, but no silo" in warning for warning in strays] == [True] * stray
    assert "lists instruments of IDX but has no threshold" in bare


@pytest.mark.parametrize(
    ("given", "way"),
    [(given, way) for given in ("folder", "named") for way in ("blank", "page", "empty")] + [("zip", "blank")],
)
def test_faulty_published_figures_stop_only_those_who_use_them(tmp_path, given, way):
    files = [*deliver(tmp_path), published(tmp_path, long="")]
    if way != "blank":
        files[-1].write_bytes(ERROR_PAGE if way == "page" else b"")
    if given == "zip":
        files = [bundle(tmp_path / "all.zip", files)]
    paths = [tmp_path] if given == "folder" else files
    version, (warning,) = load(*paths)
    assert "All-Instruments-VaR" in warning
    assert amounts(version).margin == 44
    assert version.name == version_of([reference(file).sha256 for file in files], {})
    with pytest.raises(InputError, match="All-Instruments-VaR"):
        load_with_published(paths, {}, None, None, None, print, print)


def test_a_fault_beside_the_published_figures_is_still_refused(tmp_path):
    files = [published(tmp_path, long=""), *deliver(tmp_path)]
    change(files[2], ",100\r", ",x\r")
    with pytest.raises(InputError, match="'x' is not a number"):
        load(bundle(tmp_path / "all.zip", files))


def test_a_bpf_that_lists_nothing_leaves_the_other_silos(tmp_path):
    _, index, bonds, _ = deliver(tmp_path)
    write(bonds, ["#Record ID,Record Name,Date,File Type", f"0,DATE,{DAY},S", "#Record ID,Record Name"])
    version, (warning,) = load(tmp_path)
    assert warning.startswith(f"{bonds.name}: there is no INSTRUMENT record")
    assert (amounts(version).margin, version.parameters.find(CODES["JGB"])) == (44, UNKNOWN)
    write(index, [f"0,DATE,{DAY},S"])
    with pytest.raises(InputError, match="no BPF of the set has an INSTRUMENT record"):
        load(tmp_path)
