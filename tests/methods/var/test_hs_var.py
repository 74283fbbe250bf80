import pytest

from marginstream.messages import VarDetail
from tests.methods.var.sets import BEFORE_FLOOR, TODAY, bpf, future, hs, margin, vpf

MIXED = [-10, -20, 5, 7], [-100, -1, 3]


@pytest.mark.parametrize(
    ("scenarios", "confidence", "lots", "expected"),
    [
        pytest.param(MIXED, 50, 1, 44, id="H1"),  # (100 + 20 + 10) / 3
        pytest.param(MIXED, 50, -1, 5, id="H2"),  # (7 + 5 + 3) / 3
        pytest.param(MIXED, 75, 1, 74, id="H3"),  # (100 + 20 / 2) / 1.5
        pytest.param(([5, 6, 7, 8], [9, 10, 11]), 50, 1, 0, id="H4"),
        pytest.param(MIXED, 90, 1, 100, id="a tail of less than one scenario"),
    ],
)
def test_expected_shortfall(scenarios, confidence, lots, expected):
    result = margin([vpf({"IDX": (confidence, 2)}), bpf(hs("F", *scenarios))], {"F": lots})
    assert (result.requirement, result.status, result.assumed) == (expected, "complete", None)


@pytest.mark.parametrize(("date", "signed"), [(TODAY, 24_500), (BEFORE_FLOOR, 1)])
def test_h5_a_short_option_costs_at_least_its_value_once_risk_is_floored(date, signed):
    option = hs("C", [-1, 0, 1, 0], [0, 0, 0], price=24.5, size=1000)
    result = margin([vpf({"IDX": (50, 2)}), bpf(option, date=date)], {"C": -1})
    assert result.var == VarDetail(signed, 0, 0, signed, -24_500, signed - 24_500)


@pytest.mark.parametrize(("date", "signed"), [("2026-04-13", 0), ("2026-04-12", -6)])
def test_a_gain_shows_in_the_signed_margin_only_before_the_floor(date, signed):
    result = margin([vpf({"IDX": (50, 2)}), bpf(hs("F", [5, 6, 7, 8], [9, 10, 11]), date=date)], {"F": 1})
    assert (result.requirement, result.var.signed_margin) == (0, signed)


def test_stress_scenarios_are_chosen_for_the_portfolio():
    listed = bpf(hs("A", [0], [-100, 0, -60]), hs("B", [0], [0, -100, -60]))
    assert margin([vpf({"IDX": (50, 1)}), listed], {"A": 1, "B": 1}).requirement == 120


def test_the_real_tail_is_31_scenarios_and_three_tenths():
    listed = hs("F", [-(n * 7 % 1251) for n in range(1, 1251)], [-2000, -3000, *[-1500] * 170])
    # (3000 + 2000 + 1250 + … + 1222 + 0.3 × 1221) / 31.3 = 41,210.3 / 31.3
    assert margin([vpf({"IDX": (97.5, 2)}), bpf(listed)], {"F": 1}).requirement == 1317


@pytest.mark.parametrize(("price", "lots", "value"), [(0.5, 3, 1), (0.5, -3, -2), (0.000001, -1, -1)])
def test_option_value_is_rounded_down(price, lots, value):
    assert margin([vpf(), bpf(hs("C", [1, 1], price=price))], {"C": lots}).var.net_option_value == value


def two_groups(a, b, date=TODAY, price=None, second=None):
    """Held as -1 A and +1 B they lose 600 and 400 apart, and 100 together."""
    first = hs("A", [600, -300], group="IDX_A", price=price)
    groups = {"IDX": ("", a, b), "IDX_A": "IDX", "IDX_B": "IDX"}
    return [vpf(hs_groups=groups), bpf(first, second or hs("B", [500, -400], group="IDX_B"), date=date)]


@pytest.mark.parametrize(
    ("a", "b", "expected", "assumed"),
    [
        (0.6, 0.4, 460, ("offset_limit",)),  # 1000 - 900 × 0.6
        (0.9, 0.4, 400, ("offset_limit",)),  # 1000 × 0.4
        (0.6005, 0.4, 460, ("offset_limit",)),  # 459.55
        (1, 0, 100, None),
    ],
)
def test_offsets_between_groups_are_limited(a, b, expected, assumed):
    result = margin(two_groups(a, b), {"A": -1, "B": 1})
    assert (result.requirement, result.assumed) == (expected, assumed)


@pytest.mark.parametrize(("date", "expected"), [(BEFORE_FLOOR, 400), (TODAY, 520)])
def test_the_limit_applies_after_option_value_or_before_it(date, expected):
    assert margin(two_groups(0.9, 0.4, date, price=200), {"A": -1, "B": 1}).var.signed_margin == expected


def test_positions_booked_on_a_parent_are_one_more_child():
    assert margin(two_groups(0.6, 0.4, second=hs("B", [500, -400])), {"A": -1, "B": 1}).requirement == 460


def test_groups_that_differ_in_their_scenarios_do_not_offset():
    records = two_groups(1, 0, second=hs("B", [500, -400], [0], group="IDX_B"))
    assert margin(records, {"A": -1, "B": 1}).requirement == 1000


def test_a_parent_uses_its_own_confidence_level():
    records = vpf({"IDX": (75, 0), "IDX_A": (50, 0)}, {"IDX": ("", 1, 0), "IDX_A": "IDX"})
    assert margin([records, bpf(hs("A", [-100, -20, 0, 0], group="IDX_A"))], {"A": 1}).requirement == 100


def test_scenarios_are_matched_by_key_across_files():
    other = hs("B", [0, 0], [0])._replace(keys=(("S", "0"), ("H", "1"), ("H", "0")), values=[7, -50, 100])
    records = [vpf(), bpf(hs("A", [-100, 40], [0])), bpf(other, name="SPE.csv")]
    assert margin(records, {"A": 1, "B": 1}).requirement == 10


def test_both_methods_add_in_one_silo_and_are_floored_once():
    listed = bpf(hs("F", [30, 40]), future("D", "NKYD", 100, group="IDX"), sfrs={"NKYD": 0}, date=BEFORE_FLOOR)
    assert margin([vpf(), listed], {"F": 1, "D": 1}).requirement == 70


@pytest.mark.parametrize(
    ("held", "reason"),
    [
        ({"UNRULED": 1}, "VPF.csv has no VAR record for the group IDX_C"),
        ({"STRESS": 1}, "IDX_B has no historical scenarios"),
        ({"FEW": 1}, "IDX_A needs 1 stress scenarios and has 0"),
        ({"GOOD": 1, "ODD": 1}, "differ in their scenarios"),
    ],
)
def test_what_cannot_be_computed_fails_only_where_it_is_held(held, reason):
    listed = bpf(
        hs("GOOD", [-5], [0]),
        hs("ODD", [-5, 0], [0]),
        hs("FEW", [1, 2], group="IDX_A"),
        hs("STRESS", [], [1, 2], group="IDX_B"),
        hs("UNRULED", [1, 2], group="IDX_C"),
    )
    records = [vpf(dict.fromkeys(["IDX", "IDX_A", "IDX_B"], (50, 1))), listed]
    result = margin(records, held)
    assert (result.status, result.requirement, result.var) == ("failed", None, None)
    assert reason in result.reason
    assert margin(records, dict.fromkeys(held, 0) | {"GOOD": 1}).requirement == 5
