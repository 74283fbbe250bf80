"""Positional lines typed by the published column numbers, with no use of the project's layouts."""

import io

from marginstream.formats.span import parameters


def line(columns):
    text = ""
    for first, content in sorted(columns.items()):
        assert len(text) < first, f"column {first} is already taken"
        text = text.ljust(first - 1) + content
    return text


def header(code="OSE", date="20270215", more=None):
    return line({1: "0 ", 3: code, 9: date, 17: "SFC1700", 24: date, 32: "1745U2NN", **(more or {})})


def commodity(code, products, exponent=0, currency="USD", exchange="OSE", flags="PN"):
    """A record 2 of products that are each a code, a type and any locator."""
    columns = {1: "2 ", 3: exchange, 7: code, 13: str(exponent), 14: currency, 18: flags}
    for place, (product, *rest) in enumerate(products):
        columns |= {23 + 16 * place: product, 33 + 16 * place: "".join(rest)}
    return line(columns)


def no_charges(code):
    return [line({1: "3 ", 3: code, 9: "01"}), line({1: "4 ", 3: code, 9: "01"})]


def pricing(product, kind, locators="000000", factor=1, exchange="OSE", more=None):
    return line({1: "P ", 3: exchange, 6: product, 16: kind, 34: locators, 42: f"{factor:07}0000000", **(more or {})})


def signed(numbers, width=5):
    return "".join(f"{abs(number):0{width}}{'-' if number < 0 else '+'}" for number in numbers)


def name(product, month, option=None, exchange="OSE"):
    """`option` is a type, a right, a period and a strike's digits."""
    if option is None:
        return {3: exchange, 6: product, 26: "FUT", 30: month, 48: "0000000"}
    kind, right, period, strike = option
    return {3: exchange, 6: product, 26: kind, 29: right, 30: month, 39: period, 48: f"{strike:07}"}


def array(contract, losses, delta=10000, price="0000000+", first=None, second=None):
    return [
        line({1: "81", **contract, 55: signed(losses[:9]), **(first or {})}),
        line({1: "82", **contract, 55: signed(losses[9:]), 97: signed([delta]), 111: price, **(second or {})}),
    ]


def wide_array(contract, losses, delta=10000, price="0000000+", first=None, second=None):
    return [
        line({1: "83", **contract, 55: signed(losses[:9], 8), **(first or {})}),
        line({1: "84", **contract, 55: signed(losses[9:], 8), 118: signed([delta]), 132: price, **(second or {})}),
    ]


def linear(scan_range):
    """A future's array."""
    thirds = [0, 0, -1, -1, 1, 1, -2, -2, 2, 2, -3, -3, 3, 3]
    extreme = round(scan_range * 0.99)
    return [round(third * scan_range / 3) for third in thirds] + [-extreme, extreme]


def saved(lines):
    return "".join(f"{text}\n" for text in lines).encode()


def read(content, warn=None):
    """The whole file. Without `warn`, a warning fails the test."""
    content = content if isinstance(content, bytes) else saved(content)
    warnings = []
    file = parameters.read(parameters.sniff(content), io.BytesIO(content), "risk", warn or warnings.append)
    assert not warnings
    return file


def contents(file):
    """All of a file that can move an amount, in a form that can be compared."""
    return [
        (
            file.business_date,
            *(each.code, each.commodities, each.products, each.series, each.inter_spreads, each.conversions),
            [
                getattr(each.contracts, field).tolist()
                for field in ("series", "rights", "strikes", "arrays", "deltas", "prices")
            ],
        )
        for each in file.complexes
    ]
