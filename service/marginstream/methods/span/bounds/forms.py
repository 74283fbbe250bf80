"""Affine arithmetic: a *form* stands for a quantity in every outcome of some ranges at once.

A form is a number plus multiples of *symbols*, each of which is a function of the outcome with values from -1 to 1.
Forms that share a symbol cancel exactly, as a delta and the part of it that a spread has used must.

Each symbol knows how far it can lie above and below its *reference*. For `above_corners` that is the interpolation
between its values at the corners, and for `above_apart` its value without the lots apart. Either is linear in the
symbol, so these distances add up to those of a form.
"""

from typing import Self

# A difference that is smaller than this share of its terms is the noise of doubles.
NOISE = 1e-13
# A form with more symbols than this has its smallest merged, so that the time for a step has a limit.
_SYMBOLS_MAX = 24


class Symbol:
    __slots__ = ("above", "below")

    def __init__(self, above: float, below: float) -> None:
        # Its reference is also from -1 to 1.
        self.above, self.below = min(2.0, above), min(2.0, below)


class Form:
    """`low` and `high` are its limits, which are often known more closely than the symbols show."""

    __slots__ = ("high", "low", "middle", "terms")

    def __init__(self, middle: float, terms: dict[Symbol, float], low: float, high: float) -> None:
        self.middle, self.terms, self.low, self.high = middle, terms, low, high

    @classmethod
    def between(cls, low: float, high: float, above: float = 2.0, below: float = 2.0) -> Self:
        """Makes a form of a new symbol. By default nothing is known of it but its limits."""
        return cls((low + high) / 2, {Symbol(above, below): (high - low) / 2} if high > low else {}, low, high)

    def plus(self, other: "Form", factor: float = 1.0) -> "Form":
        if other is ZERO:
            return self
        terms = self.terms.copy()
        for symbol, weight in other.terms.items():
            if total := net(terms.pop(symbol, 0.0), weight * factor):
                terms[symbol] = total
        middle, radius = net(self.middle, other.middle * factor), sum(map(abs, terms.values()))
        if not terms:
            return Form(middle, terms, middle, middle) if middle else ZERO
        if len(terms) > _SYMBOLS_MAX:
            terms = _merged(terms)
        least, most = (other.low, other.high) if factor > 0 else (other.high, other.low)
        low, high = net(self.low, least * factor), net(self.high, most * factor)
        return Form(middle, terms, max(low, net(middle, -radius)), min(high, net(middle, radius)))

    def times(self, factor: float) -> "Form":
        if factor == 1 or factor == 0 or self is ZERO:
            return self if factor else ZERO
        low, high = (self.low, self.high) if factor > 0 else (self.high, self.low)
        terms = {symbol: weight * factor for symbol, weight in self.terms.items()}
        return Form(self.middle * factor, terms, low * factor, high * factor)

    def within(self, low: float, high: float) -> "Form":
        """Narrows the limits to ones that are known to hold."""
        low, high = max(low, self.low), min(high, self.high)
        return Form(self.middle, self.terms, low, high) if low < high else Form(high, {}, high, high) if high else ZERO

    def above(self, sign: float = 1.0) -> float:
        """Returns how far it can lie above its reference, or below if `sign` is -1."""
        return min(_above(self.terms, sign), self.high - self.low)


ZERO = Form(0.0, {}, 0.0, 0.0)


def net(a: float, b: float) -> float:
    total = a + b
    return total if abs(total) > NOISE * abs(a) else 0.0


def _above(terms: dict[Symbol, float], sign: float) -> float:
    return sum(
        [abs(weight) * (symbol.above if weight * sign > 0 else symbol.below) for symbol, weight in terms.items()]
    )


def _merged(terms: dict[Symbol, float]) -> dict[Symbol, float]:
    by_size = sorted(terms.items(), key=lambda term: -abs(term[1]))
    kept, rest = dict(by_size[: _SYMBOLS_MAX // 2]), dict(by_size[_SYMBOLS_MAX // 2 :])
    radius = sum(map(abs, rest.values()))
    return kept | {Symbol(_above(rest, 1) / radius, _above(rest, -1) / radius): radius}


class Outcomes:
    """Does the arithmetic that is not linear. `is_apart` says which of the two references is meant."""

    def __init__(self, is_apart: bool) -> None:
        self.is_apart = is_apart
        # Multiples of one form share their size, so that what a spread leaves of its two legs cannot form another.
        self._sizes: dict[object, Form] = {}

    def varies(self, form: Form) -> bool:
        return form.above() + form.above(-1) > 0 if self.is_apart else bool(form.terms)

    def size(self, form: Form) -> Form:
        if form.low >= 0 or form.high <= 0:
            return form.times(1 if form.low >= 0 else -1)
        scale = max(form.terms.values(), key=abs)
        unit = form.times(1 / scale)
        key = round(unit.middle, 13), frozenset((symbol, round(weight, 13)) for symbol, weight in unit.terms.items())
        if key not in self._sizes:
            # |u| is slope × u, plus the larger of (1 - slope) × u and -(1 + slope) × u. A maximum is no further above
            # its reference than one of its terms is. The same holds below, but for its dip between two corners.
            slope = (unit.high + unit.low) / (unit.high - unit.low)
            height, above, below = (1 - slope) * unit.high, unit.above(), unit.above(-1)
            rise = max((1 - slope) * above, (1 + slope) * below)
            dip = max((1 - slope) * below, (1 + slope) * above) if self.is_apart else height
            rest = Form.between(0, height, 2 * rise / height, 2 * dip / height) if height > 0 else ZERO
            self._sizes[key] = rest.plus(unit, slope)
        return self._sizes[key].times(abs(scale)).within(0, max(form.high, -form.low))

    def positive(self, form: Form) -> Form:
        """Returns the larger of the form and 0."""
        if form.low >= 0 or form.high <= 0:
            return form if form.high > 0 else ZERO
        return form.plus(self.size(form)).times(0.5).within(0, form.high)

    def smaller(self, a: Form, b: Form) -> Form:
        return a.plus(self.positive(a.plus(b, -1)), -1).within(min(a.low, b.low), min(a.high, b.high))
