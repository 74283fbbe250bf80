"""Files that are missing, unfinished or out of date never give a low figure that passes for complete."""

import pytest

import marginstream
from marginstream import Position
from marginstream.errors import InputError
from marginstream.methods import Entry, Kind, margin_from_scratch
from marginstream.parameters import Loader, load_local
from marginstream.parameters.publishing.watcher import Watcher
from tests.parameters.deliveries import (
    CODES,
    DAY,
    DAY_AFTER,
    amounts,
    apf,
    bpf,
    bundle,
    deliver,
    event_for,
    load_as_worker,
    names,
    span_start,
    spf,
    vpf,
    write,
)
from tests.parameters.selection.test_choice import take


def load(*paths, **arguments):
    return load_local(paths, warn=print, note=print, **arguments)


def margin(version, lots, code=CODES["IDX"]):
    row = version.parameters.find(code)
    return margin_from_scratch(version.parameters, [(version.parameters.silo_of(row), [Entry(row, Kind.NET, lots)])])[0]


def test_a_month_that_only_the_1800_bpf_lists(tmp_path):
    scenarios = [row for row in bpf(tmp_path, cycle="1800").read_text().split() if row.startswith(("2,", "3,"))]
    new = ["1,INSTRUMENT,NEW,IDX,IDXF,FUT,,202706,,,1000,IDX,H", *(r.replace(CODES["IDX"], "NEW") for r in scenarios)]
    files = [vpf(tmp_path), apf(tmp_path), bpf(tmp_path, cycle="1800", extra=new)]
    in_a_worker = load_as_worker(files).version
    for version in (load(tmp_path), in_a_worker):
        assert [margin(version, lots, "NEW").status for lots in (31_000, 31_001)] == ["complete", "incomplete"]
    (result,) = marginstream.margin(marginstream.load_parameters(tmp_path), [Position("NEW", 31_001)])
    assert (result.status, result.reason) == ("incomplete", margin(in_a_worker, 31_001, "NEW").reason)


@pytest.mark.parametrize("name", ["{}.part", "{}.crdownload", ".{}.Xa81bQ"])
@pytest.mark.parametrize("make", [apf, spf])
def test_the_only_file_of_a_charge_is_still_downloading(tmp_path, make, name):
    files = [vpf(tmp_path), bpf(tmp_path)]
    whole = make(tmp_path)
    download = whole.rename(tmp_path / name.format(whole.name))
    for arguments in ({}, {"date": DAY}):
        with pytest.raises(InputError, match=r"is still being downloaded|lacks [AS]PF"):
            load(tmp_path, **arguments)
    assert amounts(load(tmp_path, scope="var")).margin == amounts(load(*files)).margin == 44

    watcher = Watcher(tmp_path, house="JSCC", options={}, settle_seconds=0, warn=print, note=print)
    assert watcher.poll([]) is None
    download.rename(whole)
    assert names(watcher.poll([])) == names([*files, whole])


def test_a_download_that_the_set_does_not_need_holds_nothing_back(tmp_path):
    whole = [*deliver(tmp_path), spf(tmp_path, "20261223")]
    for name in (f"SPF_{DAY}_1700.csv", f"APF_{DAY_AFTER}_1100.csv", f"APF_{DAY}_1600.csv"):
        write(tmp_path / f"{name}.part", ["0,DA"])
    assert take(tmp_path)[0] == names(whole)


@pytest.mark.parametrize(
    ("day", "cycle", "other_day", "other_cycle", "status"),
    [
        (DAY, "1100", "20261223", "1600", "complete"),
        ("20270104", "1100", "20261230", "1600", "complete"),  # over the New Year
        (DAY, "1100", "20261222", "1600", "incomplete"),
        (DAY, "1100", "20261223", "1100", "incomplete"),
        (DAY, "1300", DAY, "1100", "complete"),
        (DAY, "1600", DAY, "1100", "incomplete"),
        (DAY, "1600", "20261223", "1600", "incomplete"),
        (DAY, "1800", DAY, "1600", "complete"),
        (DAY, "1800", DAY, "1300", "incomplete"),
        (DAY, "1800", "20261223", "1600", "incomplete"),
    ],
)
def test_a_bpf_that_a_later_one_had_replaced(tmp_path, day, cycle, other_day, other_cycle, status):
    bonds = bpf(tmp_path, other_day, other_cycle, "JGB")
    version = load(vpf(tmp_path, day), bpf(tmp_path, day, cycle), bonds)
    result = margin(version, 1, CODES["JGB"])
    assert (result.status, margin(version, 1).status) == (status, "complete")
    assert status == "complete" or result.reason.startswith(bonds.name)


