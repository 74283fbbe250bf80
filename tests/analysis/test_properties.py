"""The desk's answers on random markets of both methods, against the book that margins the stream."""

from datetime import UTC, datetime
from decimal import Decimal
from itertools import count
from random import Random

import msgspec
import pytest
from msgspec.structs import asdict, replace

from marginstream import messages
from marginstream.analysis import Money, Order, Portfolio, Prepared, Trading, close_outs, explain, pre_trade, what_if
from marginstream.analysis.order_check import SIZE_MAX
from marginstream.book import Book
from marginstream.messages import AccountId, Collateral, Description, Position, Snapshot, Trade, identifier_of
from marginstream.messages.times import microseconds
from marginstream.methods import DEFAULT_TERMS, Kind, Terms, Version
from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.methods.span.components import TITLES
from marginstream.methods.span.shares import explain_span
from marginstream.methods.var.shares import explain_var
from tests.properties.loading import load
from tests.properties.seeds import naming, seeds
from tests.properties.span_markets import RandomSpanMarket
from tests.properties.span_u2 import u2_text
from tests.properties.var_markets import RandomVarSet
from tests.reference.span import minor_unit

ACCOUNT = AccountId("JSCC", "F", "A")
NAMES = {"firm": "F", "account": "A"}
SEED_COUNT = 30
BOOKS_PER_SEED = 5
OPENING, LATER = datetime(2026, 12, 25, 0, tzinfo=UTC), datetime(2026, 12, 25, 1, tzinfo=UTC)


def var_case(seed, folder):
    market = RandomVarSet(seed)
    market.write(folder)
    books = [market.book() for _ in range(BOOKS_PER_SEED)]
    positions = [[Position(code, *quantities) for code, quantities in book.items()] for book in books]
    return load(folder, add_on=market.add_on), DEFAULT_TERMS, positions


def span_case(seed, folder):
    def described(each):
        strike = str(each.strike) if each.right else ""
        return Description(each.product, each.type, each.option_period or each.period, each.right, strike)

    source = RandomSpanMarket(seed)
    (folder / "risk.pa2").write_bytes(u2_text(source.market).encode())
    currency, account_type, long_option_value = source.terms()
    terms, books = Terms(account_type, long_option_value, currency), [source.book() for _ in range(BOOKS_PER_SEED)]
    positions = [[Position(described(each), **held._asdict()) for each, held in book.items()] for book in books]
    return load(folder / "risk.pa2"), terms, positions


def rules_for(seed, parameters, instruments):
    """Odd seeds have house rules. Half of those depend on the positions, and not only on their margin."""
    rules = (Rule(Decimal("1.15")),)
    if seed % 4 == 3:
        rows = (parameters.find(identifier_of(each)) for each in instruments)
        product = next((parameters.contract(row).product for row in rows if row >= 0), "*")
        by_product = Rule(Decimal("1.5"), product=product, on="risk")
        rules = (by_product, Rule(Decimal("1.15"), short_option_charge=Decimal(700)))
    return HouseRules(rules) if seed % 2 else None


class Case:
    def __init__(self, seed, version, terms, positions, instruments):
        self.seed, self.version, self.terms, self.positions = seed, version, terms, positions
        self._instruments = instruments

    def prepared(self, collateral=None):
        return Prepared(self.version, Portfolio.of(ACCOUNT, self.positions, self.terms, collateral))

    def order(self, random):
        lots = random.choice((-1, 1)) * random.choice((1, 2, 3, 40, 5000))
        return Order(random.choice(self._instruments), lots, random.choice((None, None, None, "long", "short")))

    def opened(self):
        book = Book(every_house=self.version)
        snapshot = Snapshot(time=OPENING, positions=self.positions, **NAMES, **asdict(self.terms))
        book.apply(snapshot, (microseconds(OPENING), 0))
        return book

    def decided(self, posted, working, order):
        """The book's decision on the order, once the working ones have been placed."""
        book, stamp = self.opened(), (microseconds(LATER), 0)
        book.apply(Collateral(time=LATER, **NAMES, **asdict(posted)), stamp)
        for number, one in enumerate([*working, order]):
            fields = {"id": str(number), "placed": number < len(working), **asdict(one)}
            book.apply(messages.Order(time=LATER, **NAMES, **fields), stamp)
        return book.report(LATER).decisions[-1]

    def streamed(self, orders):
        """By silo, the results that the book gives once the orders have traded."""
        book, ids = self.opened(), map(str, count())
        results = book.report(LATER).results
        for order in orders:
            trade = Trade(time=LATER, id=next(ids), **NAMES, **asdict(order))
            book.apply(trade, (microseconds(LATER), 0))
        return {result.silo: result for result in [*results, *book.report(LATER).results]}

    def streamed_total(self, orders):
        """What is owed, or None if that is not certain."""
        results = self.streamed(orders).values()
        if all(result.status == "complete" for result in results):
            return sum(result.house_requirement or result.requirement for result in results)
        return None


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    found = []
    for build in (var_case, span_case):
        for seed in seeds(SEED_COUNT):
            parameters, terms, books = build(seed, tmp_path_factory.mktemp("market"))
            instruments = [position.instrument for book in books for position in book]
            version = Version("v", parameters, rules=rules_for(seed, parameters, instruments))
            found += [Case(seed, version, terms, book, instruments) for book in books]
    return found


