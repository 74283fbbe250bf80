"""The fast path for scenario rows: it takes lines that are exactly what is expected next, and stops at any other.

It refuses nothing. A line that it does not take goes to the layout's parser, which alone says what is valid.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from marginstream.formats.jscc.fields import DELTA_DECIMALS, DELTA_DIGITS
from marginstream.messages.limits import PARAMETER_LINE_BYTES_MAX
from marginstream.methods.jit import inline, kernel

Text = NDArray[np.uint8]

_LF, _CR, _QUOTE, _COMMA, _MINUS, _POINT, _ZERO, _NINE = b'\n\r",-.09'
_INT32_MAX = 2**31 - 1
_INT32_DIGITS = 10


def _load_word(_context: Any, text: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        word = context.get_value_type(types.uint64)
        return builder.load(builder.bitcast(builder.gep(first, [arguments[1]]), word.as_pointer()), align=1)

    return types.uint64(text, types.int64), generate


# The eight bytes from `at`, the first in the lowest place. numba has no unaligned load of its own.
_word = intrinsic(_load_word)


@inline
def _same(text: Text, at: int, expected: Text, start: int, length: int) -> bool:
    while length > 8:
        if _word(text, at) != _word(expected, start):
            return False
        at, start, length = at + 8, start + 8, length - 8
    return bool((_word(text, at) ^ _word(expected, start)) << np.uint64(64 - 8 * length) == 0)


@inline
def _digits(text: Text, at: int, number: int) -> tuple[int, int]:
    """Where the digits from `at` end, and `number` with them appended. The caller checks that they were few enough."""
    while _ZERO <= text[np.uint64(at)] <= _NINE:
        number = number * 10 + (text[np.uint64(at)] - _ZERO)
        at += 1
    return at, number


@kernel
def scan(
    text: Text,
    position: int,
    end: int,
    prefix: Text,
    prefix_length: int,
    key_text: Text,
    key_starts: NDArray[np.int64],
    columns: NDArray[np.int32],
    values: NDArray[np.int32],
    deltas: NDArray[np.int64],
) -> tuple[int, int]:
    """Takes lines of `prefix`, the key of the next of `columns`, a value and, if there is room for them, a delta.

    Returns how many it took and where the next line starts. `text[end - 1]` is a line feed, which no prefix or key
    holds, so no loop runs past it; each text has a word of padding.
    """
    for taken in range(len(columns)):
        if position == end or not _same(text, position, prefix, 0, prefix_length):
            return taken, position
        at = position + prefix_length
        key_start = key_starts[columns[taken]]
        key_length = key_starts[columns[taken] + 1] - key_start
        if not _same(text, at, key_text, key_start, key_length):
            return taken, position
        at += key_length

        negative = text[np.uint64(at)] == _MINUS
        first = at + negative
        at, value = _digits(text, first, 0)
        if not 0 < at - first <= _INT32_DIGITS or value > _INT32_MAX:
            return taken, position
        values[taken] = -value if negative else value

        if len(deltas):
            if text[at] != _COMMA:
                return taken, position
            negative = text[at + 1] == _MINUS
            first = at + 1 + negative
            point, delta = _digits(text, first, 0)
            at, decimals = point, 0
            if text[point] == _POINT:
                at, delta = _digits(text, point + 1, delta)
                decimals = at - point - 1
            if not 0 < point - first <= DELTA_DIGITS or decimals > DELTA_DECIMALS:
                return taken, position
            for _ in range(DELTA_DECIMALS - decimals):
                delta *= 10
            deltas[taken] = -delta if negative else delta

        if text[np.uint64(at)] == _COMMA:
            while text[at] != _LF and text[at] != _CR and text[at] != _QUOTE:
                at += 1
        at += text[np.uint64(at)] == _CR
        if text[np.uint64(at)] != _LF or at - position >= PARAMETER_LINE_BYTES_MAX:
            return taken, position
        position = at + 1
    return len(columns), position
