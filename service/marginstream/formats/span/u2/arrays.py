"""Reads the risk arrays (records 81 to 84). They are nearly all of a file, so numpy reads their numbers in batches."""

from collections import defaultdict, deque
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.errors import InputError
from marginstream.formats.span.columns import Column, Text, Whole
from marginstream.formats.span.u2 import records
from marginstream.formats.span.u2.records import Array, FirstHalf, SecondHalf, SeriesKey
from marginstream.formats.span.values import OPTION_TYPES
from marginstream.methods.span.files import RIGHTS

Wholes = NDArray[np.int64]
Mask = NDArray[np.bool_]

FIRST_HALVES = {layout.ID: layout for layout in (FirstHalf, records.WideFirstHalf)}
SECOND_HALVES = {layout.ID: layout for layout in (SecondHalf, records.WideSecondHalf)}
BATCH_ROWS = 8192

# Both halves name the contract in these columns. Those before the strike name its series and right.
_CONTRACT = slice(2, Array.strike.end)
_SERIES = slice(2, Array.option_period.end)
_FACTORS = {
    kind: slice(half.value_factor.first - 1, half.value_factor_exponent.end) for kind, half in SECOND_HALVES.items()
}
_WIDTH = records.WideSecondHalf.width()
_BLANK = ord(" ")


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


class Arrays:
    """Pairs the two halves of each risk array of one exchange complex."""

    def __init__(self, name: str) -> None:
        # An option that has a value factor of its own is in a series of its own, so the factor is part of the key.
        self.series: dict[tuple[SeriesKey, Decimal | None], int] = {}
        self._name = name
        self._series_and_rights: dict[tuple[str, str], tuple[int, int]] = {}
        # These are the text and the line of each first half whose second is still to come.
        self._unpaired: deque[tuple[str, int]] = deque()
        # There is a batch for each pair of record types. An entry has both halves, then the series and the right.
        self._batches: dict[str, list[tuple[str, int, str, int, int, int]]] = defaultdict(list)
        self._read: list[Rows] = []

    def add(self, text: str, line: int) -> None:
        if (kind := text[:2]) in FIRST_HALVES:
            self._unpaired.append((text[:_WIDTH], line))
            return
        if not self._unpaired:
            raise self._half_missing(line)
        (first, first_line), second = self._unpaired.popleft(), text[:_WIDTH]
        if first[_CONTRACT] != second[_CONTRACT] and self._contract(first, first_line) != self._contract(second, line):
            raise self._half_missing(first_line)
        key = first[_SERIES], second[_FACTORS[kind]]
        if key not in self._series_and_rights:
            halves = Array(first, self._name, first_line), SECOND_HALVES[kind](second, self._name, line)
            self._series_and_rights[key] = self._series_and_right(*halves)
        batch = self._batches[first[:2] + kind]
        batch.append((first, first_line, second, line, *self._series_and_rights[key]))
        if len(batch) == BATCH_ROWS:
            self._read_batches()

    def rows(self) -> Rows:
        """Returns the rows in the file's order. It can be called once, because it frees the batches."""
        self._read_batches()
        if self._unpaired:
            raise self._half_missing(self._unpaired[0][1])
        rows = Rows(*map(np.concatenate, zip(*self._read, strict=True)))
        self._read.clear()
        order = np.argsort(rows.lines)
        return Rows(*(column[order] for column in rows))

    def is_empty(self) -> bool:
        return not (self.series or self._unpaired)

    def _contract(self, text: str, line: int) -> tuple[object, ...]:
        record = Array(text, self._name, line)
        return records.series_key(record), record.right, record.strike

    def _series_and_right(self, first: Array, second: SecondHalf) -> tuple[int, int]:
        if (first.type in OPTION_TYPES) != bool(first.right):
            raise InputError("an option needs C or P, and no other contract may", self._name, first.line, "right")
        factor = second.value_factor.scaleb(second.value_factor_exponent - records.VALUE_FACTOR_DECIMALS)
        key = records.series_key(first), factor if factor and first.right else None
        return self.series.setdefault(key, len(self.series)), RIGHTS.index(first.right)

    def _read_batches(self) -> None:
        for kinds, batch in self._batches.items():
            first_texts, first_lines, second_texts, second_lines, series, rights = zip(*batch, strict=True)
            first, second = FIRST_HALVES[kinds[:2]], SECOND_HALVES[kinds[2:]]
            firsts = _Batch(first_texts, first_lines, first, self._name)
            seconds = _Batch(second_texts, second_lines, second, self._name)
            losses = [
                half.whole(layout.loss, place) * half.sign(layout.loss_sign, place)
                for half, layout in ((firsts, first), (seconds, second))
                for place in range(layout.loss.times)
            ]
            # The first record's price counts only if it is flagged.
            flagged = firsts.choice(first.long_price_flag, {" ": 0, "N": 0, "Y": 1})
            rows = Rows(
                np.array(first_lines),
                np.array(series),
                np.array(rights),
                firsts.whole(first.strike),
                seconds.sign(second.strike_sign),
                np.column_stack(losses),
                seconds.whole(second.delta) * seconds.sign(second.delta_sign),
                np.where(flagged, firsts.price(first.long_price), seconds.price(second.price)),
                seconds.sign(second.price_sign),
            )
            self._read.append(rows)
        self._batches.clear()

    def _half_missing(self, line: int) -> InputError:
        cause = "half of a risk array is missing: each 81 or 83 needs an 82 or 84 of the same contract after it"
        return InputError(cause, self._name, line, "record type")


class _Batch:
    """Lines of one record type, padded and transposed so that each column of characters is contiguous."""

    def __init__(self, texts: tuple[str, ...], lines: tuple[int, ...], layout: type[Array], name: str) -> None:
        self._record: Callable[[int], Array] = lambda row: layout(texts[row], name, lines[row])
        padded = "".join([text.ljust(_WIDTH) for text in texts]).encode("latin-1", "replace")
        self._columns = np.frombuffer(padded, np.uint8).reshape(-1, _WIDTH).T.copy()

    def whole(self, column: Whole, place: int = 0) -> Wholes:
        characters = self._columns[column.span(place)]
        digits = characters - np.uint8(ord("0"))
        if digits.max() > 9:
            blanks = characters == _BLANK
            bad = ((digits > 9) & ~blanks).any(axis=0) | (blanks[1:] & ~blanks[:-1]).any(axis=0)
            self._refuse_any(bad | blanks[-1] if column.required else bad, column, place)
            digits[blanks] = 0
        return 10 ** np.arange(column.width)[::-1] @ digits

    def price(self, column: Whole) -> Wholes:
        """Reads prices. A field that is blank or all nines has no price, and gives -1."""
        digits, blank = self.whole(column), (self._columns[column.span()] == _BLANK).all(axis=0)
        return np.where(blank | (digits == 10**column.width - 1), -1, digits)

    def choice(self, column: Text, meanings: dict[str, int], place: int = 0) -> Wholes:
        table = np.full(256, -9)
        table[list(map(ord, meanings))] = list(meanings.values())
        chosen: Wholes = table[self._columns[column.span(place)][0]]
        self._refuse_any(chosen == -9, column, place)
        return chosen

    def sign(self, column: Text, place: int = 0) -> Wholes:
        return self.choice(column, {" ": 1, "+": 1, "-": -1}, place)

    def _refuse_any(self, bad: Mask, column: Column[object], place: int) -> None:
        if bad.any():
            record = self._record(int(np.argmax(bad))).at(place)
            # The column's own parser gives the exact cause.
            column.read(record)
            raise record.error(column, f"{column.raw(record)!r} cannot be read")
