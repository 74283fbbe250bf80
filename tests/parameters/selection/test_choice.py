import pytest

from marginstream.errors import InputError
from marginstream.parameters.checks.completeness import check_set
from marginstream.parameters.selection.choice import choose
from marginstream.parameters.selection.inventory import take_inventory
from tests.parameters.deliveries import (
    DAY,
    DAY_AFTER,
    ERROR_PAGE,
    apf,
    bpf,
    bundle,
    deliver,
    names,
    published,
    span_start,
    spf,
    vpf,
    write,
)


def take(*paths, date=None, cycle=None):
    """The names of the files taken, and the warnings."""
    warnings = []
    chosen = choose(*take_inventory(paths, print), date, cycle, warnings.append)
    check_set(chosen, warnings.append)
    return sorted(found.name for found in chosen), "\n".join(warnings)


@pytest.mark.parametrize(
    ("date", "cycle", "base", "bpf_cycle", "spf_day"),
    [
        (None, None, (DAY_AFTER, "1100"), "1100", DAY),
        ("2026-12-24", None, (DAY, "1600"), "1800", DAY),
        ("20261224", "11:00", (DAY, "1100"), "1100", "20261223"),
        (None, "1300", (DAY, "1300"), "1300", "20261223"),
        (None, "1600", (DAY, "1600"), "1600", DAY),
        (None, "1700", (DAY, "1600"), "1600", DAY),
        (None, "1800", (DAY, "1600"), "1800", DAY),
    ],
)
def test_each_cycle_has_its_own_files_and_the_spf_then_in_force(tmp_path, date, cycle, base, bpf_cycle, spf_day):
    for day, at in ((DAY, "1100"), (DAY, "1300"), (DAY, "1600"), (DAY_AFTER, "1100")):
        deliver(tmp_path, day, at)
    bpf(tmp_path, DAY, "1800"), bpf(tmp_path, DAY, "1800", "JGB"), spf(tmp_path, "20261223"), spf(tmp_path)
    day, at = base
    expected = [
        f"APF_{day}_{at}.csv",
        f"BPF_IDX_{day}_{bpf_cycle}.csv",
        f"BPF_JGB_{day}_{bpf_cycle}.csv",
        f"SPF_{spf_day}_1700.csv",
        f"VaRParameter_{day}_{at}.csv",
    ]
    assert take(tmp_path, date=date, cycle=cycle) == (expected, "")


@pytest.mark.parametrize(("index", "role"), [(0, "VPF"), (2, "BPF_JGB"), (3, "APF")])
def test_a_newer_set_that_lacks_a_file_is_passed_over_aloud(tmp_path, index, role):
    whole = deliver(tmp_path)
    deliver(tmp_path, DAY_AFTER, "1100")[index].unlink()
    taken, warnings = take(tmp_path)
    assert taken == names(whole)
    assert f"the set of 2026-12-25 1100 lacks {role}; skipped" in warnings


def test_a_newer_file_with_no_bpf_beside_it_is_named(tmp_path):
    whole = deliver(tmp_path)
    early = vpf(tmp_path, DAY_AFTER, "1100")
    assert take(tmp_path) == (names(whole), f"newer files, of no complete set, were skipped: {early.name}")


def test_a_day_that_is_asked_for_may_lack_a_bpf_but_not_the_apf(tmp_path):
    deliver(tmp_path)
    *_, jgb, add_on = deliver(tmp_path, DAY_AFTER)
    jgb.unlink()
    assert "has no BPF_JGB, so its instruments are unpriced" in take(tmp_path, date=DAY_AFTER)[1]
    add_on.unlink()
    with pytest.raises(InputError, match="2026-12-25 1600 lacks APF, BPF_JGB"):
        take(tmp_path, date=DAY_AFTER)


def test_a_bpf_that_is_no_longer_delivered_holds_the_choice_back_for_one_day_only(tmp_path):
    deliver(tmp_path, "20261223")
    deliver(tmp_path)[2].unlink()
    newest = deliver(tmp_path, DAY_AFTER)
    newest.pop(2).unlink()
    taken, warnings = take(tmp_path)
    assert taken == names(newest)
    assert "has no BPF_JGB, so its instruments are unpriced" in warnings


def test_an_apf_that_is_no_longer_delivered_is_not_done_without(tmp_path):
    deliver(tmp_path, "20261223")
    for day in (DAY, DAY_AFTER):
        deliver(tmp_path, day)[-1].unlink()
    with pytest.raises(InputError, match="the set of 2026-12-25 has no other APF, so its margins would be too low"):
        take(tmp_path)


