"""A clearing house's prices: small moves, crashes, wild ticks, late and bad quotes, and a feed that stops."""

import json
from datetime import timedelta
from fractions import Fraction

from marginstream.book.valuation.marks import Marks
from marginstream.messages import Refusal, decode_price
from marginstream.messages.times import microseconds
from tests.reference.equity import exact
from tests.reference.marks import MICROSECOND, Quote, marks
from tests.simulation.priced.market import EVERY_LISTING
from tests.support.changes import OPENING, price


def checked_marks(product, expected, listings, name=lambda code: code, *, confirmed=False):
    """Judges the product's marks, and returns them as {code: price}, so that amounts can then be compared exactly.

    A modelled mark may differ by its rounding, and an option's also by that of the future that it follows.
    """
    table, prices = product.confirmed if confirmed else product.latest, {}
    for code, listed in listings.items():
        shown = table.mark(product.contracts.slot(product.version.parameters.find(name(code)))).shown
        source = "set" if shown is None else "model" if shown.modelled else "quote"
        prices[code] = listed.price if shown is None else Fraction(shown.price)
        futures = (one.step for one in listings.values() if one.underlying == listed.underlying and listed.right)
        allowed = (listed.step + max(futures, default=0)) * Fraction("0.501") if source == "model" else 0
        about = code, shown, expected[code], confirmed
        assert source == expected[code].source, about
        assert abs(prices[code] - expected[code].price) <= allowed, about
    return prices


class Feed:
    def __init__(self, draw, reached):
        self._draw, self._reached = draw, reached
        # The book's marks, and a second set for the auditor, since to ask for a mark makes `Marks` work it out.
        self.marks = self._audited = self._market = None
        self.is_stale = False
        self._quotes, self._judged = [], {}
        # By underlying, the market's price as a share of the parameter set's.
        self._levels = {listed.underlying: 1 for listed in EVERY_LISTING.values()}

    def use(self, market, version):
        if self.marks is None or self.marks.version is not version:
            self.marks, self._audited = (
                one.under(version) if one else Marks(version) for one in (self.marks, self._audited)
            )
            self._quotes = [quote for quote in self._quotes if quote.code in market.listings]
            self._market, self._judged = market, {}

    def start_again(self, now):
        """A new process finds only each contract's last quote in the compacted topic."""
        last = {quote.code: quote for quote in sorted(self._quotes, key=lambda quote: quote.time)}
        self.marks, self._audited = Marks(self.marks.version), Marks(self.marks.version)
        self.marks.is_stale, self._quotes, self._judged = self.is_stale, [], {}
        for code, time, amount, _ in last.values():
            self._take(code, float(amount), time, now + 1)

    def stop(self):
        self.is_stale = self.marks.is_stale = True

    def quote(self, now):
        draw = self._draw
        code = draw.choice([*EVERY_LISTING, "MAR", "MAR", "MAR"])
        listed = self._market.listings.get(code, EVERY_LISTING[code])
        move = draw.choices([0, draw.uniform(-0.008, 0.008), draw.uniform(-0.06, 0.06)], (2, 6, 2))[0]
        level = self._levels[listed.underlying] = self._levels[listed.underlying] * (1 + move)
        wild = draw.choice([0.1, 0.7, 10, 0, -1]) if draw.random() < 0.06 else 1
        amount = round(float(listed.price) * level * wild, draw.choice([0, 2]))
        time = now + draw.choices([0, -1, -30, 200, 301], (20, 2, 2, 1, 1))[0]
        self._reached["wild tick"] += wild != 1
        self._take(code, "NaN" if draw.random() < 0.02 else amount, time, now)

    def prices(self, *, confirmed=False):
        """{code: price}"""
        if confirmed not in self._judged:
            listings = self._market.listings
            expected = marks(listings, self._quotes, confirmed=confirmed)
            self._judged[confirmed] = expected, checked_marks(self._audited, expected, listings, confirmed=confirmed)
        return self._judged[confirmed][1]

    def source(self, code):
        self.prices()
        return self._judged[False][0][code].source

    def _take(self, code, amount, time, now):
        is_good = amount != "NaN" and time <= now + 300 and code in self._market.listings
        payload = json.dumps(price(code, amount, float(time))).encode()
        try:
            for one in (self.marks, self._audited):
                one.take(decode_price(payload), microseconds(OPENING + timedelta(seconds=now)))
        except Refusal:
            assert not is_good, payload
            self._reached["price refused"] += 1
            return
        assert is_good, payload
        # A quote is no later than the millisecond in which it arrived.
        time = min(time, now + 999 * MICROSECOND)
        self._quotes.append(Quote(code, time, exact(amount), self._market.listings[code]))
        self._judged = {}
        if self._draw.random() < 0.5:
            self.is_stale = self.marks.is_stale = False
