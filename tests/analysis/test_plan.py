"""Close-out plans on the synthetic markets, sent through the book, and set against every other choice of lots."""

from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import product
from operator import mul
from random import Random

import pytest

from marginstream.analysis import Held, Money, Portfolio, Prepared, close_outs, plan_orders, plan_search
from marginstream.book import Book
from marginstream.messages import AccountId, Collateral, Position, Snapshot, Trade, encode
from marginstream.messages.times import microseconds
from marginstream.methods import Kind, Version
from marginstream.methods import span as span_method
from marginstream.methods.batches import margin_from_scratch
from marginstream.methods.house_rules import HouseRules, Rule
from tests.analysis.test_worked_examples import account, market, told
from tests.methods.span import markets as span

ACCOUNT = AccountId("JSCC", "F", "A")
NAMES = {"firm": "F", "account": "A"}
OPENING, LATER = datetime(2026, 12, 25, 0, tzinfo=UTC), datetime(2026, 12, 25, 1, tzinfo=UTC)
HEDGED = {"160000001": 10, "160000002": -5, "160000073": -8}


class Stream:
    """An account in a real book."""

    def __init__(self, version, held, collateral):
        self.book, self.collateral, self.results = Book(every_house=version), collateral, {}
        positions = [Position(code, lots) for code, lots in held.items()]
        self.apply(Snapshot(time=OPENING, positions=positions, **NAMES))
        self.apply(Collateral(time=OPENING, amount=collateral, currency="JPY", **NAMES))
        self.answer = close_outs(
            Prepared(version, Portfolio.of(ACCOUNT, positions, collateral=Money(collateral, "JPY")))
        )
        self.orders = plan_orders(ACCOUNT, self.answer, LATER)

    def apply(self, change):
        assert not self.book.apply(change, (microseconds(change.time), 0))
        report = self.book.report(LATER)
        self.results |= {result.silo: result.requirement for result in report.results}
        return report

    def accepts(self, order):
        return self.apply(order).decisions[-1].accepted

    def fill(self, order):
        fields = {"instrument": order.instrument, "quantity": order.quantity, "order_id": order.id}
        self.apply(Trade(time=LATER, id=order.id, **NAMES, **fields))

    def headroom(self):
        return self.collateral - sum(self.results.values())


def wide(version):
    parameters = version.parameters
    rows = [row for row in range(parameters.instrument_count) if parameters.contract(row).type == "FUT"]
    return {parameters.listing(row).instrument: 3 for row in rows[:29]}


