"""Lists a product's contracts and values them, options by Black-76."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.synthetic.accounts import Size
from marginstream.synthetic.var.catalogue import Calendar, Product, Underlying

Floats = NDArray[np.float64]

RATE = 0.0075
HOLDING_DAYS = 2
_TRADING_DAYS = 245
_FIRST_CODE = 160_000_001
# This is about the mean of the worst 2.5% of a fat-tailed move, in standard deviations.
_TAIL_DEVIATIONS = 2.8
_FRIDAY = 4
# numpy has no error function; between these points, a straight line is right to 3e-8.
_POINTS = np.linspace(-8, 8, 16_001)
_CUMULATIVE = np.array([math.erfc(-point / math.sqrt(2)) / 2 for point in _POINTS.tolist()])


class Moves(NamedTuple):
    """Scenarios for one underlying: the change in its price, and the factor on its volatility."""

    price: Floats
    volatility: Floats
    days: int = HOLDING_DAYS


_UNMOVED = Moves(np.zeros(1), np.ones(1), days=0)


def black76(forward: Floats, strike: Floats, deviation: Floats, sign: Floats) -> tuple[Floats, Floats]:
    """Returns undiscounted value and delta. `deviation` is volatility × √years; `sign` is 1 for calls, −1 for puts."""
    d1 = np.log(forward / strike) / deviation + deviation / 2
    delta = sign * np.interp(sign * d1, _POINTS, _CUMULATIVE)
    return forward * delta - sign * strike * np.interp(sign * (d1 - deviation), _POINTS, _CUMULATIVE), delta


def deviation(underlying: Underlying) -> float:
    """Returns the standard deviation of a two-day move, as a share of the price."""
    if underlying.as_terms:
        return underlying.as_terms.bpl / underlying.products[0].size / underlying.price / _TAIL_DEVIATIONS
    return underlying.move


def lot_risk(underlying: Underlying, product: Product) -> float:
    """Estimates the margin of one lot with a delta of 1."""
    return _TAIL_DEVIATIONS * deviation(underlying) * underlying.price * product.size


class Series(NamedTuple):
    """The contracts of one product and period: a future, or a call and a put at each strike."""

    underlying: Underlying
    product: Product
    period: str
    days: int
    codes: list[str]
    rights: list[str]
    strikes: list[float]

    def terms(self) -> Iterator[tuple[str, ...]]:
        """Yields each contract's Product Code, type, right, period, underlying period and strike, in JSCC's form."""
        for right, strike in zip(self.rights, self.strikes, strict=True):
            option = (self.period, f"{strike:.4f}") if right else ("", "")
            yield self.product.code, self.product.type, right, self.period, *option

    def prices(self) -> list[float]:
        if self.product.type == "FUT":
            return [self.underlying.price]
        ticks = np.rint(self._option_values(_UNMOVED)[0][:, 0] / self.product.tick)
        return [round(price, 4) for price in (ticks * self.product.tick).tolist()]

    def deltas(self) -> list[float]:
        return list(self.revalue(_UNMOVED)[1][:, 0].tolist())

    def revalue(self, moves: Moves) -> tuple[NDArray[np.int64], Floats]:
        """Returns each contract's row of Unit PnL and of delta. An option's Unit PnL is its whole value."""
        if self.product.type == "FUT":
            values, deltas = moves.price[None, :], np.ones((1, len(moves.price)))
        else:
            values, deltas = self._option_values(moves)
        return np.rint(values * self.product.size).astype(np.int64), deltas

    def _option_values(self, moves: Moves) -> tuple[Floats, Floats]:
        price = self.underlying.price
        strikes = np.array(self.strikes)[:, None]
        signs = np.where(np.array(self.rights) == "C", 1.0, -1.0)[:, None]
        level = deviation(self.underlying) * math.sqrt(_TRADING_DAYS / HOLDING_DAYS)
        # The smile leans to low strikes, and volatility moves most in the near months.
        moneyness = np.tanh(np.log(strikes / price) / level)
        volatility = level * (1 - 0.25 * moneyness + 0.3 * moneyness**2)
        volatility = volatility * moves.volatility ** min(1, math.sqrt(60 / self.days))
        years = (self.days - moves.days) / 365
        values, deltas = black76(price + moves.price, strikes, volatility * math.sqrt(years), signs)
        discount = np.exp(-RATE * years)
        return np.maximum(values * discount, self.product.tick), deltas * discount


def list_series(underlyings: Sequence[Underlying], today: date, size: Size) -> list[Series]:
    full = size == "full"
    codes = map(str, count(_FIRST_CODE))
    listed = []
    for underlying in underlyings:
        for product in underlying.products:
            rights, strikes = [""], [0.0]
            if strike_count := product.strike_counts[full]:
                step = product.strike_step * (1 if full else 4)
                lowest = round(underlying.price / step) - strike_count // 2
                rights = ["C", "P"] * strike_count
                strikes = [step * (lowest + place // 2) for place in range(len(rights))]
            for period, expiry in islice(_periods(product.calendar, today), product.period_counts[full]):
                own_codes = list(islice(codes, len(rights)))
                listed.append(Series(underlying, product, period, (expiry - today).days, own_codes, rights, strikes))
    return listed


def _periods(calendar: Calendar, today: date) -> Iterator[tuple[str, date]]:
    """Yields Contract Period Codes with their expiries: a month's second Friday, or another if weekly or flex."""
    first = today + timedelta(days=HOLDING_DAYS + 1)
    for weeks in count():
        friday = first + timedelta(days=(_FRIDAY - first.weekday()) % 7, weeks=weeks)
        week = (friday.day + 6) // 7
        if calendar == "weekly":
            yield f"{friday:%Y%m}{week}", friday
        elif calendar == "flex" and week == 4:
            yield f"{friday:%Y%m%d}", friday
        elif week == 2 and (calendar == "monthly" or (calendar == "quarterly" and friday.month % 3 == 0)):
            yield f"{friday:%Y%m}", friday
