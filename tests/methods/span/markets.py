"""Small SPAN markets, written as a table of contracts."""

from decimal import Decimal

import numpy as np

from marginstream.messages import Contract, canonical_strike
from marginstream.methods import Entry, Kind, Terms, margin_from_scratch
from marginstream.methods.span import build
from marginstream.methods.span.files import (
    NO_PRICE,
    RIGHTS,
    STRIKE_DECIMALS,
    Commodity,
    Complex,
    Contracts,
    Product,
    Series,
    SpanFile,
)

MARCH, APRIL, MAY, JUNE = "202703", "202704", "202705", "202706"
_MOVES = (0, 0, -1, -1, 1, 1, -2, -2, 2, 2, -3, -3, 3, 3, "-2.97", "2.97")


def linear(scan_range):
    """The array of a future."""
    return [Decimal(scan_range) / 3 * Decimal(move) for move in _MOVES]


class Listed:
    """A contract. `series` and `product` are fields of those records."""

    def __init__(
        self, commodity, array, period=MARCH, right="", strike=0, delta=1, price=0, code=None, product=None, **series
    ):
        self.array = [Decimal(value) for value in (array.split() if isinstance(array, str) else array)]
        self.delta, self.price = Decimal(delta), price
        self.product = Product("X", code or commodity, "OOF" if right else "FUT", commodity, **(product or {}))
        self.series = {"period": period, "futures_period": period, "array_exponent": -2, "price_exponent": -2} | series
        self.contract = Contract(
            *(self.product.code, self.product.type, period, right, canonical_strike(str(strike)) if right else ""),
            self.series["futures_period"],
        )


def future(commodity, scan_range, period=MARCH, **fields):
    return Listed(commodity, linear(scan_range), period, **fields)


def option(commodity, right="C", strike=100, array=(0,) * 16, delta=0, **fields):
    return Listed(commodity, array, right=right, strike=strike, delta=delta, **fields)


def dollars(code, **fields):
    return Commodity(code, "USD", **fields)


def whole(number, exponent):
    digits = Decimal(number).scaleb(-exponent)
    assert digits == int(digits)
    return int(digits)


def span_file(listed, commodities=(), code="HOUSE", date="2027-01-04", **fields):
    """A combined commodity that is not given is in dollars and has no charges."""
    defined = {each.product.commodity: dollars(each.product.commodity) for each in listed if each.product.commodity}
    defined |= {commodity.code: commodity for commodity in commodities}
    products = list(dict.fromkeys(each.product for each in listed))
    series = [Series(products.index(each.product), **each.series) for each in listed]
    pairs = list(zip(listed, series, strict=True))
    contracts = Contracts(
        np.arange(len(listed), dtype=np.int32),
        np.array([RIGHTS.index(each.contract.right) for each in listed], np.int8),
        np.array([whole(each.contract.strike or 0, -STRIKE_DECIMALS) for each in listed], np.int64),
        np.array([[whole(loss, own.array_exponent) for loss in each.array] for each, own in pairs], np.int64),
        np.array([whole(each.delta, own.delta_exponent) for each, own in pairs], np.int64),
        np.array([NO_PRICE if each.price is None else whole(each.price, own.price_exponent) for each, own in pairs]),
        np.arange(1, len(listed) + 1, dtype=np.int32),
    )
    source = Complex(code, tuple(defined.values()), tuple(products), tuple(series), contracts, **fields)
    return SpanFile(f"{code}.spn", date, (source,))


def entries_of(parameters, held):
    """`held` gives each contract a net quantity, or quantities by Kind."""
    return [
        Entry(parameters.find(listed.contract), kind, quantity)
        for listed, quantities in held.items()
        for kind, quantity in (quantities if isinstance(quantities, dict) else {Kind.NET: quantities}).items()
    ]


def margin(held, *commodities, terms=None, options=None, **fields):
    parameters = build([span_file(list(held), commodities, **fields)], options or {})
    return margin_from_scratch(parameters, [(0, entries_of(parameters, held))], terms or Terms())[0]


def report(held, *commodities, **fields):
    parameters = build([span_file(list(held), commodities, **fields)], {})
    return {line.commodity: line for line in parameters.by_commodity(0, entries_of(parameters, held))}
