"""Accounts on random SPAN markets: their valuations and calls equal the reference's, in any order of arrival."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction

from marginstream.messages import Contract
from tests.properties.loading import load_version
from tests.properties.seeds import chance, has_the_usual_seeds, naming, quantity, seeds
from tests.properties.span_markets import RandomSpanMarket
from tests.properties.span_u2 import u2_text
from tests.properties.span_xml import xml_text
from tests.properties.test_span_properties import check_close
from tests.reference.calls import shortfalls
from tests.reference.equity import Ledger, exact
from tests.reference.marks import Listed, Quote, marks
from tests.reference.positions import identifier
from tests.reference.span import span_margin
from tests.reference.span_model import Holding
from tests.simulation.priced.feed import checked_marks
from tests.simulation.priced.traffic import written
from tests.support.books import Bench
from tests.support.changes import close, price, snapshot, trade, transfer

SITUATIONS = {
    *("complete", "another currency", "not priced", "futures-style option", "premium", "long value withheld"),
    *("modelled future", "modelled option", "called", "short but above maintenance"),
}


def description(contract):
    option = {"right": contract.right, "strike": contract.strike} if contract.right else {}
    period = contract.option_period or contract.period
    return {"product": contract.product, "type": contract.type, "period": period, **option}


def listed(market, contract):
    terms = market.commodities[contract.commodity]
    is_premium_style, currency = bool(contract.right) and terms.premium_style, contract.price_currency or terms.currency
    worth = contract.value_factor, contract.price, contract.right, contract.strike
    return Listed(contract.commodity, contract.period, *worth, is_premium_style, currency)


class Case:
    """One market, and one account's day on it."""

    def __init__(self, seed, folder):
        source = RandomSpanMarket(seed)
        self.random, self.market = random, market = source.random, source.market
        # Futures cost about as much as the strikes, so that options have time value.
        market.contracts = [
            each if each.right else replace(each, price=Fraction(random.randint(1, 10**6), 100))
            for each in market.contracts
        ]
        writer = random.choice((u2_text, xml_text)) if source.portable else u2_text
        (path := folder / writer.__name__).write_bytes(writer(market).encode())
        self.version = load_version(path)._replace(priced_at={})
        self.terms = dict(zip(("currency", "account_type", "long_option_value"), source.terms(), strict=True))
        self.contracts = {identifier(description(each)): each for each in market.contracts}
        self.listings = {code: listed(market, each) for code, each in self.contracts.items() if each.price is not None}

    def near(self, contract):
        return written(Fraction(round((contract.price or 1) * self.random.randint(900, 1100)), 1000))

    def changes(self):
        random, everything = self.random, self.market.contracts
        usual = [self.contracts[code] for code, one in self.listings.items() if one.currency == self.terms["currency"]]
        choice = usual if usual and chance(random, 0.85) else everything
        held = random.sample(choice, min(len(choice), 4))
        entries = [{"instrument": description(c), "net": quantity(random, 2), "price": self.near(c)} for c in held]
        changes = [snapshot(0, entries, cash="1000.05", securities=300, **self.terms)]
        for number, each in enumerate(random.choices(choice, k=3)):
            cost = {"price": self.near(each), "fee": random.choice((0, "2.35"))}
            changes.append(trade(f"T{number}", description(each), quantity(random, 2), **cost))
        return [*changes, changes[-1] | {"revision": 1, "quantity": quantity(random, 2)}]

    def margin(self, ledger):
        positions = {self.contracts[code]: Holding(*lots) for code, lots in ledger.positions.items()}
        return span_margin(self.market, positions, *self.terms.values())

    def worth(self, ledger, prices):
        return ledger.value(self.listings, prices, self.terms["currency"])


def check_amounts(valuation, worth, margin):
    found = [getattr(valuation, name) for name in (*worth._fields[:6], "equity", "excess")]
    assert found == [*worth[:6], worth.equity, worth.equity - Fraction(valuation.owed)]
    assert (valuation.status == "complete") == (not worth.doubts and margin.span is not None), valuation


def check_call(case, book, ledger, result, reached):
    owed, maintenance = Fraction(result.requirement), max(0, Fraction(result.span.maintenance))
    book.close(close(f"{case.version.parameters.business_date}T20:00:00Z", "2030-01-01T00:00:00Z"))
    worth = case.worth(ledger, {})
    expected = shortfalls(worth, owed, maintenance, case.terms["currency"])
    found = [(call.margin_shortfall, call.cash_shortfall, call.status) for call in book.calls]
    assert found == ([(*expected, "complete")] if expected.amount else [])
    reached["called"] += expected.margin > 0
    reached["short but above maintenance"] += maintenance <= worth.equity < owed


def check_quotes(case, book, ledger, margin, reached):
    random, quotes = case.random, []
    for time, code in enumerate(random.choices(list(case.listings), k=6), 1):
        amount = case.near(case.contracts[code])
        quotes.append(Quote(code, time, exact(amount), case.listings[code]))
        valuation = book.quote(price(description(case.contracts[code]), amount, time))
    expected = marks(case.listings, quotes)
    prices = checked_marks(book.marks, expected, case.listings, lambda code: Contract(*code[:4], str(code[4] or "")))
    check_amounts(valuation, case.worth(ledger, prices), margin)
    for code in ledger.positions.keys() & case.listings.keys():
        one = case.listings[code]
        reached["modelled option" if one.right else "modelled future"] += expected[code].source == "model"
        reached["futures-style option"] += bool(one.right) and not one.premium_style
        is_gain = one.premium_style and ledger.positions[code].net > 0 and prices[code] > one.price
        reached["long value withheld"] += is_gain and not case.terms["long_option_value"]


def test_valuations_and_calls_equal_the_reference(tmp_path):
    reached = Counter()
    for seed in seeds():
        with naming(seed):
            case, book = Case(seed, tmp_path), Bench()
            changes = case.changes()
            margin = case.margin(Ledger(changes))
            # A deposit leaves equity a cent to either side of the maintenance level, or far from it.
            level = round(max(0, margin.span.maintenance), 2) if margin.span else 0
            lacking = level - case.worth(Ledger(changes), {}).equity
            deposit = lacking + Fraction(case.random.choice((-(10**6), -1, 0, 1, 10**6)), 100)
            changes.append(transfer("D", 20, cash=written(deposit)))
            ledger = Ledger(changes)

            book.use(case.version)
            book.valuation(*case.random.sample(changes * 2, 2 * len(changes)))
            book.restart()
            worth, valuation = case.worth(ledger, {}), book.valuations[-1]
            assert not book.rejects
            check_amounts(valuation, worth, margin)
            check_quotes(case, book, ledger, margin, reached)
            reached.update([*worth.doubts, *["premium"] * bool(worth.premium)])
            if valuation.status == "complete":
                (result,) = (result for silo, result in book.last.items() if silo != "UNRESOLVED")
                check_close(result, margin, case.terms["currency"])
                assert valuation.owed == result.requirement
                check_call(case, book, ledger, result, reached)
                reached["complete"] += 1
    if has_the_usual_seeds():
        assert set(+reached) == SITUATIONS
