"""Reads a table of trades.

A sale that is read as a purchase, or a cancelled trade that is booked, moves the position the wrong way. So whatever
may say which of these a row is, is either read or refused.
"""

import re
from collections.abc import Collection
from datetime import datetime, tzinfo
from functools import cache, partial
from typing import Literal

from marginstream.formats.change_table import SHARED_COLUMNS, ChangeTable
from marginstream.formats.positions import fields, money
from marginstream.formats.positions.columns import (
    CODE,
    DESCRIPTION,
    INSTRUMENT,
    TIME_NAMES,
    WEAK_NAMES,
    in_yen_too,
    lacking,
)
from marginstream.formats.positions.extra_columns import ExtraColumns, Row
from marginstream.formats.positions.fields import BadCell, SaleSigns, read_cell
from marginstream.formats.tables.cells import identifier, number
from marginstream.formats.tables.document import Document, Record
from marginstream.formats.tables.layout import ColumnChoices, Layout
from marginstream.formats.values import quoted
from marginstream.messages import Trade
from marginstream.messages.misleading_fields import says_cancelled
from marginstream.messages.names import plain_word

_COLUMNS = {
    **{column: names for column, names in SHARED_COLUMNS.items() if column != "Currency"},
    **INSTRUMENT,
    "id": ("trade id", "trade no", "trade number", "exec id", "execution id", "fill id", "約定番号", "約定ID"),
    "time": (*TIME_NAMES, "trade time", "execution time", "transact time", "約定日時", "約定時刻"),
    "quantity": ("qty", "lots", "last qty", "数量", "枚数", "約定数量", "約定枚数"),
    "side": ("buy/sell", "b/s", "売買", "売買区分"),
    "buy": ("buy quantity", "buy qty", "bought", "買数量"),
    "sell": ("sell quantity", "sell qty", "sold", "売数量"),
    "gross": (),
    "price": in_yen_too("price", "trade price", "fill price", "last px", "約定価格", "約定値段", "約定単価"),
    "fee": in_yen_too("fee", "fees", "commission", "手数料"),
    "order_id": ("order no", "order number", "注文番号"),
}
_SUSPECT_TITLE = re.compile(
    r"status|cancel|bust|revers|amend|correct|exectype|^action$|状態|取消|訂正|fee(?!d)|commis|tax|手数料|税"
)
_GROSS: dict[str, Literal["long", "short"] | None] = {"": None, "long": "long", "short": "short"}


def _lacks(columns: Collection[str]) -> str | None:
    needs = {
        "id": ["id"],
        "account": ["AccountID"],
        "time": ["time"],
        "instrument (or product)": [CODE, "ProductCode"],
        "quantity (or both buy and sell)": ["quantity", *(["buy"] if "sell" in columns else [])],
    }
    return lacking(columns, needs)


def trade_layout(choices: ColumnChoices) -> Layout:
    return Layout(_COLUMNS, (), _lacks, ["trades"], choices, weak=WEAK_NAMES, money=["fee"])


class _Trades(ChangeTable[Trade]):
    def __init__(self, document: Document, house: str, now: datetime, zone: tzinfo | None) -> None:
        super().__init__(document, house, now, zone)
        self._instrument_of = cache(partial(fields.instrument, decimal_comma=document.decimal_comma))
        self._price_of = cache(partial(money.price, decimal_comma=document.decimal_comma))
        self._lots_of = cache(self._lots)
        self._extra_columns, self._sale_signs = ExtraColumns(document), SaleSigns()
        self._has_sales = False

    def _change(self, record: Record) -> Trade:
        line, columns, cells = record
        shared = self._shared_fields(record)
        instrument = self._instrument_of(columns.pick(CODE, *DESCRIPTION, "exchange")(cells))
        price, fee, order_id, gross_cell = columns.pick("price", "fee", "order_id", "gross")(cells)
        side = ("side",) if "side" in columns.places else ()
        quantity = self._lots_of(*columns.pick("quantity", "buy", "sell", *side)(cells))
        gives_side = bool(side) or "sell" in columns.places
        if plain_word(gross_cell) not in _GROSS:
            raise BadCell("gross", f"{quoted(gross_cell)} is not long, short or blank")
        if (gross := _GROSS[plain_word(gross_cell)]) == "short" and not gives_side:
            raise BadCell("gross", "is short, so the file needs a column for the side: a sale adds to the short lots")
        trade = Trade(
            **shared,
            instrument=instrument,
            quantity=-quantity if gross == "short" else quantity,
            gross=gross,
            price=read_cell("price", self._price_of, price),
            fee=read_cell("fee", self._price_of, fee),
            order_id=read_cell("order_id", identifier, order_id) or None,
        )
        if columns.unknown:
            extra_cells = self._extra_columns.cells_of(columns, cells)
            account = trade.firm, trade.account, trade.customer
            self._extra_columns.keep(Row(line, account, instrument, quantity > 0 and not gives_side, extra_cells))
            for title, text in extra_cells.items():
                if _SUSPECT_TITLE.search(plain_word(title)) or says_cancelled("status", text):
                    self._extra_columns.refuse(line, title, "it may say whether the trade stands, or what it cost")
        return trade

    def _lots(self, quantity: str, buy: str, sell: str, *side: str) -> int:
        """Returns the lots bought, which are negative for a sale."""
        try:
            read = fields.quantities((quantity, "", "", "", "", buy, sell, *side), self._document.decimal_comma)
            if read is None:
                raise BadCell("quantity", "is blank; write 0 in a revision that cancels a trade")
            self._sale_signs.check(read, "".join(side))
        except BadCell as bad:
            raise BadCell(bad.column if bad.column in _COLUMNS else "quantity", bad.cause) from None
        if all(number(cell, self._document.decimal_comma).strip("0") for cell in (buy, sell)):
            raise BadCell("sell", "stands beside a purchase, but a row is one trade at one price")
        self._has_sales |= read.lots[0] < 0
        return read.lots[0]

    def _check_unread_columns(self) -> None:
        self._extra_columns.finish(has_shorts=self._has_sales)


read_trade_file = partial(_Trades.read_file, trade_layout)
