"""Reads All-Instruments-VaR, which gives JSCC's own margin for one lot of each instrument."""

from collections.abc import Callable, Sequence

from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.methods.var.files import AllInstruments, PublishedMargin


def column_places(cells: Sequence[str]) -> list[int] | None:
    """Returns where a header row has the columns that are read, or None for any other row."""
    titles = [cell.casefold() for cell in cells]
    wanted = [field.name.casefold() for field in layouts.ALL_INSTRUMENTS]
    return [titles.index(title) for title in wanted] if all(titles.count(title) == 1 for title in wanted) else None


def read_all_instruments(lines: Lines, _warn: Callable[[str], None]) -> AllInstruments:
    rows = lines.rows()
    header = next(rows, [])
    places = column_places(header)
    if places is None:
        wanted = ", ".join(field.name for field in layouts.ALL_INSTRUMENTS)
        raise lines.error(f"the first row must name the columns {wanted}" if header else "the file is empty")
    margins: dict[str, PublishedMargin] = {}
    for cells in rows:
        # Columns are found by place, so a row of another width would be misread.
        if len(cells) != len(header):
            raise lines.error(f"the row has {len(cells)} columns, but the header has {len(header)}")
        code, long, short = lines.parse(layouts.ALL_INSTRUMENTS, [cells[place] for place in places])
        if code in margins:
            raise lines.error(f"{code} is also on line {margins[code].line}", layouts.CODE)
        margins[code] = PublishedMargin(code, long, short, lines.number)
    if not margins:
        raise lines.error(f"there are no instruments; {CUT_SHORT}")
    return AllInstruments(lines.name, None, tuple(margins.values()))
