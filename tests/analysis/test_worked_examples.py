"""The desk's answers on markets small enough to work in the head."""

from decimal import Decimal

import pytest
from msgspec.structs import astuple

from marginstream.analysis import (
    Held,
    Money,
    Order,
    Portfolio,
    Prepared,
    Trading,
    check_orders,
    close_outs,
    explain,
    pre_trade,
    what_if,
)
from marginstream.messages import AccountId, Contract, Description
from marginstream.methods import Kind, Version
from marginstream.methods import span as span_method
from marginstream.methods import var as var_method
from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.methods.var.breakdown import Offset
from tests.methods.span import markets as span
from tests.methods.var import sets as var

ACCOUNT = AccountId("JSCC", "F", "A")


def version(*files, rules=None):
    return Version("v", var_method.build(files, {}), rules=rules)


def market(rules=None, **risks):
    """In each silo, margin is |the sum of quantity × risk|. Codes that begin with J are in JGB."""
    risks = risks or {"N1": 1000, "N2": 100, "J1": 70}
    listed = [var.hs(code, [-risk, risk], group="JGB" if code[0] == "J" else "IDX") for code, risk in risks.items()]
    return version(var.vpf({"IDX": (50, 0), "JGB": (50, 0)}), var.bpf(*listed), rules=rules)


def account(net, collateral=None, under=None, more=(), currency="JPY", doubt=None):
    held = [*(Held(code, Kind.NET, lots) for code, lots in net.items()), *more]
    posted = None if collateral is None else Money(collateral, currency)
    return Prepared(under or market(), Portfolio(ACCOUNT, held, collateral=posted, doubt=doubt))


def contributions(prepared):
    silos = explain(prepared).silos
    return {(each.instrument, each.side): each.amount for silo in silos for each in silo.contributions}


def test_a_what_if_gives_each_silo_and_the_total_with_house_rules():
    rules = HouseRules((Rule(Decimal("1.5"), silo="JGB"),))
    answer = what_if(account({"N1": 5}, 6000, market(rules)), [Order("N2", -10), Order("J1", 3), Order("N2", -2)])
    assert [(each.silo, each.requirement, each.owed) for each in (*answer.by_silo, *answer.in_total)] == [
        ("IDX", -1200, -1200),
        ("JGB", 210, 315),
        (None, -990, -885),
    ]
    assert (answer.before.headroom, answer.after.headroom) == (1000, 1885)


def test_a_what_if_can_make_an_account_incomplete_or_whole_again():
    after = what_if(account({"N1": 1}, 5000), [Order("GONE", 1)]).after
    assert (after.status, after.unpriced, after.headroom) == ("incomplete", ["GONE"], None)
    expired = Held(Contract("OLD", "FUT", "202603", exchange="OSE"), Kind.NET, 2, ["OLDCODE"])
    for identifier in ("OLDCODE", Description("OLD", "FUT", "202603")):
        answer = what_if(account({"N1": 1}, 5000, more=[expired]), [Order(identifier, -2)])
        assert (answer.before.status, answer.after.status, answer.after.headroom) == ("incomplete", "complete", 4000)


def test_a_failed_silo_does_not_pass_for_a_saving():
    answer = what_if(account({"N1": 5}), [Order("N1", -1, "long")])
    assert (answer.after.status, answer.by_silo[0].owed, answer.in_total[0].owed) == ("failed", None, None)


@pytest.mark.parametrize(
    ("collateral", "order", "fits", "largest", "reduces_risk", "headroom"),
    [
        # The account owes 5,000 in IDX and 700 in JGB.
        (8700, Order("N1", 3), True, 3, False, 0),
        (8699, Order("N1", 3), False, 2, False, -1),
        (8700, Order("N1", -2), True, 13, True, 5000),
        (8700, Order("N1", -14), False, 13, False, -1000),
        (8700, Order("N1", 2, "short"), True, 3, False, 1000),
        # Short already: any sale fits that leaves it no shorter, which is one of up to 10.
        (2700, Order("N1", -1), True, 10, True, -2000),
        (2700, Order("N1", -11), False, 10, False, -4000),
        (2700, Order("N1", 1), False, 0, False, -4000),
        (600, Order("N1", -5), True, 10, True, -100),
        (8700, Order("N1", 0), True, 3, False, 3000),
    ],
)
def test_pre_trade(collateral, order, fits, largest, reduces_risk, headroom):
    answer = pre_trade(account({"N1": 5, "J1": 10}, collateral), order)
    assert (answer.fits, answer.largest, answer.reduces_risk) == (fits, largest, reduces_risk)
    assert (answer.owed_before, answer.headroom_after) == (5700, headroom)