def test_an_spf_that_is_old_or_too_new_is_not_passed_in_silence(tmp_path):
    deliver(tmp_path, DAY, "1100"), spf(tmp_path), deliver(tmp_path, DAY_AFTER)
    assert "no SPF of 2026-12-25 yet, so SAM rests on SPF_20261224_1700.csv" in take(tmp_path)[1]
    with pytest.raises(InputError, match="the set of 2026-12-24 has no other SPF"):
        take(tmp_path, cycle="1100")
    with pytest.raises(InputError, match="lacks SPF"):
        take(tmp_path, cycle="1700")


def test_an_1800_bpf_replaces_its_own_type_and_outdates_the_published_figures(tmp_path):
    groups, _, jgb, add_on = deliver(tmp_path)
    figures, next_day = published(tmp_path), bpf(tmp_path, cycle="1800")
    assert take(tmp_path)[0] == names([groups, next_day, jgb, add_on])
    assert figures.name in take(tmp_path, cycle="1600")[0]


def test_a_named_file_stands_in_for_the_folders_and_sets_the_day(tmp_path):
    *rest, _ = deliver(tmp_path / "all")
    deliver(tmp_path / "all", DAY_AFTER)
    own = apf(tmp_path, threshold=1).rename(tmp_path / "corrected.csv")
    assert take(tmp_path / "all", own)[0] == names([*rest, own])
    with pytest.raises(InputError, match=r"corrected\.csv: is for 2026-12-24, not 2026-12-25"):
        take(tmp_path / "all", own, date=DAY_AFTER)


def test_a_zip_beside_its_unpacked_copy_is_one_file_unless_they_differ(tmp_path):
    vpf(tmp_path)
    text = bpf(tmp_path, extra=["# " + "padding " * 50])
    archive = bundle(text.with_suffix(".zip"), [text])
    assert take(tmp_path)[0] == [archive.name, "VaRParameter_20261224_1600.csv"]
    bpf(tmp_path, scale=2)
    with pytest.raises(InputError, match="these differ, but are for the same day and cycle"):
        take(tmp_path)


def test_a_failed_download_is_refused_unless_it_is_older_or_not_asked_for(tmp_path):
    whole = deliver(tmp_path)
    (tmp_path / "BPF_IDX_20261223_1600.zip").write_bytes(b"")
    assert take(tmp_path) == (names(whole), "BPF_IDX_20261223_1600.zip: is empty; it is not of the set that was taken")
    (tmp_path / "BPF_IDX_20261225_1100.zip").write_bytes(ERROR_PAGE)
    with pytest.raises(InputError, match=r"BPF_IDX_20261225_1100\.zip: is a web page"):
        take(tmp_path)
    assert take(tmp_path, date=DAY)[0] == names(whole)


def test_a_folder_with_nothing_to_choose_is_taken_whole_with_a_warning(tmp_path):
    files = [vpf(tmp_path, "20261223"), bpf(tmp_path), apf(tmp_path)]
    taken, warnings = take(tmp_path)
    assert taken == names(files)
    assert "mixes days or cycles" in warnings


def test_a_lone_older_bpf_or_apf_is_not_dropped(tmp_path):
    files = [vpf(tmp_path), bpf(tmp_path), bpf(tmp_path, cycle="1100", group="JGB"), apf(tmp_path, cycle="1300")]
    assert take(tmp_path)[0] == names(files)


def test_an_absent_day_lists_those_there_are(tmp_path):
    deliver(tmp_path), deliver(tmp_path, cycle="1100")
    with pytest.raises(InputError, match=r"there are: 2026-12-24 1600, 2026-12-24 1100$"):
        take(tmp_path, date="2026-12-01")


def test_span_files_are_ordered_by_their_content(tmp_path):
    span_start(tmp_path, "nsccl.20261224.i1.spn", created="0900")
    span_start(tmp_path, "nsccl.20261224.i2.spn", created="2300")
    span_start(tmp_path, "nsccl.20261224.s.spn", settled=1, created="1800")
    span_start(tmp_path, "z.spn", "20261223", settled=1)
    assert take(tmp_path) == (["nsccl.20261224.s.spn"], "")
    assert take(tmp_path, cycle="I1") == (["nsccl.20261224.i1.spn"], "")
    assert take(tmp_path, date="20261223") == (["z.spn"], "")


def test_a_span_set_has_a_file_of_each_clearing_organisation(tmp_path):
    both = [span_start(tmp_path, "a.spn", house="A"), span_start(tmp_path, "b.spn", house="B", created="1100")]
    span_start(tmp_path, "a2.spn", DAY_AFTER, house="A")
    taken, warnings = take(tmp_path)
    assert taken == names(both)
    assert "2026-12-25 lacks SPAN_B" in warnings


def test_a_u2_files_cycle_is_its_business_time(tmp_path):
    write(tmp_path / "early", ["0 OSE   20261224SE 1600202612241545U2NN"])
    write(tmp_path / "closing", ["0 OSE   20261224SFC1700202612241650U2NN"])
    assert take(tmp_path)[0] == ["closing"]
    assert take(tmp_path, cycle="1600")[0] == ["early"]
