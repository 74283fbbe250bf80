"""Reads a table of transfers.

A withdrawal that is read as a deposit raises equity by twice its amount. So whatever may say which way the money went
is either read or refused.
"""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, tzinfo
from functools import partial

from marginstream.formats.change_table import SHARED_COLUMNS, ChangeTable
from marginstream.formats.positions import money
from marginstream.formats.positions.columns import KEY, TIME_NAMES, WEAK_NAMES, in_yen_too, lacking
from marginstream.formats.positions.fields import BadCell
from marginstream.formats.tables.cells import narrow
from marginstream.formats.tables.document import Document, Record
from marginstream.formats.tables.layout import ColumnChoices, Layout
from marginstream.formats.tables.totals import Totals
from marginstream.formats.values import quoted
from marginstream.messages import Amount, Transfer
from marginstream.messages.money import from_billionths, to_billionths
from marginstream.messages.names import plain_word

_AMOUNTS = ("cash", "securities", "deposit", "withdrawal")
_COLUMNS = {
    **SHARED_COLUMNS,
    "Currency": money.CURRENCY_NAMES,
    "id": ("transfer id", "transaction id", "reference", "ref", "入出金番号", "入出金ID", "伝票番号", "受付番号"),
    "cash": in_yen_too("cash", "amount", "現金", "金額", "入出金額"),
    "securities": in_yen_too("securities", "有価証券", "代用有価証券", "代用評価額"),
    "deposit": in_yen_too("deposit", "deposits", "入金", "入金額"),
    "withdrawal": in_yen_too("withdrawal", "withdrawals", "出金", "出金額"),
    "direction": ("type", "deposit/withdrawal", "in/out", "区分", "入出金", "入出金区分", "種別"),
    "time": (*TIME_NAMES, "入出金日時"),
}
_SIGNS = {
    **dict.fromkeys(("deposit", "in", "入金", "入"), 1),
    **dict.fromkeys(("withdrawal", "withdraw", "out", "出金", "出"), -1),
}
_OUTWARD = re.compile(r"withdr|\b(out|debit|dr|w/?d|payout)\b|出金|出庫|引出|払出|返還", re.IGNORECASE)
_SUSPECT_TITLE = re.compile(
    r"withdr|debit|direction|status|cancel|revers|出金|出庫|区分|状態|取消|customer(id|no)|顧客(id|番号|コード)"
)
_TEXT_TITLE = re.compile(r"name$|memo|note|comment|remark|description|branch|名$|名義|摘要|備考|メモ|店$")


def _lacks(columns: Collection[str]) -> str | None:
    needs = {"id": ["id"], "account": ["AccountID"], "cash (or securities)": _AMOUNTS, "time": ["time"]}
    return lacking(columns, needs)


def transfer_layout(choices: ColumnChoices) -> Layout:
    return Layout(_COLUMNS, (), _lacks, ["transfers"], choices, weak=WEAK_NAMES, money=_AMOUNTS)


class _Transfers(ChangeTable[Transfer]):
    def __init__(self, document: Document, house: str, now: datetime, zone: tzinfo | None) -> None:
        super().__init__(document, house, now, zone)
        self._totals = Totals()
        # For the title of each column that is not read, a record that fills it, and whether that is a sure danger.
        self._extra: dict[str, tuple[int, bool]] = {}
        self._shows_direction = False
        # Where the file has a column for the direction, these are the signs with which it writes withdrawals.
        self._withdrawal_signs: set[bool] = set()

    def _check_unread_columns(self) -> None:
        for title, (number, is_dangerous) in self._extra.items():
            if is_dangerous or not (self._shows_direction or _TEXT_TITLE.search(plain_word(title))):
                cause = "it may say whose money it is, or whether and which way it moved"
                self._document.refuse_unread(number, title, cause)

    def _change(self, record: Record) -> Transfer | None:
        number, columns, cells = record
        firm, account, currency_cell, direction = columns.pick(*KEY[:2], "Currency", "direction")(cells)
        named = dict(zip(_AMOUNTS, columns.pick(*_AMOUNTS)(cells), strict=True))
        amounts, currency = money.amounts(named, currency_cell, self._document.decimal_comma)
        if self._totals.is_total(firm, account, cells, amounts):
            self._document.add_warning("total", number, None, "a row of totals, left out")
            return None
        shared = self._shared_fields(record)
        cash, securities = self._signed(amounts, direction if "direction" in columns.places else None)
        is_inward = max(cash or 0, securities or 0) > 0
        self._shows_direction |= not columns.places.keys().isdisjoint(("direction", "withdrawal"))
        self._shows_direction |= min(cash or 0, securities or 0) < 0
        for place in columns.unknown:
            title, text = columns.titles[place], narrow(cells[place])
            if not text or self._extra.setdefault(title, (number, False))[1]:
                continue
            if _SUSPECT_TITLE.search(plain_word(title)) or (is_inward and _OUTWARD.search(text)):
                self._extra[title] = number, True
        return Transfer(**shared, cash=cash, securities=securities, currency=currency)

    def _signed(self, amounts: Sequence[Amount | None], direction: str | None) -> tuple[Amount | None, Amount | None]:
        cash, securities, deposit, withdrawal = amounts
        if deposit is not None or withdrawal is not None:
            if min(deposit or 0, withdrawal or 0) < 0:
                raise BadCell("deposit" if (deposit or 0) < 0 else "withdrawal", "is negative, so it may be a reversal")
            net = from_billionths(to_billionths(deposit or 0) - to_billionths(withdrawal or 0))
            if cash not in (None, net):
                raise BadCell("cash", f"is {cash}, but deposit less withdrawal is {net}")
            cash = net
        if cash is None and securities is None:
            raise BadCell("cash", "the record has no amount")
        # A message that was saved as a row has "transfer" for its type.
        if direction is None or plain_word(direction) == "transfer":
            return cash, securities
        if (sign := _SIGNS.get(plain_word(direction))) is None:
            raise BadCell("direction", f"{quoted(narrow(direction))} is not deposit or withdrawal")
        if (withdrawal and sign > 0) or (deposit and sign < 0):
            raise BadCell("direction", f"{quoted(narrow(direction))} is not the column that has the amount")
        return self._directed("cash", cash, sign), self._directed("securities", securities, sign)

    def _directed(self, column: str, amount: Amount | None, sign: int) -> Amount | None:
        if not amount:
            return amount
        if sign < 0:
            self._withdrawal_signs.add(amount < 0)
        if amount < 0 < sign or (sign < 0 and len(self._withdrawal_signs) > 1):
            cause = "a deposit is negative" if sign > 0 else "withdrawals are written with a minus sign and without"
            raise BadCell(column, f"is ambiguous: {cause}, so this may be a reversal")
        return from_billionths(sign * abs(to_billionths(amount)))


read_transfer_file = partial(_Transfers.read_file, transfer_layout)