def test_a_what_if_equals_the_result_on_the_stream(cases):
    for case in cases:
        random, account = Random(case.seed), case.prepared()
        # Several on one Prepared, whose incremental cache must not remember the last.
        for orders in ([case.order(random) for _ in range(size)] for size in (3, 1, 0)):
            with naming(case.seed):
                after, streamed = what_if(account, orders).after, case.streamed(orders)
                for silo in after.silos:
                    if silo.silo not in streamed:
                        assert silo.requirement == 0
                        continue
                    result = streamed.pop(silo.silo)
                    assert {name: getattr(result, name) for name in silo.__struct_fields__} == msgspec.structs.asdict(
                        silo
                    )
                assert not streamed


def unrounded_shares(account, holding):
    parameters, entries, margin = account.version.parameters, holding.entries(), holding.margin
    if margin.var:
        return explain_var(parameters.method, entries, margin)[0]
    return explain_span(parameters, holding.silo, entries, account.portfolio.terms, margin)[0]


def test_contributions_add_up_to_the_requirement(cases):
    reached = set()
    for case in cases:
        with naming(case.seed):
            account = case.prepared()
            for holding, silo in zip(account.holdings, explain(account).silos, strict=True):
                if not silo.contributions:
                    assert silo.requirement is None or silo.requirement > 10**12
                    continue
                assert sum(each.amount for each in silo.contributions) == silo.requirement
                assert len(silo.contributions) == sum(kind <= 2 for _, kind in holding.positions)
                # The last step would force any shares to add up, so it must have had only rounding to do.
                shares = unrounded_shares(account, holding).values()
                rounding = 25 if silo.var else sum(8 * minor_unit_at_most(silo, line) for line in silo.span)
                assert abs(sum(shares) - float(silo.requirement)) <= rounding + 1e-12 * sum(map(abs, shares))
                method = "var" if silo.var else "span"
                reached |= {f"{method} {name}" for name in holding.margin.assumed or ()}
                reached |= {f"{method} floor"} if silo.requirement == 0 else set()
    assert reached >= {
        *(f"var {name}" for name in ("floor", "offset_limit", "commodity_credit", "add_on", "sam", "gross")),
        *(f"span {name}" for name in ("floor", "inter_credit", "short_option_minimum", "gross", "currency")),
        *(f"span {name}" for name in ("scanning_spread", "scan_tiers", "account_factors", "option_value")),
    }