@pytest.mark.parametrize(
    ("fields", "order", "code"),
    [
        ({"more": [Held("GONE", Kind.NET, 1)]}, Order("N1", 1), "in_doubt"),
        ({"more": [Held("J1", Kind.LONG, -1)]}, Order("N1", 1), "unpriced"),
        ({"doubt": "trade 'x' was rejected as invalid"}, Order("N1", 1), "in_doubt"),
        ({}, Order("GONE", 1), "unpriced"),
        ({}, Order("N1", -1, "long"), "unpriced"),
        ({"collateral": None}, Order("N1", 1), "no_collateral"),
        ({"currency": "USD"}, Order("N1", 1), "no_collateral"),
    ],
)
def test_nothing_more_fits_without_a_certain_headroom(fields, order, code):
    prepared = account({"N1": 5}, **{"collateral": 10**9} | fields)
    answer = pre_trade(prepared, order)
    assert (answer.fits, answer.reason_code, answer.largest) == (False, code, 0)
    assert (answer.headroom_after, answer.available) == (None, None)
    assert pre_trade(prepared, Order("N1", -1)).fits


def working(*orders):
    return Trading({str(number): [order.lots()] for number, order in enumerate(orders)})


@pytest.mark.parametrize(("quantity", "judged_at", "largest"), [(7, 16, 11), (-7, 9, 22)])
def test_working_orders_count_as_in_tts_example(quantity, judged_at, largest):
    prepared = account({"N1": 5}, 20_000)
    alone = pre_trade(prepared, Order("N1", quantity))
    answer = pre_trade(prepared, Order("N1", quantity), working(Order("N1", 4), Order("N1", -3)))
    assert (answer.reserved_before, answer.available_before) == (4000, 11_000)
    assert (answer.available, answer.largest) == (20_000 - 1000 * judged_at, largest)
    assert (answer.headroom_after, alone.largest) == (alone.headroom_after, 15 if quantity > 0 else 25)


def test_trades_that_fit_once_all_have_filled_may_not_fit_as_orders():
    prepared, spread = account({}, 4000), [Order("N1", 5), Order("N2", -50)]
    assert what_if(prepared, spread).after.headroom == 4000
    check = check_orders(prepared, spread)
    assert (check.fits, check.reason_code) == (False, "margin")
    # Either leg alone takes 5,000. With several instruments, the reservation may be up to 2% too high.
    assert 5000 <= check.reserved == 4000 - check.available <= 5100


def test_a_hedge_contributes_less_than_nothing_and_a_gross_lot_its_own_margin():
    prepared = account({"N1": 5, "N2": -12}, more=[Held("N2", Kind.SHORT, 3)])
    assert contributions(prepared) == {("N1", "net"): 5000, ("N2", "net"): -1200, ("N2", "short"): 300}


def test_an_offset_limit_is_shown_and_shared():
    files = (
        var.vpf(hs_groups={"IDX": ("", 0.6, 0.4), "L": "IDX", "R": "IDX"}),
        var.bpf(var.hs("A", [-550, 550], group="L"), var.hs("B", [-450, 450], group="R")),
    )
    prepared = account({"A": 1, "B": -1}, under=version(*files))
    assert explain(prepared).silos[0].var.offsets == [Offset("IDX", "historical", 1000, 100, 460, 540)]
    # 0.4 of what each costs apart, and 0.6 of what it loses in the scenario that is worst for both.
    assert contributions(prepared) == {("A", "net"): 220 + 330, ("B", "net"): 180 - 270}


def test_add_on_and_sam_fall_on_the_positions_that_cause_them():
    files = (
        var.vpf(),
        var.bpf(*(var.hs(code, [-10, 10]) for code in ("BIG", "WILD", "CALM"))),
        var.apf({"BIG": {"G": 1}}, {"G": (100, 0, 0)}, {"G": 5}),
        var.spf({"BIG": [0], "WILD": [-9000], "CALM": [-10]}, {"IDX": 100}),
    )
    # The add-on is 400 × 5 × (√4 − 1), and SAM is 9,010 − 4,020 − 2,000 − 100.
    assert contributions(account({"BIG": 400, "WILD": 1, "CALM": 1}, under=version(*files))) == {
        ("BIG", "net"): 4000 + 2000,
        ("WILD", "net"): 10 + 2890,
        ("CALM", "net"): 10,
    }


