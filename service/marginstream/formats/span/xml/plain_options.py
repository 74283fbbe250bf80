"""Reads the options that are written in the usual way, which are nearly all of a file's bytes, in a kernel.

A file of 50 MB loads in about a second this way. lxml takes four times as long merely to hand over the same values,
and the XML parser's own events take twenty. The kernel refuses nothing. An option with anything unusual in it, such as
a comment, an exponent or a fault, or one that the end of a block cuts, is left to the parser, which gives every error.
"""

from collections.abc import Iterator

import numpy as np
from numba import int64
from numpy.typing import NDArray

from marginstream.formats.span.xml import columns
from marginstream.formats.span.xml.columns import ABSENT, LINE, PRICE, RIGHT, STRIKE
from marginstream.formats.span.xml.elements import Option
from marginstream.formats.span.xml.schema import FIXED_DECIMALS, FIXED_DIGITS
from marginstream.methods.span.files import RIGHTS, SCENARIO_COUNT
from marginstream.native.jit import kernel

Text = NDArray[np.uint8]
Integers = NDArray[np.int64]

# A kernel returns this in place of an offset where the text is not written in the usual way.
_UNUSUAL = -1
_ARRAY_BYTES_MIN = SCENARIO_COUNT * len("<a>0</a>")
_TAG_BYTES_MAX = 9
_OPEN, _CLOSE, _SLASH, _POINT, _PLUS, _MINUS, _ZERO, _NINE, _AMPERSAND = b"<>/.+-09&"
_SPACE, _TAB, _LINE_FEED, _CALL, _PUT = b" \t\nCP"
_CALL_RIGHT, _PUT_RIGHT = RIGHTS.index("C"), RIGHTS.index("P")

# Tags are numbered from 1 in this order, and a closing tag has the negative number. Those from d on move no amount
# when they are children of an option.
_TAG_NAMES = f"opt ra r a o k p cvf sc d cId v {Option.IGNORED}".split()
_OPT, _RA, _R, _A, _O, _K, _P, _CVF, _SC, _D = range(1, 11)
# Each name is packed into one number, at seven bits a letter, so that it is compared in one step.
_PACKED_TAGS = np.array([sum(ord(c) << 7 * place for place, c in enumerate(reversed(tag))) for tag in _TAG_NAMES])
# These are the columns for the tags o to sc, and the tags and columns of a risk array's children in their order.
_OPTION_COLUMNS = np.array([RIGHT, STRIKE, PRICE, columns.VALUE_FACTOR, columns.DELTA_SCALE])
_ARRAY_TAGS = np.array([_R, *[_A] * SCENARIO_COUNT, _D])
_ARRAY_COLUMNS = np.array([columns.RATE_ID, *range(SCENARIO_COUNT), columns.DELTA])


def runs_of_options(block: str) -> Iterator[tuple[int, int, Integers]]:
    """Yields the start, the end and the rows of each unbroken run of options. Lines count from the run's start."""
    rows_max = len(block) // _ARRAY_BYTES_MIN + 2
    rows, runs = np.empty((rows_max, columns.WIDTH), np.int64), np.empty((rows_max, 3), np.int64)
    # The zero byte at the end stops every loop of the kernels.
    run_count = _find_runs(np.frombuffer(block.encode("latin-1", "replace") + b"\0", np.uint8), rows, runs)
    first_row = 0
    for start, end, next_row in runs[:run_count].tolist():
        yield start, end, rows[first_row:next_row].copy()
        first_row = next_row


@kernel
def _find_runs(text: Text, rows: Integers, runs: Integers) -> int:
    """Fills `runs` with the start, the end and the next free row of each run, and returns how many there are."""
    # numba would compile each kernel once more for a literal 0.
    run_count = row = at = line = int64(0)
    while at < len(text):
        end, next_row = _read_option(text, at, rows, row) if text[at] == _OPEN else (_UNUSUAL, row)
        if end == _UNUSUAL:
            at += 1
            continue
        if not run_count or runs[run_count - 1, 1] != at:
            runs[run_count, 0] = at
            run_count, line = run_count + 1, int64(0)
        for own_row in range(row, next_row):
            rows[own_row, LINE] = line
        for offset in range(at, end):
            line += text[offset] == _LINE_FEED
        runs[run_count - 1, 1], runs[run_count - 1, 2] = at, row = end, next_row
    return int(run_count)


