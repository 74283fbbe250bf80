"""Reads the XML portfolio file that PC-SPAN takes, whose root element is posFile."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple, NoReturn, TypeVar
from xml.parsers import expat

from marginstream.errors import InputError, Report
from marginstream.formats.positions import fields
from marginstream.formats.positions.columns import CODE, DESCRIPTION
from marginstream.formats.positions.model import Account, Balances, PositionFile
from marginstream.formats.span import values
from marginstream.formats.span.portfolio_records import ACCOUNT_TYPES, OMNIBUS
from marginstream.formats.span.xml.parser import create_parser
from marginstream.formats.tables import cells
from marginstream.formats.text import head_text, to_utf8
from marginstream.formats.values import compact_date, one_of, quoted
from marginstream.messages import Instrument, Position
from marginstream.messages.limits import ACCOUNT_INSTRUMENTS_MAX, QUANTITY_MAX

T = TypeVar("T")

_ROOT = "posFile"
# These are the elements that hold others, each with the parents that it may have.
_PARENTS = {
    _ROOT: (),
    "pointInTime": (_ROOT,),
    "portfolio": ("pointInTime",),
    "acctSubType": ("portfolio",),
    "ecPort": ("portfolio",),
    "ccPort": ("ecPort",),
    "np": ("ecPort", "ccPort"),
}
# These tags are in the order in which `fields.instrument` takes its cells.
_DESCRIPTION = ("pfCode", "pfType", "pe", "o", "k", "undPe", "exch")
_TAG_OF_COLUMN = {CODE: "pfCode", **dict(zip((*DESCRIPTION, "exchange"), _DESCRIPTION, strict=True))}
_POSITION_VALUES = (*_DESCRIPTION, "net", "pfId", "cId")
_BALANCES = ("ledgerBal", "ote", "securities")
_AMOUNT = re.compile(r"[+-]?\d{1,15}(\.\d{0,8})?", re.ASCII)
_VALUES_MAX = 100


def sniff(head: bytes) -> bool:
    """Accepts any XML, so that a document of another kind is refused as such and not read as CSV."""
    return bool(re.match(r"\s*<[?!A-Za-z]", head_text(head).replace("\0", "")))


def read_portfolio(content: bytes, name: str, warn: Report) -> PositionFile:
    return _Reader(name, warn).read(to_utf8(content, name, warn))


class _Element(NamedTuple):
    tag: str
    line: int
    # This holds the text of each child that has no children of its own.
    values: dict[str, str]


class _Reader:
    """Holds only the open elements, and the positions of the portfolio that is being read."""

    def __init__(self, name: str, warn: Report) -> None:
        self._name = name
        self._warn = warn
        self._open: list[_Element] = []
        self._texts: list[str] = []
        self._business_date = ""
        self._accounts: dict[tuple[str, str], Account] = {}
        self._positions: list[tuple[Instrument, int]] = []
        self._instruments: dict[tuple[str, ...], Instrument] = {}
        self._not_new_lines: list[int] = []
        self._parser = create_parser(name, self._start, self._end, self._texts)

    def read(self, utf8: bytes) -> PositionFile:
        # XML allows nothing above its declaration, but editors and scripts leave empty lines there.
        declaration = re.match(rb"\s*<\?xml[^>]*>", utf8)
        if declaration:
            utf8 = b"\n" * declaration[0].count(b"\n") + utf8[declaration.end() :]
        try:
            self._parser.Parse(utf8, True)
        except expat.ExpatError as error:
            cause = f"the XML is cut short or not well formed: {expat.ErrorString(error.code)}"
            raise InputError(cause, self._name, error.lineno) from None
        if self._not_new_lines:
            self._warn(
                f"{self._name}, line {self._not_new_lines[0]} and any like it: the portfolio is marked as not new; "
                "the positions given are taken as all of it"
            )
        header = {"BusinessDate": self._business_date} if self._business_date else {}
        return PositionFile(self._name, list(self._accounts.values()), header)

    def _refuse(self, element: _Element, tag: str | None, cause: str) -> NoReturn:
        raise InputError(cause, self._name, element.line, f"{element.tag[:40]}/{tag[:40]}" if tag else element.tag[:40])

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        element = _Element(tag, self._parser.CurrentLineNumber, {})
        if not self._open:
            if tag != _ROOT:
                self._refuse(element, None, f"the root element of an XML position file is {_ROOT}")
        # Since only known elements may hold others, this also bounds the depth.
        elif (parent := self._open[-1]).tag not in _PARENTS:
            self._refuse(parent, None, "this element is unknown here, and may hold positions")
        elif tag in _PARENTS and parent.tag not in _PARENTS[tag]:
            self._refuse(element, None, f"cannot stand in {parent.tag}")
        elif attributes and tag not in _PARENTS:
            self._refuse(parent, tag, "has attributes, which are not read and may hold a position")
        self._open.append(element)
        self._texts.clear()

    def _end(self, tag: str) -> None:
        element = self._open.pop()
        if tag == "np":
            self._add_position(element)
        elif tag == "portfolio":
            self._add_account(element)
        elif tag == "pointInTime":
            day = self._optional(element, "date", compact_date) or ""
            if self._business_date not in ("", day):
                self._refuse(element, "date", f"an earlier pointInTime has {self._business_date}; give one day a file")
            self._business_date = day
        elif tag not in _PARENTS:
            parent = self._open[-1]
            if tag in parent.values:
                self._refuse(parent, tag, "is given twice")
            if len(parent.values) == _VALUES_MAX:
                self._refuse(parent, None, f"has more than {_VALUES_MAX} values")
            if parent.tag == "np" and tag not in _POSITION_VALUES:
                self._refuse(parent, tag, "this element is unknown, and may change the position")
            parent.values[tag] = "".join(self._texts).strip()

    def _required(self, element: _Element, tag: str, read: Callable[[str], T]) -> T:
        if not (text := cells.trim(element.values.get(tag, ""))):
            self._refuse(element, tag, "is missing or empty")
        try:
            return read(text)
        except ValueError as error:
            self._refuse(element, tag, str(error))

    def _optional(self, element: _Element, tag: str, read: Callable[[str], T]) -> T | None:
        return self._required(element, tag, read) if element.values.get(tag) else None

    def _add_position(self, element: _Element) -> None:
        key = tuple(element.values.get(tag, "") for tag in _DESCRIPTION)
        if key not in self._instruments:
            self._instruments[key] = self._instrument(element)
        if net := self._required(element, "net", _lots):
            self._positions.append((self._instruments[key], net))

    def _instrument(self, element: _Element) -> Instrument:
        given = {tag: element.values.get(tag, "") for tag in _DESCRIPTION}
        given["pe"] = self._required(element, "pe", values.period)
        has_underlying = given["pfType"].upper() in values.TYPES_WITH_UNDERLYING
        given["undPe"] = (self._optional(element, "undPe", values.period) or "") if has_underlying else ""
        try:
            return fields.instrument(["", *given.values()], decimal_comma=False)
        except fields.BadCell as bad:
            self._refuse(element, _TAG_OF_COLUMN[bad.column], bad.cause)

    def _add_account(self, element: _Element) -> None:
        firm, number = (self._required(element, tag, cells.identifier) for tag in ("firm", "acctId"))
        if (firm, number) in self._accounts:
            self._refuse(element, "acctId", f"an earlier portfolio already defines {number!r} of {firm!r}")
        if len({instrument for instrument, _ in self._positions}) > ACCOUNT_INSTRUMENTS_MAX:
            self._refuse(element, None, f"the account holds more than {ACCOUNT_INSTRUMENTS_MAX:,} instruments")
        code = self._optional(element, "acctType", one_of(*ACCOUNT_TYPES)) or "S"
        balances = [self._optional(element, tag, _amount) for tag in _BALANCES]
        if self._optional(element, "isNew", _flag) is False:
            self._not_new_lines.append(element.line)
        origin = element.values.get("seg", "")
        self._accounts[firm, number] = Account(
            firm,
            number,
            # An omnibus account's positions belong to different customers, so they do not offset.
            positions=[
                Position(held, None, max(net, 0) or None, max(-net, 0) or None)
                if code in OMNIBUS
                else Position(held, net)
                for held, net in self._positions
            ],
            account_type=ACCOUNT_TYPES[code],
            long_option_value=self._optional(element, "custPortUseLov", _flag) is not False,
            currency=self._optional(element, "currency", values.currency),
            balances=None if balances == [None] * 3 else Balances(*(each or Decimal(0) for each in balances)),
            text_columns={"OriginType": origin} if origin not in ("", "N/A") else {},
        )
        self._positions = []


def _lots(text: str) -> int | None:
    return cells.integer(text, False, len(str(QUANTITY_MAX)))


def _amount(text: str) -> Decimal:
    if not _AMOUNT.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not an amount")
    return Decimal(text)


def _flag(text: str) -> bool:
    return values.flag(text.lower())
