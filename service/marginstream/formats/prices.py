"""Reads a file of prices: a table, or `price` messages as JSON lines."""

import io
import os
from collections.abc import Collection, Hashable, Sequence
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from marginstream.errors import InputError, Report
from marginstream.formats.change_lines import holds_messages, read_change_lines
from marginstream.formats.containers import HEAD_BYTES
from marginstream.formats.positions import fields, money
from marginstream.formats.positions.columns import (
    CODE,
    DATE_NAMES,
    DESCRIPTION,
    INSTRUMENT,
    TIME_NAMES,
    in_yen_too,
    lacking,
)
from marginstream.formats.positions.fields import BadCell, read_cell
from marginstream.formats.tables.cells import iso_date, past_time
from marginstream.formats.tables.document import Document
from marginstream.formats.tables.files import open_document, read_content
from marginstream.formats.tables.layout import ColumnChoices, Layout
from marginstream.formats.values import quoted
from marginstream.messages import DEFAULT_HOUSE, Amount, Instrument, Price, Refusal, decode_price, identifier_of
from marginstream.messages.prices import checked_price
from marginstream.messages.times import microseconds

_SETTLED = ("settlement", "settlement price", "settle", "settle price", "清算値", "清算値段", "清算価格", "帳入値段")
_CURRENT = (
    "last",
    "last price",
    "mark",
    "mark price",
    "market price",
    "current price",
    "現在値",
    "時価",
    "価格",
    "値段",
)
# Beside a current price, these may well be yesterday's.
_WEAK = in_yen_too(*_SETTLED, "close", "closing price", "終値")
_COLUMNS = {
    "BusinessDate": DATE_NAMES,
    **INSTRUMENT,
    CODE: (*INSTRUMENT[CODE], "code", "symbol"),
    "price": (*in_yen_too("price", *_CURRENT), *_WEAK),
    "time": TIME_NAMES,
}


class PriceRow(NamedTuple):
    # Says where the row is, for a message.
    place: str
    instrument: Instrument
    price: Amount
    time: datetime | None
    house: str | None = None


class PriceFile(NamedTuple):
    name: str
    # Either all have a time, or none has.
    rows: Sequence[PriceRow]
    titles: Collection[str] = ()
    # The business date of a table that gives one, and no times.
    day: date | None = None

    def prices(self, time: datetime, house: str = DEFAULT_HOUSE) -> list[Price]:
        """`time` and `house` are for a file that gives none."""
        return [
            Price(house=r.house or house, instrument=r.instrument, price=r.price, time=r.time or time)
            for r in self.rows
        ]


def _lacks(columns: Collection[str]) -> str | None:
    return lacking(columns, {"instrument (or product)": [CODE, "ProductCode"], "price": ["price"]})


def price_layout(choices: ColumnChoices) -> Layout:
    return Layout(_COLUMNS, ["BusinessDate"], _lacks, ["prices"], choices, weak=_WEAK)


def read_price_line(payload: bytes, now: datetime) -> Price:
    """Raises Refusal for all that a worker would refuse without looking at its parameter set."""
    checked_price(price := decode_price(payload), microseconds(now))
    return price


def read_price_file(path: str | os.PathLike[str], now: datetime, warn: Report, choices: ColumnChoices) -> PriceFile:
    content, name = read_content(Path(path)), os.fspath(path)
    if holds_messages(name, content[:HEAD_BYTES]):
        file = PriceFile(name, [_message(*line, name, now) for line in read_change_lines(io.BytesIO(content), name)])
    else:
        file = _table(open_document(content, name, price_layout(choices), warn), now)
    if not file.rows:
        raise InputError("holds no prices", name)
    return file


def _message(line: int, payload: bytes, name: str, now: datetime) -> PriceRow:
    try:
        price = read_price_line(payload, now)
    except Refusal as refusal:
        raise InputError(refusal.detail, name, line) from None
    return PriceRow(f"line {line}", price.instrument, price.price, price.time, price.house)


def _table(document: Document, now: datetime) -> PriceFile:
    rows: dict[Hashable, PriceRow] = {}
    read_price, has_times = partial(money.price, decimal_comma=document.decimal_comma), None
    for number, columns, cells in document.records():
        price_cell, time_cell, *named = columns.pick("price", "time", CODE, *DESCRIPTION, "exchange")(cells)
        try:
            if (price := read_cell("price", read_price, price_cell)) is None:
                document.add_warning("blank", number, None, "the record has no price, and is left out")
                continue
            if price == 0:
                cause = "0 is taken as the price; leave the cell blank if the contract has not traded"
                document.add_warning("zero", number, columns.title("price"), cause)
            time = read_cell("time", partial(past_time, now=now), time_cell)
            if has_times not in (None, time is not None):
                raise BadCell("time", "is given for some records and not for others")
            has_times = time is not None
            row = PriceRow(document.place(number), fields.instrument(named, document.decimal_comma), price, time)
            if (first := rows.setdefault((identifier_of(row.instrument), time), row)).price != price:
                raise BadCell("price", f"is {price}, but {first.price} in {first.place} for the same instrument")
        except BadCell as bad:
            document.refuse(number, columns.title(bad.column), bad.cause)
    document.finish()
    return PriceFile(document.name, list(rows.values()), document.titles, None if has_times else _day(document))


def _day(document: Document) -> date | None:
    if (text := document.header.get("BusinessDate")) is None:
        return None
    if (day := iso_date(text)) is None:
        cause = f"its date {quoted(text)} is not one such as 2026-12-24; correct it, or give --ignore-column"
        raise InputError(cause, document.name)
    return date.fromisoformat(day)
