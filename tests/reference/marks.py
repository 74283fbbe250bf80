"""Works out every contract's mark from a whole list of quotes. Times are in seconds.

A modelled mark is not rounded here. An option's is the one figure in the reference that comes from floats.
"""

from fractions import Fraction
from functools import lru_cache
from math import inf, log
from statistics import NormalDist
from typing import NamedTuple

JUMP = Fraction(1, 100)
QUIET_S = 60
MICROSECOND = Fraction(1, 10**6)


class Listed(NamedTuple):
    """What a parameter set says of a contract. An option's `period` is that of its underlying."""

    underlying: str
    period: str
    size: Fraction
    price: Fraction
    right: str = ""
    strike: Fraction = 0
    premium_style: bool = False
    currency: str = "JPY"
    # When the set's price was the market's.
    priced_at: float = -inf

    @property
    def month(self):
        return 12 * int(self.period[:4]) + int(self.period[4:6])

    @property
    def step(self):
        """The product rounds a modelled move to this: a hundredth, or the power of ten that is worth at most 1."""
        return Fraction(1, next(10**places for places in range(2, 10) if 10**places >= self.size))


class Quote(NamedTuple):
    code: str
    time: Fraction
    price: Fraction
    # The contract in the parameter set that was in force when the quote came.
    listed: Listed


class Mark(NamedTuple):
    price: Fraction
    # One of "set", "quote" and "model".
    source: str = "set"
    moved_at: float = -inf


class _Tick(NamedTuple):
    price: Fraction
    time: float = -inf
    moved_at: float = -inf


def marks(listings, quotes, *, confirmed=False):
    """{code: Mark} of {code: Listed} and the quotes as they came. `confirmed` leaves out what may be wild ticks."""
    ticks = {}
    for code, listed in listings.items():
        tick = _last_ticks(quote for quote in quotes if quote.code == code)[confirmed]
        if tick.time > listed.priced_at:
            ticks[code] = tick
    found = {}
    for underlying in {listed.underlying for listed in listings.values()}:
        own = {code: listed for code, listed in listings.items() if listed.underlying == underlying}
        in_order = sorted(own, key=lambda code: (-own[code].size, own[code].period))
        futures = {code: own[code] for code in in_order if not own[code].right}
        found |= _mark_futures(futures, ticks)
        for code in own.keys() - futures.keys():
            future = _nearest(futures, own[code])
            found[code] = _mark_option(own[code], ticks.get(code), futures.get(future), found.get(future, Mark(0)))
    return found


def _last_ticks(quotes):
    """One contract's latest quote, and its latest that is not a jump still waiting for a later quote."""
    latest = confirmed = _Tick(0)
    for _, time, price, listed in quotes:
        if time < latest.time or (time, price) == (latest.time, latest.price):
            continue
        before = latest if time > latest.time else confirmed
        is_first = before.time <= listed.priced_at
        start = listed.price if is_first else before.price
        if abs(price - start) > JUMP * abs(start):
            latest, confirmed = _Tick(price, time, time), before
        else:
            # Quotes of the last second are of the same moment as a small move, and are not outdated by it.
            moved_at = max(before.moved_at, time - 1 + MICROSECOND) if is_first or price != start else before.moved_at
            latest = confirmed = _Tick(price, time, moved_at)
    return latest, confirmed


def _nearest(futures, listed):
    return min(futures, key=lambda code: abs(futures[code].month - listed.month), default=None)


def _mark_futures(futures, ticks):
    """The futures come largest first, and then by month. The first that is still being quoted leads the rest."""
    quoted = {code: ticks[code] for code in futures if code in ticks}
    if not quoted:
        return {code: Mark(listed.price) for code, listed in futures.items()}
    last = max(tick.time for tick in quoted.values())
    leader = next(tick for tick in quoted.values() if last - tick.time <= QUIET_S)
    current = {code: futures[code] for code, tick in quoted.items() if tick.time >= leader.moved_at}
    found = {code: Mark(quoted[code].price, "quote", quoted[code].moved_at) for code in current}
    for code in futures.keys() - current.keys():
        followed = _nearest(current, futures[code])
        own, before, now = futures[code].price, futures[followed].price, quoted[followed].price
        price = own * Fraction(now) / before if min(own, before, now) > 0 else own + now - before
        found[code] = Mark(price, "model", quoted[followed].moved_at)
    return found


def _mark_option(option, tick, future, future_mark):
    if tick and tick.time >= future_mark.moved_at:
        return Mark(tick.price, "quote", tick.moved_at)
    if future_mark.source == "set":
        return Mark(option.price)
    terms = float(option.strike), option.right
    variance = _implied_variance(float(option.price), float(future.price), *terms)
    move = black76(float(future_mark.price), *terms, variance) - black76(float(future.price), *terms, variance)
    return Mark(max(0, option.price + Fraction(move)), "model", future_mark.moved_at)


def black76(forward, strike, right, variance):
    """An option's value without discounting, at this total variance until expiry."""
    if min(forward, strike, variance) <= 0:
        return max(0, forward - strike if right == "C" else strike - forward)
    d1, d2 = ((log(forward / strike) + half * variance) / variance**0.5 for half in (0.5, -0.5))
    normal = NormalDist().cdf
    if right == "C":
        return forward * normal(d1) - strike * normal(d2)
    return strike * normal(-d2) - forward * normal(-d1)


@lru_cache(maxsize=10_000)
def _implied_variance(price, forward, strike, right):
    low, high = 0, 100 if price > black76(forward, strike, right, 0) else 0
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if black76(forward, strike, right, middle) < price else (low, middle)
    return low
