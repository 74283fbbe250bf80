"""Reads All-Instruments-VaR, which gives JSCC's own margin for one lot of each instrument."""

from collections.abc import Sequence

from marginstream.errors import Report
from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.methods.var.files import AllInstruments, PublishedMargin


def is_header(cells: Sequence[str]) -> bool:
    titles = [cell.casefold() for cell in cells]
    return all(titles.count(field.name.casefold()) == 1 for field in layouts.ALL_INSTRUMENTS)


def read_all_instruments(lines: Lines, _warn: Report) -> AllInstruments:
    if not is_header(header := next(lines.rows(), [])):
        wanted = ", ".join(field.name for field in layouts.ALL_INSTRUMENTS)
        raise lines.error(f"the first row must name the columns {wanted}" if header else "the file is empty")
    margins: dict[str, PublishedMargin] = {}
    for code, long, short in lines.table(header, layouts.ALL_INSTRUMENTS):
        if code in margins:
            raise lines.error(f"{code} is also on line {margins[code].line}", layouts.CODE)
        margins[code] = PublishedMargin(code, long, short, lines.number)
    if not margins:
        raise lines.error(f"there are no instruments; {CUT_SHORT}")
    return AllInstruments(lines.name, None, tuple(margins.values()))
