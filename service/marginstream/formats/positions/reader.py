"""Reads a position file of any kind, which is recognised by its content."""

import io
import os
from pathlib import Path

from marginstream.errors import Report
from marginstream.formats.containers import HEAD_BYTES
from marginstream.formats.positions.columns import position_layout
from marginstream.formats.positions.model import PositionFile
from marginstream.formats.positions.records import RecordSums
from marginstream.formats.tables.cells import iso_date
from marginstream.formats.tables.files import open_document, read_content
from marginstream.formats.tables.layout import NO_CHOICES, ColumnChoices
from marginstream.methods import ParameterSet


def read_position_file(
    path: str | os.PathLike[str],
    parameters: ParameterSet | None,
    warn: Report,
    choices: ColumnChoices = NO_CHOICES,
) -> PositionFile:
    return read_positions(read_content(Path(path)), os.fspath(path), parameters, warn, choices)


def read_positions(
    content: bytes,
    name: str,
    parameters: ParameterSet | None,
    warn: Report,
    choices: ColumnChoices = NO_CHOICES,
) -> PositionFile:
    # These are imported here because they import this package for its model.
    from marginstream.formats.span import portfolio, portfolio_xml

    if portfolio.sniff(content[:HEAD_BYTES]):
        file = portfolio.read_portfolio(io.BytesIO(content), name, parameters, warn)
    elif portfolio_xml.sniff(content[:HEAD_BYTES]):
        file = portfolio_xml.read_portfolio(content, name, warn)
    else:
        file = RecordSums(open_document(content, name, position_layout(choices), warn), parameters).read()
    if not file.accounts:
        warn(f"{name}: holds no positions")
    day = iso_date(file.header.get("BusinessDate", ""))
    if day and parameters is not None and day != parameters.business_date:
        warn(f"{name}: is dated {day}, but the parameters, and so the results, are of {parameters.business_date}")
    return file
