import pytest

from tests.methods.var.sets import BEFORE_FLOOR, BEFORE_NETTING, TODAY, alt, bpf, future, margin, vpf


def test_p1_a_calendar_spread_adds_to_the_net_position():
    rice = bpf(future("OCT", "RICE", 50_000, month="202610"), future("DEC", "RICE", 50_000), sfrs={"RICE": 20_500})
    result = margin([vpf(), rice], {"OCT": 2, "DEC": -1})
    assert (result.requirement, result.assumed) == (70_500, None)


@pytest.mark.parametrize("mini_delta", [1, 0.1], ids=["delta in own lots", "delta in standard lots"])
@pytest.mark.parametrize(
    ("date", "sfr", "held", "expected"),
    [
        pytest.param("2025-05-26", 62_000, {"GOLD": 1, "MINI": -10}, 0, id="P2"),
        pytest.param(BEFORE_NETTING, 62_000, {"GOLD": 1, "MINI": -10}, 62_000, id="P3"),
        pytest.param(BEFORE_NETTING, 41_000, {"MINI": 1}, 54_000, id="P4"),
        pytest.param(BEFORE_NETTING, 41_000, {"MINI": 1, "LATER": -1}, 4_100, id="P5"),
        pytest.param(TODAY, 41_001, {"MINI": 1, "LATER": -1}, 4_101, id="rounded up"),
    ],
)
def test_minis_count_in_proportion(date, sfr, held, expected, mini_delta):
    mini = {"size": 100, "product": "GOLDM", "delta": mini_delta}
    gold = bpf(
        future("GOLD", "GOLD", 540_000),
        future("MINI", "GOLD", 54_000, **mini),
        future("LATER", "GOLD", 54_000, month="202704", **mini),
        date=date,
        sfrs={"GOLD": sfr},
    )
    assert margin([vpf(), gold], held).requirement == expected


def test_the_spread_charge_sits_inside_the_maximum():
    listed = bpf(
        alt("F", "GOLD", [100, -100], [1, 1]),
        alt("C", "GOLD", [190, 10], [0.9, 0.1], month="202704", price=0.01),
        sfrs={"GOLD": 1000},
    )
    # Up: 90 + 0.9 × 1000. Down, where the loss itself is worst: 110 + 0.1 × 1000.
    assert margin([vpf(), listed], {"F": 1, "C": -1}).requirement == 990


def metals(*more, bpls=(("PME", 326_000),), groups=(("PME", ""),), platinum=0.295, date=TODAY):
    listed = future("G", "GOLD", 326_000, levels={"PME": 1}), future("P", "PLAT", 130_000, levels={"PME": platinum})
    sfrs = {"GOLD": 0, "PLAT": 0, "SILV": 0}
    return [vpf(as_groups=groups), bpf(*listed, *more, bpls=bpls, sfrs=sfrs, date=date)]


@pytest.mark.parametrize(
    ("records", "platinum", "expected", "assumed"),
    [
        pytest.param(metals(), -2, 201_320, ("commodity_credit",), id="586,000 - 2 × 0.59 × 326,000"),
        pytest.param(metals(), -10, 974_000, ("commodity_credit",), id="no more than the base's lots"),
        pytest.param(metals(), 2, 586_000, None, id="same side"),
        pytest.param(metals(bpls={}), -2, 586_000, None, id="no BPL"),
        pytest.param(metals(platinum=0), -2, 586_000, None, id="no correlation"),
        pytest.param(metals(bpls={"PME": 10**9}), -2, 0, ("commodity_credit",), id="capped at the risk"),
        pytest.param(metals(future("S", "SILV", 2, levels={"PME": 1})), -2, 586_000, None, id="another base gives 0"),
        pytest.param(
            metals(groups={"PME": ("", 0.5, 0.1)}), -2, 393_660, ("offset_limit", "commodity_credit"), id="limited"
        ),
    ],
)
def test_inter_commodity_credit(records, platinum, expected, assumed):
    result = margin(records, {"G": 1, "P": platinum})
    assert (result.requirement, result.assumed) == (expected, assumed)


def test_lots_that_offset_lower_down_earn_nothing_again():
    listed = bpf(
        future("G", "GOLD", 1000, levels={"PME": 1, "PME_G": 1}),
        future("R", "GOLDS", 110, levels={"PME": 0.1, "PME_G": 0.1}),
        future("P", "PLAT", 400, levels={"PME": 0.3}),
        bpls={"PME": 1000, "PME_G": 1000},
        sfrs={"GOLD": 0, "GOLDS": 0, "PLAT": 0},
    )
    # Gold: 1000 + 880 - 2 × 0.8 × 1000 = 280. Then 280 + 400 - 2 × 0.2 × 1000.
    assert margin([vpf(), listed], {"G": 1, "R": -8, "P": -1}).requirement == 280


@pytest.mark.parametrize("date", [TODAY, BEFORE_FLOOR])
def test_the_credit_never_eats_into_a_short_options_value(date):
    option = alt("C", "GOLD", [6000, 5000, 5000, 5000, 4000], [1] * 5, levels={"PME": 1}, price=5)
    assert margin(metals(option, date=date), {"C": -1, "P": 2}).requirement == 5000


def test_a_position_with_no_multiplier_forfeits_the_credit():
    option = alt("C", "GOLD", [0] * 5, [0] * 5, price=0)
    assert margin(metals(option), {"G": 1, "P": -2, "C": 1}).requirement == 586_000


def test_a_missing_sfr_fails_only_its_product_group():
    records = metals(future("X", "PALL", 10))
    assert "no SFR record for the product group PALL" in margin(records, {"G": 1, "X": 1}).reason
    assert margin(records, {"G": 1}).requirement == 326_000


def test_a_product_group_held_with_differing_scenarios_fails():
    assert margin(metals(alt("X", "GOLD", [1, -1], [1, 1])), {"G": 1, "X": 1}).status == "failed"
