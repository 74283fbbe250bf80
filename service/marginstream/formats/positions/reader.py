"""Reads a position file of any kind, told from its content."""

import io
import os
from collections.abc import Callable
from pathlib import Path

from marginstream.formats.containers import HEAD_BYTES
from marginstream.formats.positions.columns import LAYOUT
from marginstream.formats.positions.model import PositionFile
from marginstream.formats.positions.records import sum_records
from marginstream.formats.tables.cells import iso_date
from marginstream.formats.tables.content import open_document
from marginstream.formats.tables.files import read_content
from marginstream.methods import ParameterSet


def read_position_file(
    path: str | os.PathLike[str], parameters: ParameterSet | None, warn: Callable[[str], None]
) -> PositionFile:
    return read_positions(read_content(Path(path)), os.fspath(path), parameters, warn)


def read_positions(
    content: bytes, name: str, parameters: ParameterSet | None, warn: Callable[[str], None]
) -> PositionFile:
    # Here, because the portfolio reader imports this package for its model.
    from marginstream.formats.span import portfolio

    if portfolio.sniff(content[:HEAD_BYTES]):
        file = portfolio.read_portfolio(io.BytesIO(content), name, parameters, warn)
    else:
        file = sum_records(open_document(content, name, LAYOUT, warn), parameters)
    if not file.accounts:
        warn(f"{name}: holds no positions")
    day = iso_date(file.header.get("BusinessDate", ""))
    if day and parameters is not None and day != parameters.business_date:
        warn(f"{name}: is dated {day}, but the parameters, and so the results, are of {parameters.business_date}")
    return file