@kernel
def _read_option(text: Text, at: int, rows: Integers, first_row: int) -> tuple[int, int]:
    """Fills a row for each risk array of the option at `at`. Returns where the next tag starts, and the next row."""
    tag, at = _read_tag(text, at)
    if tag != _OPT:
        return _UNUSUAL, first_row
    for column in range(PRICE, LINE):
        rows[first_row, column] = ABSENT
    row = first_row
    while at != _UNUSUAL:
        tag, at = _read_tag(text, at)
        if tag == _RA:
            at, row = _read_array(text, at, rows, row), row + 1
        elif _O <= tag <= _SC and rows[first_row, _OPTION_COLUMNS[tag - _O]] == ABSENT:
            rows[first_row, _OPTION_COLUMNS[tag - _O]], at = _read_value(text, at, tag)
        elif tag >= _D:
            while _SPACE <= text[at] < 127 and text[at] != _OPEN and text[at] != _AMPERSAND:
                at += 1
            closing, at = _read_tag(text, at)
            at = at if closing == -tag else _UNUSUAL
        elif tag == -_OPT and row > first_row and rows[first_row, RIGHT] != ABSENT != rows[first_row, STRIKE]:
            for later_row in range(first_row + 1, row):
                for column in range(PRICE, LINE):
                    rows[later_row, column] = rows[first_row, column]
            return _after_blanks(text, at), row
        else:
            break
    return _UNUSUAL, first_row


@kernel
def _read_array(text: Text, at: int, rows: Integers, row: int) -> int:
    for child in range(len(_ARRAY_TAGS)):
        tag, at = _read_tag(text, at)
        if tag != _ARRAY_TAGS[child]:
            return _UNUSUAL
        rows[row, _ARRAY_COLUMNS[child]], at = _read_value(text, at, tag)
        if at == _UNUSUAL:
            return _UNUSUAL
    tag, at = _read_tag(text, at)
    return at if tag == -_RA else _UNUSUAL


@kernel
def _read_value(text: Text, at: int, tag: int) -> tuple[int, int]:
    """Reads a right, a rate id or a `Fixed` number, and the closing tag after it."""
    value, sign = 0, 1
    if tag == _O:
        if text[at] != _CALL and text[at] != _PUT:
            return 0, _UNUSUAL
        value, at = _CALL_RIGHT if text[at] == _CALL else _PUT_RIGHT, at + 1
    else:
        if tag != _R and (text[at] == _MINUS or text[at] == _PLUS):
            sign, at = -1 if text[at] == _MINUS else 1, at + 1
        first = at
        while _ZERO <= text[at] <= _NINE and at - first < FIXED_DIGITS:
            value, at = value * 10 + (text[at] - _ZERO), at + 1
        if at == first:
            return 0, _UNUSUAL
        if tag != _R:
            has_point = text[at] == _POINT
            at += has_point
            for _ in range(FIXED_DECIMALS):
                value *= 10
                if has_point and _ZERO <= text[at] <= _NINE:
                    value, at = value + (text[at] - _ZERO), at + 1
    closing, at = _read_tag(text, at)
    return sign * value, at if closing == -tag else _UNUSUAL


@kernel
def _read_tag(text: Text, at: int) -> tuple[int, int]:
    """Returns the number of the next tag, or 0 for any other text, and where it ends."""
    at = _after_blanks(text, at)
    if text[at] != _OPEN:
        return 0, at
    closes = text[at + 1] == _SLASH
    first = at = at + 1 + closes
    packed = 0
    while 64 < text[at] < 123 and at - first < _TAG_BYTES_MAX:
        packed, at = packed << 7 | text[at], at + 1
    if text[at] == _CLOSE:
        for index in range(len(_PACKED_TAGS)):
            if _PACKED_TAGS[index] == packed:
                return -index - 1 if closes else index + 1, at + 1
    return 0, at


@kernel
def _after_blanks(text: Text, at: int) -> int:
    while text[at] == _SPACE or text[at] == _LINE_FEED or text[at] == _TAB:
        at += 1
    return at