def test_the_components_of_span_leave_only_rounding_unexplained(cases):
    reached = set()
    for case in cases[len(cases) // 2 :]:
        with naming(case.seed):
            for silo in (silo for silo in explain(case.prepared()).silos if silo.span):
                *commodities, whole = silo.components
                assert [one.total for one in commodities] == [line.span.initial for line in silo.span]
                assert all(abs(one.amounts["rounding"]) <= 8 * minor_unit(one.currency) for one in commodities)
                assert whole.total == silo.requirement
                rounding = sum(8 * minor_unit_at_most(silo, line) for line in silo.span)
                assert abs(whole.amounts["rounding"]) <= rounding + 1e-14 * float(max(map(abs, whole.amounts.values())))
                reached |= {code for code, amount in whole.amounts.items() if amount}
    assert reached == set(TITLES)


def minor_unit_at_most(silo, line):
    """In the result's currency. No generated exchange rate is over 20."""
    return float(minor_unit(silo.currency) + minor_unit(line.currency) * 20 * (line.currency != silo.currency))


def test_the_tail_gives_the_groups_loss(cases):
    groups = [
        group for case in cases[::4] for silo in explain(case.prepared()).silos if silo.var for group in silo.var.groups
    ]
    assert {group.method for group in groups} == {"historical", "alternative", "stress"}
    for group in groups:
        mean = sum(group.losses[each.index] * each.weight for each in group.tail) / sum(
            each.weight for each in group.tail
        )
        assert mean == pytest.approx(group.loss, abs=1.001, rel=1e-12)
        assert len(group.scenarios) == len(group.losses)


def with_collateral(case, share):
    total = case.prepared().margin.totals[0]
    return case.prepared(Money(min(10**14, int(total.owed * Decimal(share))) + 1000 * (share > 1), total.currency))


def test_the_verdict_and_the_largest_size_are_those_of_the_books_decisions(cases):
    edge_count, reasons = 0, set()
    for case in cases[::2]:
        random = Random(case.seed + len(case.positions))
        with naming(case.seed):
            account, order = with_collateral(case, random.choice((0.9, 1, 1.5, 20))), case.order(random)
            working = [replace(case.order(random), quantity=random.choice((-2, 3))) for _ in range(random.randrange(3))]
            trading = Trading({str(number): [one.lots()] for number, one in enumerate(working)})
            answer, posted = pre_trade(account, order, trading), account.portfolio.collateral
            decision = case.decided(posted, working, order)
            assert (answer.fits, answer.reason_code) == (decision.accepted, decision.reason)
            if answer.fits and answer.available is not None:
                assert (answer.reserved, answer.available) == (decision.reserved, decision.available)
            assert (answer.reason is None) == answer.fits
            assert answer.owed_after in (None, case.streamed_total([order]))
            assert answer == pre_trade(account, order, trading)
            assert (answer.largest >= abs(order.quantity)) == answer.fits
            reasons.add(decision.reason)
            if 0 < answer.largest < SIZE_MAX:
                lots = 1 if order.quantity > 0 else -1
                at, beyond = (replace(order, quantity=lots * size) for size in (answer.largest, answer.largest + 1))
                assert case.decided(posted, working, at).accepted
                assert not case.decided(posted, working, beyond).accepted
                edge_count += 1
    assert edge_count > len(cases) // 10
    assert reasons >= {None, "margin", "unpriced"}


def premium_of(account, trades):
    """Returns the premium that can be counted, and whether any other is paid."""
    listing = account.version.parameters.listing
    held = [listing(row) for one in account.holdings for row, kind in one.positions if kind <= Kind.SHORT]
    options = [(trade, one) for trade in trades if (one := listing(account.resolve(trade.instrument))).is_premium_style]
    currency = account.collateral.currency
    if any(one.is_premium_style and (None in (one.size, one.price) or one.currency != currency) for one in held):
        return 0, any(trade.is_purchase() for trade, _ in options)
    paid = sum(
        abs(trade.quantity) * (1 if trade.is_purchase() else -1) * one.size * one.price for trade, one in options
    )
    return max(0, Decimal(paid.numerator) / paid.denominator), False


def test_close_outs_free_what_they_say_on_the_stream(cases, monkeypatch):
    # Some books have billions of lots, whose trials need exact fractions.
    monkeypatch.setattr("marginstream.analysis.plan_search._WORK_MAX", 2000)
    seen = set()
    for case in cases[::3]:
        with naming(case.seed):
            if (before := case.streamed_total([])) is None:
                continue
            account = with_collateral(case, 0.3)
            answer = close_outs(account, count=2)
            for each in [*answer.best, *answer.hedges]:
                assert before - case.streamed_total(each.trades) == each.frees
            trades = [trade for step in answer.plan for trade in step.trades]
            assert before - case.streamed_total(trades) == sum(step.frees for step in answer.plan)
            if answer.plan:
                posted, outcome = account.collateral.amount, answer.plan_outcome
                assert outcome.headroom_after == posted - case.streamed_total(trades) - outcome.premium
                assert (outcome.premium, outcome.premium_left_out) == premium_of(account, trades)
                assert (outcome.status == "covered") == (outcome.headroom_after >= 0)
                for place, one in enumerate(trades if outcome.minimal else ()):
                    smaller = replace(one, quantity=one.quantity - (1 if one.quantity > 0 else -1))
                    owed = case.streamed_total(fewer := [*trades[:place], smaller, *trades[place + 1 :]])
                    premium, _ = premium_of(account, fewer)
                    assert owed is None or posted - owed - premium < min(0, outcome.headroom_after)
                seen.add(outcome.reason_code)
            seen |= {f"{len(each.trades)} trades" for each in answer.best}
            seen |= {name for name, found in (("hedge", answer.hedges), ("plan", answer.plan[1:])) if found}
    assert seen >= {"1 trades", "2 trades", "hedge", "plan", None, "not_closable"}