@pytest.mark.parametrize("book", ["hedged", "wide", "barely short"])
def test_a_plan_covers_on_the_stream_and_has_no_lot_to_spare(synthetic_var, book):
    held = {"hedged": HEDGED, "wide": wide(synthetic_var), "barely short": {"160000125": 500}}[book]
    owed = -Stream(synthetic_var, held, 0).headroom()
    collateral = {"hedged": 2_950_240, "wide": owed * 55 // 100, "barely short": owed - 10_000}[book]
    stream = Stream(synthetic_var, held, collateral)
    assert book != "hedged" or stream.headroom() == -1_966_828
    assert book != "barely short" or [order.quantity for order in stream.orders] == [-1]
    accepted = []
    for order in stream.orders:
        accepted.append(stream.accepts(order))
        stream.fill(order)
    outcome = stream.answer.plan_outcome
    assert (outcome.status, outcome.headroom_after, outcome.minimal) == ("covered", stream.headroom(), True)
    assert stream.headroom() >= 0
    # The gate refuses the first leg of a hedge, which would add to the shortfall if it filled alone.
    assert accepted[0] is False if book == "hedged" else all(accepted)
    for order in stream.orders:
        lot = {"instrument": order.instrument, "time": LATER, **NAMES}
        back = -1 if order.quantity > 0 else 1
        stream.apply(Trade(id=f"{order.id} back", quantity=back, **lot))
        assert stream.headroom() < 0
        stream.apply(Trade(id=f"{order.id} again", quantity=-back, **lot))


def test_the_orders_are_messages_that_a_worker_reads(synthetic_var):
    stream = Stream(synthetic_var, HEDGED, 2_950_240)
    assert [stream.book.take(encode(order), None, at) for at, order in enumerate(stream.orders)] == [None] * 3
    assert len({decision.id for decision in stream.book.report(LATER).decisions}) == 3


def fewest_lots(parameters, held, posted):
    """Margins every choice of lots from scratch."""
    choices, rows = list(product(*(range(abs(lots) + 1) for lots in held.values()))), sorted(held.items())
    listings = [(parameters.listing(row), -1 if lots > 0 else 1) for row, lots in rows]
    is_counted = all(one.currency == posted.currency for one, _ in listings if one.is_premium_style)
    costs = [side * one.size * one.price if is_counted and one.is_premium_style else 0 for one, side in listings]
    owed = [max(0, sum(map(mul, choice, costs))) for choice in choices]
    for silo in set(map(parameters.silo_of, held)):
        left = [
            [
                (row, Kind.NET, lots - closed if lots > 0 else lots + closed)
                for (row, lots), closed in zip(rows, choice, strict=True)
                if parameters.silo_of(row) == silo and closed < abs(lots)
            ]
            for choice in choices
        ]
        margins = margin_from_scratch(parameters, [(silo, entries) for entries in left])
        owed = [so_far + Fraction(margin.requirement) for so_far, margin in zip(owed, margins, strict=True)]
    return min((sum(one) for one, amount in zip(choices, owed, strict=True) if amount <= posted.amount), default=None)


@pytest.mark.parametrize("method", ["var", "span"])
def test_small_books_close_nearly_always_the_fewest_lots_that_any_choice_could(synthetic, method):
    version, random, excesses = synthetic(method, 1)[0], Random(1), []
    parameters = version.parameters
    underlyings = {}
    for row in range(parameters.instrument_count):
        weight = 5 if parameters.contract(row).type == "FUT" else 1
        underlyings.setdefault(parameters.listing(row).underlying, []).extend([row] * weight)
    every_row = [row for rows in underlyings.values() for row in rows]
    while len(excesses) < 60:
        count, lots_max = random.choice([(2, 30), (3, 10), (4, 5), (5, 3)])
        related = underlyings[parameters.listing(random.choice(every_row)).underlying]
        rows = sorted({random.choice(related if random.random() < 0.8 else every_row) for _ in range(count)})
        held = {row: random.choice((-1, 1)) * random.randint(1, lots_max) for row in rows}
        positions = [Held(parameters.contract(row), Kind.NET, lots) for row, lots in held.items()]
        total, *others = Prepared(version, Portfolio(ACCOUNT, positions)).margin.totals
        if total.owed and not others:
            posted = Money(int(total.owed * random.choice((2, 5, 7, 9)) / 10), total.currency)
            answer = close_outs(Prepared(version, Portfolio(ACCOUNT, positions, collateral=posted)))
            if answer.plan_outcome.reason_code == "deficit":
                assert fewest_lots(parameters, held, posted) is None
                continue
            assert answer.plan_outcome.status == "covered"
            lots = sum(abs(trade.quantity) for step in answer.plan for trade in step.trades)
            excesses.append(lots - fewest_lots(parameters, held, posted))
    assert 0 <= min(excesses) <= max(excesses) <= 2
    assert excesses.count(0) >= 57


def test_house_rules_decide_which_lots_go():
    # With the multiplier a lot of J1 frees 140, and so more than a lot of N2.
    under = market(HouseRules((Rule(Decimal(2), product="J1"),)))
    assert told(close_outs(account({"N2": 10, "J1": 10}, 2400 - 420, under)).plan) == [({"J1": -3}, 420)]


@pytest.mark.parametrize(
    ("collateral", "expected"), [(5720, ("covered", 2, 1000, 0)), (4000, ("still_short", 10, 5000, -1000))]
)
def test_an_account_that_is_not_marked_must_also_cover_the_premium(collateral, expected):
    # A short lot owes 90 of risk and its value of 500. Buying it back costs that value, and so gains only 90.
    call = span.option("AA", array=span.linear(90), delta="0.3", price=500)
    under = Version("v", span_method.build([span.span_file([span.future("AA", 300), call])], {}))
    currency = account({call.contract: -10}, under=under).margin.totals[0].currency
    answer = close_outs(account({call.contract: -10}, collateral, under, currency=currency))
    outcome, (step,) = answer.plan_outcome, answer.plan
    assert (outcome.status, step.trades[0].quantity, outcome.premium, outcome.headroom_after) == expected


def test_a_large_plan_is_trimmed_in_bulk_before_the_work_runs_out(monkeypatch):
    # The search starts from closing everything, and has too little work to take back one position at a time.
    monkeypatch.setattr(plan_search.PlanSearch, "_greedy", lambda search: search._everything)
    monkeypatch.setattr(plan_search, "_WORK_MAX", 2000)
    monkeypatch.setattr(plan_search, "_WORK_PER_POSITION", 0)
    risks = {f"N{number}": number for number in range(1, 501)}
    answer = close_outs(account(dict.fromkeys(risks, 1), sum(range(1, 401)), market(**risks)), count=1)
    assert told(answer.plan) == [({f"N{number}": -1 for number in range(401, 501)}, sum(range(401, 501)))]


def test_an_account_of_many_positions_closes_its_dearest_lots():
    risks = {f"N{number}": number for number in range(1, 1501)}
    answer = close_outs(account(dict.fromkeys(risks, 1), sum(range(1, 1301)), market(**risks)), count=1)
    assert told(answer.plan) == [({f"N{number}": -1 for number in range(1301, 1501)}, sum(range(1301, 1501)))]
    assert answer.plan_outcome.minimal


def test_a_million_lots_and_a_gross_short_position():
    answer = close_outs(account({"N2": 1_000_000}, 12_345, more=[Held("N1", Kind.SHORT, 6)]))
    assert told(answer.plan) == [({"N2": -999_877}, 99_987_700), ({"N1": -6}, 6000)]
    assert [step.trades[0].is_purchase() for step in answer.plan] == [False, True]


def test_a_search_that_runs_out_of_work_still_covers_and_says_so(monkeypatch):
    monkeypatch.setattr(plan_search, "_WORK_MAX", 1)
    monkeypatch.setattr(plan_search, "_WORK_PER_POSITION", 0)
    outcome = close_outs(account({"N1": 100, "N2": 100}, 55_000)).plan_outcome
    assert (outcome.status, outcome.headroom_after, outcome.minimal) == ("covered", 0, False)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"collateral": 2000}, ("no_plan", "not_short", 0)),
        ({}, ("no_plan", "no_collateral", None)),
        ({"collateral": 1, "doubt": "a change was rejected"}, ("no_plan", "not_complete", None)),
        ({"collateral": 1, "currency": "USD"}, ("no_plan", "other_currency", None)),
        ({"collateral": -300}, ("still_short", "deficit", -300)),
    ],
)
def test_an_outcome_says_why_the_account_is_not_covered(fields, expected):
    outcome = close_outs(account({"N1": 2}, **fields)).plan_outcome
    assert (outcome.status, outcome.reason_code, outcome.headroom_after) == expected
