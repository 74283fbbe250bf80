"""Reads the risk arrays (records 81 to 84). They are nearly all of a file, so numpy reads many lines at a time."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from marginstream.errors import InputError
from marginstream.formats.span.columns import Column, Text, Whole
from marginstream.formats.span.lines import Block
from marginstream.formats.span.u2.records import Array, FirstHalf, SecondHalf, WideFirstHalf, WideSecondHalf
from marginstream.methods.span.files import RIGHTS

Wholes = NDArray[np.int64]
Mask = NDArray[np.bool_]
H = TypeVar("H", "_Firsts", "_Seconds")

HALVES: tuple[type[FirstHalf | SecondHalf], ...] = (FirstHalf, SecondHalf, WideFirstHalf, WideSecondHalf)
_SERIES_COLUMNS = (Array.exchange, Array.product, Array.type, Array.futures_period, Array.option_period)
_BLANK = ord(" ")
_UNFLAGGED = -2


class SeriesKey(NamedTuple):
    exchange: str
    product: str
    type: str
    futures_period: str
    option_period: str


class _Firsts(NamedTuple):
    lines: Wholes
    # The three columns are the series, the right and the strike's digits.
    names: Wholes
    losses: Wholes
    # The first record's price counts only if it is flagged. Otherwise it is _UNFLAGGED here.
    long_prices: Wholes


class _Seconds(NamedTuple):
    lines: Wholes
    names: Wholes
    losses: Wholes
    deltas: Wholes
    prices: Wholes
    price_signs: Wholes
    strike_signs: Wholes
    # The two columns are the digits and the exponent.
    value_factors: Wholes


class Rows(NamedTuple):
    """The risk arrays, with a row for each contract. Strikes and prices are bare digits, and -1 is no price."""

    lines: Wholes
    series: Wholes
    rights: Wholes
    strikes: Wholes
    strike_signs: Wholes
    losses: Wholes
    deltas: Wholes
    prices: Wholes
    price_signs: Wholes
    value_factors: Wholes


def _of_type(block: Block, layout: type[Array]) -> Mask:
    text = np.frombuffer(block.text, np.uint8)
    return np.asarray((text[block.starts] == ord(layout.ID[0])) & (text[block.starts + 1] == ord(layout.ID[1])))


def array_lines(block: Block) -> Mask:
    return np.asarray(np.logical_or.reduce([_of_type(block, layout) for layout in HALVES]))


class _LineMatrix:
    """The lines of one record type in a block, padded and transposed so that each column is contiguous."""

    def __init__(self, block: Block, chosen: Mask, layout: type[Array], name: str) -> None:
        self._layout = layout
        self._name = name
        self.lines = block.numbers[chosen]
        width = layout.width()
        text = np.frombuffer(block.text + bytes(width), np.uint8)
        self._columns = np.ascontiguousarray(sliding_window_view(text, width)[block.starts[chosen]].T)
        lengths = block.lengths[chosen]
        for column in range(int(lengths.min()), width):
            self._columns[column, lengths <= column] = _BLANK

    def record(self, row: int, place: int = 0) -> Array:
        return self._layout(self._columns[:, row].tobytes().decode("latin-1"), self._name, int(self.lines[row]), place)

    def characters(self, column: Column[object], place: int = 0) -> NDArray[np.uint8]:
        start = column.first - 1 + column.every * place
        return self._columns[start : start + column.width]

    def blank(self, column: Column[object]) -> Mask:
        return np.asarray((self.characters(column) == _BLANK).all(axis=0))

    def whole(self, column: Whole, place: int = 0) -> Wholes:
        characters = self.characters(column, place)
        digits = characters - np.uint8(ord("0"))
        if digits.max() > 9:
            blanks = characters == _BLANK
            bad = ((digits > 9) & ~blanks).any(axis=0) | (blanks[1:] & ~blanks[:-1]).any(axis=0)
            self._refuse_any(bad | blanks[-1] if column.required else bad, column, place)
            digits[blanks] = 0
        numbers = np.zeros(len(self.lines), np.int64)
        for digit in digits:
            numbers *= 10
            numbers += digit
        return numbers

    def choice(self, column: Text, meanings: dict[str, int], place: int = 0) -> Wholes:
        table = np.full(256, -9)
        table[[ord(character) for character in meanings]] = list(meanings.values())
        chosen: Wholes = table[self.characters(column, place)[0]]
        self._refuse_any(chosen == -9, column, place)
        return chosen

    def sign(self, column: Text, place: int = 0) -> Wholes:
        return self.choice(column, {" ": 1, "+": 1, "-": -1}, place)

    def by_runs(self, columns: tuple[Column[object], ...], read: Callable[[Array], int]) -> Wholes:
        """Returns `read` of each line, but calls it only once for each different text in these columns."""
        characters = np.concatenate([self.characters(column) for column in columns])
        starts = np.flatnonzero(np.r_[True, (characters[:, 1:] != characters[:, :-1]).any(axis=0)])
        known: dict[bytes, int] = {}
        numbers = []
        for row in starts.tolist():
            key = characters[:, row].tobytes()
            if key not in known:
                known[key] = read(self.record(row))
            numbers.append(known[key])
        return np.repeat(numbers, np.diff(starts, append=len(self.lines)))

    def _refuse_any(self, bad: Mask, column: Column[object], place: int) -> None:
        if bad.any():
            record = self.record(int(np.argmax(bad)), place)
            column.read(record)
            raise record.error(column, f"{column.raw(record)!r} cannot be read")


class Arrays:
    """Collects the two halves of each risk array."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._firsts: list[_Firsts] = []
        self._seconds: list[_Seconds] = []
        self.series: dict[SeriesKey, int] = {}
        self.line_count = 0

    def take(self, block: Block) -> None:
        for layout in HALVES:
            chosen = _of_type(block, layout)
            if chosen.any():
                matrix = _LineMatrix(block, chosen, layout, self._name)
                self.line_count += len(matrix.lines)
                if issubclass(layout, FirstHalf):
                    self._firsts.append(self._first_halves(matrix, layout))
                else:
                    self._seconds.append(self._second_halves(matrix, layout))

    def _series_number(self, record: Array) -> int:
        return self.series.setdefault(SeriesKey(*(column.read(record) for column in _SERIES_COLUMNS)), len(self.series))

    def _names_and_losses(self, matrix: _LineMatrix, layout: type[FirstHalf | SecondHalf]) -> tuple[Wholes, Wholes]:
        names = (
            matrix.by_runs(_SERIES_COLUMNS, self._series_number),
            matrix.choice(layout.right, {right or " ": place for place, right in enumerate(RIGHTS)}),
            matrix.whole(layout.strike),
        )
        places = range(layout.loss.times)
        losses = [matrix.whole(layout.loss, place) * matrix.sign(layout.loss_sign, place) for place in places]
        return np.column_stack(names), np.column_stack(losses)

    def _first_halves(self, matrix: _LineMatrix, layout: type[FirstHalf]) -> _Firsts:
        flagged = matrix.choice(layout.long_price_flag, {" ": 0, "N": 0, "Y": 1}).astype(bool)
        prices = np.where(flagged, _prices(matrix, layout.long_price), _UNFLAGGED)
        return _Firsts(matrix.lines, *self._names_and_losses(matrix, layout), prices)

    def _second_halves(self, matrix: _LineMatrix, layout: type[SecondHalf]) -> _Seconds:
        exponents = matrix.by_runs((layout.value_factor_exponent,), layout.value_factor_exponent.read)
        return _Seconds(
            matrix.lines,
            *self._names_and_losses(matrix, layout),
            matrix.whole(layout.delta) * matrix.sign(layout.delta_sign),
            _prices(matrix, layout.price),
            matrix.sign(layout.price_sign),
            matrix.sign(layout.strike_sign),
            np.column_stack([matrix.whole(layout.value_factor), exponents]),
        )

    def rows(self) -> Rows:
        """Pairs the halves into rows. It can be called once, because it frees them as it goes."""
        if not self._firsts or not self._seconds:
            if self._firsts or self._seconds:
                self._refuse_unpaired(int((self._firsts or self._seconds)[0].lines[0]))
            raise InputError("the file has no risk array, so it may be cut short", self._name)
        firsts, seconds = _joined(self._firsts), _joined(self._seconds)
        count = min(len(firsts.lines), len(seconds.lines))
        bad = (firsts.names[:count] != seconds.names[:count]).any(axis=1) | (
            firsts.lines[:count] > seconds.lines[:count]
        )
        if bad.any() or len(firsts.lines) != len(seconds.lines):
            row = int(np.argmax(bad)) if bad.any() else count
            self._refuse_unpaired(min(int(lines[row]) for lines in (firsts.lines, seconds.lines) if row < len(lines)))
        series, rights, strikes = firsts.names.T
        return Rows(
            firsts.lines,
            series,
            rights,
            strikes,
            seconds.strike_signs,
            np.hstack([firsts.losses, seconds.losses]),
            seconds.deltas,
            np.where(firsts.long_prices == _UNFLAGGED, seconds.prices, firsts.long_prices),
            seconds.price_signs,
            seconds.value_factors,
        )

    def _refuse_unpaired(self, line: int) -> NoReturn:
        cause = "half of a risk array is missing: each 81 or 83 needs an 82 or 84 of the same contract after it"
        raise InputError(cause, self._name, line, "record type")


def _prices(matrix: _LineMatrix, column: Whole) -> Wholes:
    """Reads prices. A field that is blank or all nines has no price, and gives -1."""
    digits = matrix.whole(column)
    return np.where(matrix.blank(column) | (digits == 10**column.width - 1), -1, digits)


def _joined(parts: list[H]) -> H:
    joined = type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))
    parts.clear()
    if (np.diff(joined.lines) > 0).all():
        return joined
    order = np.argsort(joined.lines)
    return type(joined)(*(column[order] for column in joined))
