"""Reads the millions of scenario rows of a BPF or an SPF, which would take minutes to parse one by one in Python.

The scanner takes lines that are exactly what is expected next, and stops at any other. It refuses nothing: a line that
it does not take goes to the layout's parser, which alone says what is valid.
"""

import numpy as np
from numba import int64
from numpy.typing import NDArray

from marginstream.formats.jscc.fields import DELTA_DECIMALS, DELTA_DIGITS
from marginstream.messages.limits import PARAMETER_LINE_BYTES_MAX
from marginstream.native.jit import kernel

Text = NDArray[np.uint8]

_LF, _CR, _QUOTE, _COMMA, _MINUS, _POINT, _ZERO, _NINE = b'\n\r",-.09'
_INT32_MAX = 2**31 - 1
_INT32_DIGITS = 10


@kernel
def _digits(text: Text, at: int, number: int) -> tuple[int, int]:
    """Appends the digits from `at` to `number`, and returns where they end. The caller checks how many there were."""
    while _ZERO <= text[np.uint64(at)] <= _NINE:
        number = number * 10 + (text[np.uint64(at)] - _ZERO)
        at += 1
    return at, number


@kernel
def _differs(text: Text, at: int, expected: Text, start: int, end: int) -> bool:
    """Compares the text from `at` with `expected[start:end]`."""
    if at + end - start >= len(text):
        return True
    difference = 0
    for offset in range(end - start):
        # An unsigned index spares numba its test for a negative one, so that it can compare many bytes at a time.
        difference |= text[np.uint64(at + offset)] ^ expected[np.uint64(start + offset)]
    return difference != 0


@kernel
def scan(
    text: Text,
    prefix: Text,
    key_text: Text,
    key_starts: NDArray[np.int64],
    columns: NDArray[np.int32],
    values: NDArray[np.int32],
    deltas: NDArray[np.int64],
) -> tuple[int, int]:
    """Takes one line for each of `columns`, and returns how many lines and how many bytes it took.

    A line must hold `prefix`, the scenario key of its column, a value and, unless `deltas` is empty, a delta.
    `text` must end in a line feed, which stops every loop.
    """
    # numba would compile each helper once more for a literal 0, so zeros are passed as int64(0).
    line = int64(0)
    for taken in range(len(columns)):
        key_start, key_end = key_starts[columns[taken]], key_starts[columns[taken] + 1]
        at = line + len(prefix)
        if _differs(text, line, prefix, int64(0), len(prefix)) or _differs(text, at, key_text, key_start, key_end):
            return taken, line
        at += key_end - key_start

        negative = text[at] == _MINUS
        first = at + negative
        at, value = _digits(text, first, int64(0))
        if not 0 < at - first <= _INT32_DIGITS or value > _INT32_MAX:
            return taken, line
        values[taken] = -value if negative else value

        if len(deltas):
            if text[at] != _COMMA:
                return taken, line
            negative = text[at + 1] == _MINUS
            first = at + 1 + negative
            point, delta = _digits(text, first, int64(0))
            at, decimals = point, 0
            if text[point] == _POINT:
                at, delta = _digits(text, point + 1, delta)
                decimals = at - point - 1
            if not 0 < point - first <= DELTA_DIGITS or decimals > DELTA_DECIMALS:
                return taken, line
            for _ in range(DELTA_DECIMALS - decimals):
                delta *= 10
            deltas[taken] = -delta if negative else delta

        # Further columns are ignored, unless they have a quote, which the parser must check.
        if text[at] == _COMMA:
            while text[at] != _LF and text[at] != _CR and text[at] != _QUOTE:
                at += 1
        if text[at] == _CR:
            at += 1
        if text[at] != _LF or at - line >= PARAMETER_LINE_BYTES_MAX:
            return taken, line
        line = at + 1
    return len(columns), line
