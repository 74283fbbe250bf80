"""The add-on charge, the stress add-on and gross positions."""

import pytest

from marginstream.messages import VarDetail
from tests.methods.var.sets import apf, bpf, hs, margin, spf, vpf

# One lot of F or G costs 10 long and 20 short. One of C is worth 5, and costs 0 long and 8 short.
BASE = [vpf(), bpf(hs("F", [-10, 20]), hs("G", [-10, 20]), hs("C", [3, 8], price=5))]
LEVELS = {"F": {"IDX": 1}, "C": {"IDX": -0.5}}


@pytest.mark.parametrize(
    ("thresholds", "held", "choice", "expected"),
    [
        ((31_000, 0, 0), {"F": 124_000}, "sum", 744_000_000),
        ((31_000, 0, 0), {"F": -62_000}, "sum", 154_087_446),  # 372,000,000 × (√2 - 1)
        ((31_000, 0, 0), {"F": 31_000}, "sum", 0),
        ((31_000, 0, 0), {"F": 31_001}, "sum", 3_001),  # 3,000.07
        ((31_000, 0, 0), {"G": 124_000}, "sum", 0),
        ((0, 0, 0), {"F": 124_000}, "sum", 0),
        ((9, 0, 0), {"F": 16}, "sum", 32_000),  # a root of 4/3, which no decimal holds
        ((100, 100, 100), {"F": 400, "C": 800}, "sum", 4_800_000),  # flat in all, and 400 on each side
        ((100, 25, 0), {"F": 400}, "sum", 9_600_000),
        ((100, 25, 0), {"F": 400}, "max", 7_200_000),
    ],
)
def test_add_on_charge(thresholds, held, choice, expected):
    result = margin([*BASE, apf(LEVELS, {"IDX": thresholds}, {"IDX": 6000})], held, add_on=choice)
    assert (result.var.add_on, result.requirement - result.var.margin) == (expected, expected)
    assert result.assumed == (("add_on",) if expected else None)


def test_a_multiplier_with_many_decimals_is_not_rounded():
    record = apf({"F": {"IDX": "1.0000000000000001"}}, {"IDX": (100, 0, 0)}, {"IDX": 6000})
    assert [margin([*BASE, record], {"F": lots}).var.add_on for lots in (99, 100)] == [0, 1]


@pytest.mark.parametrize(
    ("parent", "second", "expected"),
    [
        ((100, 0, 0), {"IDX": 1, "IDX_G": 1}, 3200),  # 8000 apart and 0 together
        ((0, 0, 0), {"IDX": 1, "IDX_G": 1}, 8000),
        ((100, 0, 0), {"IDX": 1}, 3200),  # booked on the parent itself
    ],
)
def test_add_on_offsets_are_limited(parent, second, expected):
    thresholds = {"IDX": parent, "IDX_F": (100, 0, 0), "IDX_G": (100, 0, 0)}
    groups = {"IDX": ("", 0.6, 0.4), "IDX_F": "IDX", "IDX_G": "IDX"}
    record = apf({"F": {"IDX": 1, "IDX_F": 1}, "G": second}, thresholds, dict.fromkeys(thresholds, 10), groups)
    assert margin([*BASE, record], {"F": 400, "G": -400}).var.add_on == expected


def test_a_threshold_without_a_bpl_fails_where_it_is_held():
    records = [*BASE, apf(LEVELS, {"IDX": (100, 0, 0)}, {})]
    assert "threshold and no BPL for the group IDX" in margin(records, {"F": 1}).reason
    assert margin(records, {"G": 1}).requirement == 10


@pytest.mark.parametrize(
    ("option", "thresholds", "held", "expected"),
    [
        ([0, 50], {"IDX": 30}, {"F": 1}, 60),  # 100 - 10 - 30
        ([0, 50], {"IDX": 0}, {"F": 1}, 90),
        ([0, 50], {"IDX": 90}, {"F": 1}, 0),
        ([0, 50], {"IDX": 30}, {"C": -1}, 12),  # 50 - 8 - 30
        ([-5, 45], {"IDX": 30}, {"C": -1}, 12),  # the same, as changes
        ([0, 50, 0], {"IDX": 0}, {"F": 1, "C": -1}, 137),  # other scenarios, so 100 + 50 - 13
    ],
)
def test_stress_add_on(option, thresholds, held, expected):
    result = margin([*BASE, spf({"F": [-100, 100], "C": option, "GONE": [-1, -1]}, thresholds)], held)
    assert (result.var.sam, result.requirement - result.var.margin, result.status) == (expected, expected, "complete")
    assert result.assumed == (("sam",) if expected else None)


def test_the_add_on_charge_covers_stress_loss_too():
    records = [*BASE, apf(LEVELS, {"IDX": (1, 0, 0)}, {"IDX": 7}), spf({"F": [-100, 100]}, {"IDX": 30})]
    assert margin(records, {"F": 4}).var == VarDetail(40, 28, 302, 40, 0, 40)


@pytest.mark.parametrize("side", ["net", "long"])
def test_an_instrument_that_only_the_spf_lacks_is_incomplete_with_its_amount(side):
    held = {"net": {"F": 1}, "long": {}}
    held[side]["G"] = 1
    result = margin([*BASE, spf({"F": [-100, 100]}, {"IDX": 30})], **held)
    assert (result.status, result.requirement) == ("incomplete", 70)
    assert result.reason == "the stress add-on leaves out 1 position that SPF.csv does not list"


def test_gross_lots_offset_nothing_and_bear_no_add_on():
    records = [*BASE, apf(LEVELS, {"IDX": (1, 0, 0)}, {"IDX": 7})]
    result = margin(records, {"C": 1}, long={"F": 3, "C": 1}, short={"F": 3, "C": 4})
    # The net option's -3 is floored before 3 × 10 + 3 × 20 + 4 × 8 is added.
    assert (result.var, result.assumed) == (VarDetail(122, 0, 0, 119, -10, 109), ("gross",))


def test_each_gross_lot_has_its_own_stress_loss():
    records = [*BASE, spf({"F": [-100, 70], "C": [1, 50]}, {"IDX": 30})]
    assert margin(records, long={"F": 2, "C": 9}, short={"F": 1}).var.sam == 200  # 270 - 40 - 30


def test_a_net_gain_under_stress_does_not_cover_gross_lots():
    records = [*BASE, spf({"F": [-500, 500], "C": [100, 150]}, {"IDX": 0})]
    assert margin(records, {"C": 1}, short={"F": 1}).var.sam == 480


def test_a_gross_quantity_below_zero_fails():
    result = margin(BASE, {"G": 1}, short={"F": -2})
    assert (result.status, result.reason) == ("failed", "the gross short quantity of F is -2, below zero")
