"""Gathers HSPL, ASPL or UNITPL rows, in any order, into one matrix for each set of scenarios."""

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.fields import DELTA_DECIMALS
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.formats.jscc.scanner import scan
from marginstream.methods.var.files import ScenarioKey, ScenarioTable

_SCAN_ROWS_MAX = 4096
_INT32 = range(-(2**31) + 1, 2**31)

Places = NDArray[np.int64]


def scenario_name(key: ScenarioKey) -> str:
    return f"{key[1]} ({key[0]})" if key[0] else key[1]


class _Member(NamedTuple):
    """An instrument of a table. Among all the values that were read, its own are at `start + places`."""

    code: str
    start: int
    places: Places


class ScenarioRows:
    """Collects the rows of one record type.

    Values are kept in file order. A *run* is a number of consecutive lines of one instrument, and its *order* is the
    sequence of its scenarios. A run usually has the order of the run before it. It then shares that order, and the
    scanner, which knows what each line should say, can take its lines.
    """

    def __init__(self, record: layouts.Record, lines: Lines) -> None:
        self.record = record
        self._lines = lines
        self._text = np.frombuffer(lines.buffer, np.uint8)
        self._typed = layouts.SCENARIO_TYPE in record.fields
        self._with_deltas = layouts.SCENARIO_DELTA in record.fields
        self._rows: dict[str, int] = {}
        self._columns: dict[ScenarioKey, int] = {}
        # Each scenario has a column. This holds the columns' keys end to end, as a line writes them.
        self._key_text = bytearray()
        self._key_starts = array("q", [0])
        # This holds the orders end to end, as columns. The latest starts at `_order_start`.
        self._orders = array("i")
        self._order_start = 0
        # Each run has four numbers here: its instrument's row, where its values start, where its order starts, and its
        # first line.
        self._runs = array("q")
        self._values = array("i")
        self._deltas = array("q")
        # A value that does not fit in 32 bits is kept here, after its place in `_values`.
        self._wide_values = array("q")
        self._scanned_values = np.empty(_SCAN_ROWS_MAX, np.int32)
        self._scanned_deltas = np.empty(_SCAN_ROWS_MAX if self._with_deltas else 0, np.int64)
        self.first_lines: dict[str, int] = {}
        self.last_code = ""
        self.last_line = 0

    def add(self, fields: Sequence[Any]) -> None:
        """Takes the line just parsed, and as many after it as carry on in the usual order."""
        code, scenario_id, *rest = fields
        key = (rest.pop(0) if self._typed else "", scenario_id)
        line = self._lines.number
        if code != self.last_code or line != self.last_line + 1:
            row = self._rows.setdefault(code, len(self._rows))
            self.first_lines.setdefault(code, line)
            self._runs.extend((row, len(self._values), self._order_start, line))
            self.last_code = code
        self._follow_order(self._column(key))
        if rest[0] not in _INT32:
            self._wide_values.extend((len(self._values), rest[0]))
            rest[0] = 0
        self._values.append(rest[0])
        self._deltas.extend(rest[1:])
        self._scan(f"{self.record.id},{self.record.name},{code},".encode())
        self.last_line = self._lines.number

    def _column(self, key: ScenarioKey) -> int:
        column = self._columns.get(key)
        if column is None:
            column = self._columns[key] = len(self._columns)
            self._key_text += (",".join(filter(None, reversed(key))) + ",").encode()
            self._key_starts.append(len(self._key_text))
        return column

    def _next_in_order(self) -> int:
        return self._order_start + len(self._values) - self._runs[-3]

    def _follow_order(self, column: int) -> None:
        """Records that the current run has this scenario next, which may depart from the order that it shares."""
        place = self._next_in_order()
        if place < len(self._orders):
            if self._orders[place] == column:
                return
            # Earlier runs need their order as it is, so this one goes on in a copy.
            so_far = self._orders[self._order_start : place]
            self._order_start = self._runs[-2] = len(self._orders)
            self._orders.extend(so_far)
        self._orders.append(column)

    def _scan(self, prefix: bytes) -> None:
        lines = self._lines
        while (place := self._next_in_order()) < len(self._orders) and lines.fill():
            taken, size = scan(
                self._text[lines.position : lines.end],
                np.frombuffer(prefix, np.uint8),
                np.frombuffer(self._key_text, np.uint8),
                np.frombuffer(self._key_starts, np.int64),
                np.frombuffer(self._orders, np.int32)[place : place + _SCAN_ROWS_MAX],
                self._scanned_values,
                self._scanned_deltas,
            )
            lines.position += size
            lines.number += taken
            self._values.frombytes(self._scanned_values[:taken].tobytes())
            if self._with_deltas:
                self._deltas.frombytes(self._scanned_deltas[:taken].tobytes())
            if lines.position < lines.end and taken < _SCAN_ROWS_MAX:
                return

    def tables(self) -> tuple[ScenarioTable, ...]:
        """Builds the tables once all rows are in. Scenarios are sorted, so the order of the lines changes nothing."""
        keys = sorted(self._columns, key=lambda key: (key[0], len(key[1]), key[1]))
        values: NDArray[Any] = np.frombuffer(self._values, np.int32)
        if self._wide_values:
            values = values.astype(np.int64)
            values[self._wide_values[0::2]] = self._wide_values[1::2]
        tables = []
        for ranks, members in self._members(keys).items():
            matrix = _gather(values, members)
            if self._wide_values and int(np.abs(matrix).max()) in _INT32:
                matrix = matrix.astype(np.int32)
            deltas, decimals = None, 0
            if self._with_deltas:
                deltas, decimals = _fewest_decimals(_gather(np.frombuffer(self._deltas, np.int64), members))
            own_keys = tuple(keys[rank] for rank in np.frombuffer(ranks, np.int32))
            tables.append(ScenarioTable(own_keys, tuple(member.code for member in members), matrix, deltas, decimals))
        return tuple(tables)

    def _members(self, keys: list[ScenarioKey]) -> dict[bytes, list[_Member]]:
        """Groups the instruments by their set of scenarios, which is given as the bytes of its places in `keys`."""
        ranks = np.argsort([self._columns[key] for key in keys]).astype(np.int32)[np.frombuffer(self._orders, np.int32)]
        rows, starts, order_starts, first_lines = np.frombuffer(self._runs, np.int64).reshape(-1, 4).T
        lengths = np.diff(starts, append=len(self._values))
        by_row = np.argsort(rows, kind="stable")
        bounds = [0, *np.cumsum(np.bincount(rows)).tolist()]

        def arrange(code: str, own: Places) -> tuple[bytes, Places]:
            """Sorts an instrument's scenarios, and returns them with the places of their values. Refuses a repeat."""
            run = np.repeat(own, lengths[own])
            step = np.arange(len(run)) - np.repeat(np.cumsum(lengths[own]) - lengths[own], lengths[own])
            found = ranks[order_starts[run] + step]
            ascending = np.argsort(found, kind="stable")
            repeats = ascending[1:][np.diff(found[ascending]) == 0]
            if len(repeats):
                again = repeats.min()
                cause = f"instrument {code} has scenario {scenario_name(keys[found[again]])} twice"
                raise self._lines.error(cause, layouts.SCENARIO_ID, int(first_lines[run[again]] + step[again]))
            return found[ascending].tobytes(), (starts[run] - starts[own[0]] + step)[ascending]

        members: dict[bytes, list[_Member]] = {}
        arranged: dict[tuple[int, int], tuple[bytes, Places]] = {}
        for code, row in self._rows.items():
            own = by_row[bounds[row] : bounds[row + 1]]
            if len(own) > 1:
                scenarios, places = arrange(code, own)
            else:
                order = (order_starts[own[0]], lengths[own[0]])
                scenarios, places = arranged.get(order) or arranged.setdefault(order, arrange(code, own))
            members.setdefault(scenarios, []).append(_Member(code, starts[own[0]], places))
        return members

    def refuse_early_end(self) -> None:
        """Refuses a last instrument that stops part of the way through the order that the one before it followed."""
        place = self._next_in_order()
        in_one_run = self.first_lines[self.last_code] == self._runs[-1]
        if in_one_run and place < len(self._orders):
            missing = scenario_name(list(self._columns)[self._orders[place]])
            cause = f"instrument {self.last_code} stops before scenario {missing}; {CUT_SHORT}"
            raise self._lines.error(cause, layouts.SCENARIO_ID, self.last_line)


def _gather(values: NDArray[Any], members: list[_Member]) -> NDArray[Any]:
    first = members[0]
    width = len(first.places)
    end_to_end = first.places.max() < width and all(
        member.places is first.places and member.start == first.start + row * width
        for row, member in enumerate(members)
    )
    if end_to_end:
        # In the usual file the values already form the matrix, so it is sorted where it lies.
        matrix = values[first.start : first.start + len(members) * width].reshape(-1, width)
        if (np.diff(first.places) < 0).any():
            for row in matrix:
                row[:] = row[first.places]
        return matrix
    matrix = np.empty((len(members), width), values.dtype)
    for row, member in zip(matrix, members, strict=True):
        # The default mode would check each place and copy twice.
        values[member.start :].take(member.places, out=row, mode="clip")
    return matrix


def _fewest_decimals(deltas: NDArray[np.int64]) -> tuple[NDArray[np.int64], int]:
    decimals = DELTA_DECIMALS
    while decimals and not (deltas % 10).any():
        deltas, decimals = deltas // 10, decimals - 1
    return deltas, decimals