def test_span_shares_the_active_scenario_less_option_value():
    march, call = span.future("AA", 300), span.option("AA", array=span.linear(90), delta="0.3", price=25)
    other = span.future("BB", 60)
    under = Version("v", span_method.build([span.span_file([march, call, other])], {}))
    (silo,) = explain(account({march.contract: 2, call.contract: -1, other.contract: -1}, under=under)).silos
    assert [(each.name, each.amount) for each in silo.contributions] == [
        ("AA FUT 202703", 600),
        ("BB FUT 202703", 60),
        ("AA OOF 202703 C 100", -90 + 25),
    ]
    assert [(line.commodity, line.scenario, line.losses[12]) for line in silo.span] == [
        ("AA", 13, 510),
        ("BB", 11, -60),
    ]


def movements(now, earlier):
    return [
        (each.silo, each.earlier, each.trades, each.parameters, each.now) for each in explain(now, earlier).change.silos
    ]


def test_a_change_is_split_into_trades_and_parameters():
    earlier = account({"N1": 5, "N2": 10, "J1": 1})
    # N2 has expired and been settled, N3 is new, and a lot of N1 costs 200 more.
    now = account({"N1": 6, "N3": 1}, under=market(N1=1200, N3=30, J1=70))
    assert movements(now, earlier) == [("IDX", 6000, -1000 + 1200 + 30, 5 * 200, 7230), ("JGB", 70, -70, 0, 0)]


def test_an_expired_position_that_is_still_held_does_not_pass_for_a_trade():
    now = account({"J1": 1}, under=market(N1=1000))
    assert movements(now, account({"J1": 1})) == [("JGB", 70, None, None, None)]


def test_a_change_leads_from_the_earlier_headroom_to_the_present_one():
    def under(multiplier, risk):
        return market(HouseRules((Rule(Decimal(multiplier)),)), N1=risk)

    answer = explain(account({"N1": 6}, 9000, under("1.5", 1100)), account({"N1": 5}, 8000, under("1.2", 1000)))
    # The old rules add a fifth of the 500 from parameters, and the new ones half of the 1,100 from the trade.
    causes = -1100, -500, -(5500 * 3 // 10), -(100 + 550), 9000 - 8000, 0
    assert astuple(answer.change.headroom) == ("JPY", 8000 - 6000, *causes, 9000 - 9900)
    rules = *answer.change.silos[0].rules_earlier, *answer.silos[0].rules
    assert [rule.multiplier for rule in rules] == [Decimal("1.2"), Decimal("1.5")]


def test_a_mistyped_trade_is_named_but_one_that_closes_an_expired_position_is_not():
    answer = what_if(account({"N1": 1}), [Order("N1", 1), Order("NI", 1)])
    assert answer.after.reason == "the instrument of trade 2, NI, is not in the parameter set"
    assert [astuple(each) for each in answer.unlisted] == [(1, "NI", "unknown")]
    answer = what_if(account({"GONE": 2}), [Order("GONE", -1)])
    assert (answer.unlisted, answer.after.reason) == ([], answer.before.reason)


def told(listed):
    return [({trade.instrument: trade.quantity for trade in each.trades}, each.frees) for each in listed]


def test_close_outs_stop_where_a_hedge_would_be_left_bare():
    answer = close_outs(account({"N1": 1000, "N2": -9000, "J1": 10}, collateral=500))
    assert told(answer.best) == [({"N1": -100}, 100_000), ({"N1": -1000, "N2": 9000}, 100_000), ({"J1": -10}, 700)]
    assert told(answer.hedges) == [({"N2": 9000}, -900_000), ({"N1": -1000}, -800_000)]
    assert told(answer.plan) == [({"N1": -100}, 100_000), ({"J1": -3}, 210)]


def test_a_large_account_has_only_its_heaviest_positions_tried():
    risks = {f"N{number}": number for number in range(1, 1001)}
    answer = close_outs(account(dict.fromkeys(risks, 1), under=market(**risks)), count=1)
    assert (told(answer.best), answer.tried, answer.positions, answer.plan) == ([({"N1000": -1}, 1000)], 200, 1000, [])
