"""Finds where a result file of JSCC's software differs from our results."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from marginstream.formats.positions.columns import TEXT_COLUMNS
from marginstream.formats.results.layout import REQUIREMENT, ROW_NAMES, VAR
from marginstream.formats.results.reader import ResultFile, RowKey
from marginstream.formats.results.table import Cell, ResultRow, ResultTable, key_of
from marginstream.formats.results.writers import row_names
from marginstream.formats.tables.cells import narrow
from marginstream.messages import Amount


class Difference(NamedTuple):
    column: str
    theirs: Cell
    ours: Cell

    def gap(self) -> Amount | None:
        """Returns our amount less theirs, or None if the column holds text."""
        if isinstance(self.theirs, str) or isinstance(self.ours, str):
            return None
        return (self.ours or 0) - (self.theirs or 0)


class DifferingRow(NamedTuple):
    key: RowKey
    differences: Sequence[Difference]
    assumed: Sequence[str] = ()
    note: str = ""


class Comparison(NamedTuple):
    agreeing_count: int
    # The worst row comes first.
    differing: Sequence[DifferingRow]
    # These are the amount columns that no row of JSCC's file has.
    not_compared: Sequence[str]

    def lower_count(self) -> int:
        """Counts the rows in which both sides have a requirement, and ours is the lower."""
        return sum(_requirement_gap(row) < 0 for row in self.differing if not row.note)


def compare(theirs: ResultFile, ours: ResultTable) -> Comparison:
    our_rows = {(*key_of(row.account), row.silo): row for row in ours.complete_rows()}
    # An exported position file and a published result have no memo or account name, so there is none to compare.
    lacking = set(TEXT_COLUMNS).difference(*(row.account.text_columns for row in ours.rows))
    differing = []
    for key, values in theirs.rows.items():
        row = our_rows.pop(key, None)
        if row is None:
            note = f"we have no figure: {why}" if (why := ours.incomplete.get(key[:3])) else "only in JSCC's file"
            differing.append(DifferingRow(key, [Difference(REQUIREMENT, values[REQUIREMENT], None)], note=note))
        elif differences := _differences(values, _by_column(row), lacking):
            differing.append(DifferingRow(key, differences, row.assumed or ()))
    agreeing_count = len(theirs.rows) - len(differing)
    for key, row in our_rows.items():
        difference = Difference(REQUIREMENT, None, _by_column(row)[REQUIREMENT])
        differing.append(DifferingRow(key, [difference], row.assumed or (), "not in JSCC's file"))
    listed = {key[:3] for key in theirs.rows}
    differing += [
        DifferingRow((*key, ""), [Difference(REQUIREMENT, None, None)], note=f"neither has a figure: {why}")
        for key, why in ours.incomplete.items()
        if key not in listed
    ]
    not_compared = [column for column in VAR if theirs.rows and all(column not in row for row in theirs.rows.values())]
    return Comparison(agreeing_count, sorted(differing, key=_severity), not_compared)


def _by_column(row: ResultRow) -> dict[str, Cell]:
    return dict(zip((*VAR, *ROW_NAMES), (*row.cells, *row_names(row)), strict=True))


def _differences(theirs: Mapping[str, Cell], ours: Mapping[str, Cell], lacking: set[str]) -> list[Difference]:
    return [
        Difference(column, theirs[column], cell)
        for column, cell in ours.items()
        if column in theirs and column not in lacking and theirs[column] != cell and not _same(theirs[column], cell)
    ]


def _same(theirs: Cell, ours: Cell) -> bool:
    if isinstance(theirs, str) and isinstance(ours, str):
        return narrow(theirs).casefold() == narrow(ours).casefold()
    return theirs is None and ours == 0


def _severity(row: DifferingRow) -> tuple[Amount, ...]:
    """Sorts by the gap in the requirement, then puts ours too low before too high, then by any other gap."""
    gap = _requirement_gap(row)
    gaps = [difference.gap() or 0 for difference in row.differences]
    return min(gap, -gap), gap, min(min(gaps), -max(gaps))


def _requirement_gap(row: DifferingRow) -> Amount:
    return next((difference.gap() or 0 for difference in row.differences if difference.column == REQUIREMENT), 0)
