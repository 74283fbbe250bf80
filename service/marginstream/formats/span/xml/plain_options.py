"""Reads plainly written options, nearly all of a file's bytes, without an event for each of their elements.

Anything else, be it a comment, an exponent, a fault or an option cut by the end of a block, is left to the parser,
which therefore gives every error.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from marginstream.formats.span.xml.elements import Option, OptionSeries, RiskArray
from marginstream.formats.span.xml.rows import (
    ABSENT,
    DELTA,
    DELTA_SCALE,
    LINE,
    PRICE,
    RATE_ID,
    RIGHT,
    STRIKE,
    VALUE_FACTOR,
    WIDTH,
)
from marginstream.formats.span.xml.schema import FIXED_DECIMALS, FIXED_DIGITS, Element, children
from marginstream.methods.span.files import RIGHTS, SCENARIO_COUNT
from marginstream.native.jit import kernel

Bytes = NDArray[np.uint8]
Wholes = NDArray[np.int64]

# What a kernel gives in place of an offset where the text is not plain.
_NOT_PLAIN = -1
_ARRAY_BYTES_MIN = SCENARIO_COUNT * len("<a>0</a>")
_TAG_BYTES_MAX = 9
_POWERS = 10 ** np.arange(FIXED_DECIMALS + 1)
_OPEN, _CLOSE, _SLASH, _POINT, _PLUS, _MINUS, _ZERO, _NINE, _LINE_FEED, _AMPERSAND = b"<>/.+-09\n&"
_CALL, _PUT = (ord(right) for right in RIGHTS[1:])
# Places in _TAGS. From _NOTES on they are of children that are passed over.
_OPT, _RA, _R, _A, _D, _O, _K, _P, _CVF, _SC, _NOTES = range(11)
_COLUMNS = np.array([-1, -1, RATE_ID, 0, DELTA, RIGHT, STRIKE, PRICE, VALUE_FACTOR, DELTA_SCALE])


def _tag(element: type[Element], attribute: str) -> str:
    return next(tag for tag, child in children(element).items() if child.attribute == attribute)


OPTION_TAG = _tag(OptionSeries, "options")
# Each name is packed into a number, seven bits a letter.
_TAGS = np.array(
    [
        sum(byte << 7 * place for place, byte in enumerate(reversed(tag.encode())))
        for tag in (
            OPTION_TAG,
            _tag(Option, "arrays"),
            *(_tag(RiskArray, attribute) for attribute in ("rate_id", "losses", "delta")),
            *(_tag(Option, attribute) for attribute in ("right", "strike", "price", "value_factor", "delta_scale")),
            *(_tag(Option, attribute) for attribute in ("id", "volatility")),
            *Option.IGNORED.split(),
        )
    ],
    np.int64,
)


def runs_of_options(block: bytes) -> Iterator[tuple[int, int, int, Wholes]]:
    """The start, end, count of line breaks and rows of each unbroken run of options."""
    room = len(block) // _ARRAY_BYTES_MIN + 2
    rows = np.empty((room, WIDTH), np.int64)
    runs = np.empty((room, 4), np.int64)
    # Every loop of the kernel stops at a zero byte.
    count = _find_runs(np.frombuffer(block + b"\0\0", np.uint8), len(block), rows, runs)
    first = 0
    for start, end, breaks, last in runs[:count].tolist():
        yield start, end, breaks, rows[first:last].copy()
        first = last


@kernel
def _find_runs(text: Bytes, size: int, rows: Wholes, runs: Wholes) -> int:
    count = row = at = 0
    while at < size:
        end, last = _option(text, at, rows, row) if text[at] == _OPEN else (_NOT_PLAIN, row)
        if end == _NOT_PLAIN:
            at += 1
            continue
        runs[count, 0], breaks = at, 0
        while end != _NOT_PLAIN:
            for index in range(row, last):
                rows[index, LINE] = breaks
            following = _after_blanks(text, end)
            for index in range(at, following):
                breaks += text[index] == _LINE_FEED
            at, row = following, last
            end, last = _option(text, at, rows, row)
        runs[count, 1], runs[count, 2], runs[count, 3] = at, breaks, row
        count += 1
    return count


@kernel
def _option(text: Bytes, at: int, rows: Wholes, first: int) -> tuple[int, int]:
    """Fills a row for each array of the option at `at`. Gives its end, and the next free row."""
    tag, closes, at = _next_tag(text, at)
    if tag != _OPT or closes:
        return _NOT_PLAIN, first
    row = first
    # How many losses the open array has; -1 outside one.
    losses = -1
    for column in range(DELTA, LINE):
        rows[row, column] = ABSENT
    while True:
        tag, closes, at = _next_tag(text, _after_blanks(text, at))
        if closes and tag == _OPT and losses < 0 and row > first:
            return at, row
        if closes and tag == _RA and losses == SCENARIO_COUNT:
            if ABSENT in (rows[row, DELTA], rows[row, RATE_ID], rows[row, RIGHT], rows[row, STRIKE]):
                break
            for column in range(DELTA, LINE):
                rows[row + 1, column] = ABSENT if column < PRICE else rows[row, column]
            row, losses = row + 1, -1
            continue
        if closes or tag <= _OPT:
            break
        if tag == _RA and losses < 0:
            losses = 0
            continue

        if losses < 0 and (tag >= _NOTES or tag == _D):
            while 31 < text[at] < 127 and text[at] != _OPEN and text[at] != _AMPERSAND:
                at += 1
        elif tag == _A and 0 <= losses < SCENARIO_COUNT:
            rows[row, losses], at = _fixed(text, at)
            losses += 1
        elif (tag in (_R, _D) and losses >= 0) or (_O <= tag < _NOTES and losses < 0 and row == first):
            if rows[row, _COLUMNS[tag]] != ABSENT:
                break
            if tag == _O:
                value, at = (1, at + 1) if text[at] == _CALL else (2, at + 1) if text[at] == _PUT else (0, _NOT_PLAIN)
            else:
                value, at = _whole(text, at) if tag == _R else _fixed(text, at)
            rows[row, _COLUMNS[tag]] = value
        else:
            break
        if at == _NOT_PLAIN:
            break
        ended, closes, at = _next_tag(text, at)
        if ended != tag or not closes:
            break
    return _NOT_PLAIN, first


@kernel
def _next_tag(text: Bytes, at: int) -> tuple[int, bool, int]:
    """The place in _TAGS of the tag at `at` (-1 for any other text), whether it closes, and its end."""
    if text[at] != _OPEN:
        return -1, False, at
    closes = text[at + 1] == _SLASH
    at += 2 if closes else 1
    name, last = 0, at + _TAG_BYTES_MAX
    while 64 < text[at] < 123 and at < last:
        name = name << 7 | text[at]
        at += 1
    if text[at] == _CLOSE:
        for place in range(len(_TAGS)):
            if _TAGS[place] == name:
                return place, closes, at + 1
    return -1, False, at


@kernel
def _after_blanks(text: Bytes, at: int) -> int:
    while text[at] == 32 or text[at] == _LINE_FEED or text[at] == 13 or text[at] == 9:
        at += 1
    return at


@kernel
def _whole(text: Bytes, start: int) -> tuple[int, int]:
    value, at = 0, start
    while _ZERO <= text[at] <= _NINE and at - start < FIXED_DIGITS:
        value = value * 10 + (text[at] - _ZERO)
        at += 1
    return value, at if at > start else _NOT_PLAIN


@kernel
def _fixed(text: Bytes, at: int) -> tuple[int, int]:
    negative = text[at] == _MINUS
    value, at = _whole(text, at + 1 if negative or text[at] == _PLUS else at)
    decimals = 0
    if at != _NOT_PLAIN and text[at] == _POINT:
        at += 1
        while _ZERO <= text[at] <= _NINE and decimals < FIXED_DECIMALS:
            value = value * 10 + (text[at] - _ZERO)
            at, decimals = at + 1, decimals + 1
    value *= _POWERS[FIXED_DECIMALS - decimals]
    return -value if negative else value, at