@pytest.mark.parametrize(
    ("cycle", "vpf_day", "status"),
    [
        ("1600", "20260105", "incomplete"),
        ("1600", "20261223", "incomplete"),
        ("1600", DAY_AFTER, "incomplete"),
        ("1100", "20261223", "complete"),
        ("1100", "20261222", "incomplete"),
        ("1600", "copy", "complete"),
    ],
)
def test_a_vpf_is_judged_by_the_date_in_its_name(tmp_path, cycle, vpf_day, status):
    groups = vpf(tmp_path, vpf_day)
    result = margin(load(groups, bpf(tmp_path, cycle=cycle)), 1)
    assert result.status == status
    assert status == "complete" or result.reason.startswith(f"{groups.name} is for ")


async def test_the_right_days_vpf_ends_the_doubt_though_its_bytes_are_the_same(tmp_path):
    loader = Loader([], None, 0, 3)
    for day, status in (("20260105", "incomplete"), (DAY, "complete")):
        loaded = await loader.load(event_for([vpf(tmp_path, day), bpf(tmp_path)]))
        assert margin(loaded.version, 1).status == status


def test_an_old_apf_puts_only_large_accounts_in_doubt(tmp_path):
    version = load(vpf(tmp_path), bpf(tmp_path), apf(tmp_path, "20261124"))
    assert margin(version, 15_500).status == "complete"
    assert margin(version, 15_501).reason == (
        "the add-on is in doubt: APF_20261124_1600.csv is for 2026-11-24, and the set for 2026-12-24"
    )


@pytest.mark.parametrize(
    ("day", "spf_day", "status"),
    [(DAY, "20261223", "complete"), (DAY, "20261222", "incomplete"), ("20260507", "20260501", "complete")],
)
def test_an_old_spf_is_judged_by_the_calendar(tmp_path, day, spf_day, status):
    version = load(vpf(tmp_path, day), bpf(tmp_path, day), spf(tmp_path, spf_day))
    # A short lot gains under stress.
    assert (margin(version, 1).status, margin(version, -1).status) == (status, "complete")


def test_the_house_rules_add_holidays_to_that_calendar(tmp_path):
    rules = write(tmp_path / "house-rules.toml", ["[house_rules]", "holidays = [2026-12-23]"])
    assert margin(load(vpf(tmp_path), bpf(tmp_path), spf(tmp_path, "20261222"), rules), 1).status == "complete"


def test_a_vpf_of_before_june_2024_has_one_var_record_for_all_groups(tmp_path):
    day = "20240607"
    old = write(tmp_path / f"VaRParameter_{day}_1600.csv", ["#Record ID", "0,VAR,50,2", "1,HSRATIO,L01,IDX,,GROUP,0"])
    bpf(tmp_path, day), bpf(tmp_path, day, group="JGB")
    assert [amounts(load(tmp_path), group=group).margin for group in CODES] == [44, 44]
    # With 2.5 per cent of six scenarios, the tail is part of the worst one.
    write(old, ["0,VAR,97.5,2,,"])
    assert amounts(load(tmp_path)).margin == 100
    write(old, ["0,VAR,97.5,2", "0,VAR,50,2"])
    with pytest.raises(InputError, match="line 2: a second VAR record for all groups"):
        load(tmp_path)


@pytest.mark.parametrize("cycle", ["i1", "i01", "I1"])
def test_nse_pads_the_cycle_inside_its_zip(tmp_path, cycle):
    for number in (1, 2):
        member = span_start(tmp_path / "members", f"nsccl.{DAY}.i0{number}.spn", created=f"1{number}00")
        bundle(tmp_path / f"nsccl.{DAY}.i{number}.zip", [member])
    assert take(tmp_path, cycle=cycle)[0] == [f"nsccl.{DAY}.i1.zip"]
