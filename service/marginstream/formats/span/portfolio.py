"""Reads SPAN's expanded portfolio file."""

import re
from decimal import Decimal
from typing import IO, NamedTuple

import numpy as np

from marginstream.errors import InputError, Report
from marginstream.formats.positions.model import Account, Balances, PositionFile
from marginstream.formats.span import portfolio_records as records
from marginstream.formats.span.alignment import align
from marginstream.formats.span.columns import Record
from marginstream.formats.span.lines import check_columns, numbered_lines, trimmed
from marginstream.formats.span.values import NO_PERIOD, OPTION_TYPES, TYPES_WITH_UNDERLYING
from marginstream.formats.text import head_text
from marginstream.messages import Description, Position
from marginstream.messages.instruments import canonical_strike
from marginstream.methods import ParameterSet
from marginstream.methods.span import SpanSet
from marginstream.methods.span.files import STRIKE_DECIMALS

_HEADER = re.compile(r"\s*1[^\d,;\t\r\n]{2}\d{8}")
_POSITIONS = {layout.ID: layout for layout in (records.Position, records.ExpandedPosition)}
_BALANCES = (records.Portfolio.ledger_balance, records.Portfolio.open_trade_equity, records.Portfolio.securities)


def sniff(head: bytes) -> bool:
    return bool(_HEADER.match(head_text(head)))


def read_portfolio(stream: IO[bytes], name: str, parameters: ParameterSet | None, warn: Report) -> PositionFile:
    """Reads the file. `parameters` is needed only to place the decimal point in the strike of a record 3."""
    reader = _Reader(name, parameters, warn)
    for line, text, cut in numbered_lines(stream, name):
        if text := trimmed(text):
            reader.add(text, line, cut)
    return reader.finish()


class _Entry(NamedTuple):
    record: records.Portfolio
    account: Account
    is_omnibus: bool
    # This holds the performance bond account and the origin that the positions name, each with its first line.
    segregation: dict[str, tuple[str, int]]


def _check_segregation(record: records.Position, entry: _Entry) -> None:
    layout = type(record)
    for what, column in (("performance bond account", layout.bond_account), ("origin", layout.origin)):
        if value := column.read(record):
            first, line = entry.segregation.setdefault(what, (value, record.line))
            if value != first:
                cause = f"{value!r} differs from this account's {what} {first!r} on line {line}"
                raise record.error(column, f"{cause}, and they must not offset; give each an account of its own")


class _Reader:
    def __init__(self, name: str, parameters: ParameterSet | None, warn: Report) -> None:
        self._name = name
        self._parameters = parameters
        self._warn = warn
        self._warned: set[str] = set()
        self._business_date = ""
        # Accounts are keyed by firm and number, and again by the three-character firm, which is all that a position
        # need give.
        self._entries: dict[tuple[str, str], _Entry] = {}
        self._by_short_firm: dict[tuple[str, str], list[_Entry]] = {}
        # These caches are keyed by the text of a record's columns.
        self._holders: dict[str, _Entry] = {}
        self._instruments: dict[str, str | Description] = {}

    def add(self, text: str, line: int, cut: bool) -> None:
        check_columns(text, self._name, line)
        kind = text[:1]
        if kind == records.Header.ID:
            self._add_header(records.Header(text, self._name, line))
        elif not self._business_date:
            raise InputError("the file must start with a record 1", self._name, line, "record type")
        elif kind in _POSITIONS:
            self._add_position(_POSITIONS[kind](text, self._name, line), cut)
        elif kind == records.Portfolio.ID:
            self._add_account(records.Portfolio(text, self._name, line))
        else:
            cause = f"{kind!r} is not 1, 2, 3 or 5, and the record may hold a position; correct it or remove it"
            raise InputError(cause, self._name, line, "record type")

    def finish(self) -> PositionFile:
        if not self._entries:
            raise InputError("the file has no record 2, so it may be cut short", self._name)
        for (firm, _), entry in self._entries.items():
            if entry.account.customer and (firm, entry.account.account) not in self._entries:
                self._warn_once(
                    entry.record, "no record 2 defines this sub-account's omnibus account; check its number"
                )
        accounts = [entry.account for entry in self._entries.values()]
        return PositionFile(self._name, accounts, {"BusinessDate": self._business_date})

    def _warn_once(self, record: Record, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._warn(f"{self._name}, line {record.line} and any like it: {warning}")

    def _add_header(self, header: records.Header) -> None:
        if header.format != records.EXPANDED:
            raise header.error(records.Header.format, "only the expanded layout, marked E, is read")
        if self._business_date not in ("", header.business_date):
            raise header.error(records.Header.business_date, f"an earlier header has {self._business_date}")
        self._business_date = header.business_date

    def _add_account(self, record: records.Portfolio) -> None:
        layout = records.Portfolio
        firm, number, omnibus = record.long_firm or record.firm, record.account, record.omnibus_account
        if not firm:
            raise record.error(layout.firm, "it is blank")
        if earlier := self._entries.get((firm, number)):
            raise record.error(layout.account, f"line {earlier.record.line} already defines {number!r} of {firm!r}")
        parent = self._entries.get((firm, omnibus))
        if omnibus == number or (parent and parent.account.customer):
            raise record.error(layout.omnibus_account, f"{omnibus!r} is itself a sub-account")
        if record.scale_ups == "Y":
            self._warn_once(record, "user scale-ups are asked for, but no file defines them, so none is applied")
        if record.is_new == "N":
            self._warn_once(record, "the portfolio is marked as not new; the positions given are taken as all of it")
        given = any(column.raw(record).strip() for column in _BALANCES)
        account = Account(
            firm,
            omnibus or number,
            number if omnibus else "",
            account_type=records.ACCOUNT_TYPES[record.account_type or "S"],
            long_option_value=record.long_option_value != "N",
            currency=record.currency or None,
            balances=Balances(*(column.read(record) for column in _BALANCES)) if given else None,
            text_columns={"OriginType": record.origin} if record.origin else {},
        )
        entry = self._entries[firm, number] = _Entry(record, account, record.account_type in records.OMNIBUS, {})
        self._by_short_firm.setdefault((record.firm, number), []).append(entry)
        self._holders.clear()

    def _entry_of(self, record: records.Position) -> _Entry:
        firm, number = record.long_firm, record.account
        if firm and (firm, number) in self._entries:
            return self._entries[firm, number]
        entries = self._by_short_firm.get((record.firm, number), [])
        entries = [entry for entry in entries if not (firm and entry.record.long_firm)]
        if len(entries) != 1:
            cause = f"{'several records 2' if entries else 'no record 2'} before it for {number!r} of this firm"
            raise record.error(records.Position.account, f"there {'are' if entries else 'is'} {cause}")
        return entries[0]

    def _add_position(self, record: records.Position, cut: bool) -> None:
        layout = type(record)
        holder = record.text[1 : layout.account.end] + record.text[layout.long_firm.first - 1 : layout.origin.end]
        if (entry := self._holders.get(holder)) is None:
            entry = self._holders[holder] = self._entry_of(record)
            _check_segregation(record, entry)
        length = len(record.text)
        if length < layout.net.first:
            raise record.error(layout.net, "the line ends before it")
        net, gross = record.net, [0] * layout.gross.times
        if record.text[layout.gross.first - 1 : layout.gross.end].strip(" 0"):
            gross = [record.at(place).gross for place in range(layout.gross.times)]
        if cut and not net and length < layout.gross.first - 1 + 2 * layout.gross.width:
            raise record.error(layout.gross, "the file ends before the totals, so it may be cut short")
        if not record.text[layout.net.first - 1 : layout.gross.end].strip():
            self._warn_once(record, "the position has no quantity, and counts as 0")
        long, short, *spreadable = gross
        if spreadable[0] + spreadable[2] > long or spreadable[1] + spreadable[3] > short:
            raise record.at(2).error(layout.gross, "the spreadable quantities exceed the total")
        if net and (long or short):
            self._warn_once(record, "the position has a net quantity and totals; both are margined")
        elif net and entry.is_omnibus:
            self._warn_once(record, "an omnibus account has a net quantity; it is margined gross")
            net, long, short = 0, max(net, 0), max(-net, 0)
        if entry.is_omnibus and any(spreadable):
            self._warn_once(record, "an omnibus account has spreadable quantities; its totals are margined as naked")
            spreadable = [0] * len(spreadable)
        override = None if isinstance(record, records.ExpandedPosition) else records.ACCOUNT_TYPES.get(record.override)
        intra_long, intra_short, inter_long, inter_short = spreadable
        instrument = self._instrument(record)
        if net or long or short:
            quantities = net or None, long or None, short or None, intra_long, intra_short, inter_long, inter_short
            entry.account.positions.append(Position(instrument, *quantities, override))

    def _instrument(self, record: records.Position) -> str | Description:
        key = record.text[records.Position.exchange.first - 1 : type(record).strike.end]
        if key not in self._instruments:
            self._instruments[key] = self._describe(record)
        return self._instruments[key]

    def _describe(self, record: records.Position) -> str | Description:
        # The layout of record 3 writes OOB for an option on a combination.
        kind = "OOC" if record.type == "OOB" else record.type
        product, right, futures_period = record.product, record.right, record.futures_period
        if (kind in OPTION_TYPES) != bool(right):
            raise record.error(records.Position.right, "an option needs C or P, and no other contract may have one")
        if not right:
            return Description(product, kind, futures_period or NO_PERIOD, exchange=record.exchange)
        strike = record.strike if isinstance(record, records.ExpandedPosition) else self._located(record, kind)
        if strike is None:
            # The strike's scale is unknown, so this gives a code that no parameter set can price, rather than guess a
            # contract.
            digits = f"strike digits {record.strike_sign}{record.strike}"
            return f"{record.exchange} {product} {kind} {record.option_period} {right} {digits}".lstrip()
        has_underlying = kind in TYPES_WITH_UNDERLYING and not futures_period.startswith(NO_PERIOD)
        return Description(
            product,
            kind,
            record.option_period,
            right,
            canonical_strike(-strike if record.strike_sign == "-" else strike),
            futures_period if has_underlying else "",
            record.exchange,
        )

    def _located(self, record: records.Position, kind: str) -> Decimal | None:
        """Places the decimal point in the strike of a record 3. Returns None if the parameters lack the product."""
        column = records.Position.strike
        if not isinstance(self._parameters, SpanSet):
            cause = "the strike of a record 3 has no decimal point: give the SPAN parameter file, or use record 5"
            raise record.error(column, cause)
        alignments = {
            (product.strike_locator, product.strike_alignment)
            for product in self._parameters.products(record.product, kind)
            if record.exchange in ("", product.exchange)
        }
        if not alignments:
            return None
        locator, code = alignments.pop()
        if alignments or locator is None or locator > STRIKE_DECIMALS:
            raise record.error(column, f"the parameters give no single locator for {record.product}: use record 5")
        try:
            digits, exponent, valid = align(np.array([int(record.strike)]), locator, code)
            if valid[0]:
                return Decimal(canonical_strike(Decimal(int(digits[0])).scaleb(exponent)))
        except ValueError as error:
            raise record.error(column, str(error)) from None
        raise record.error(column, f"it cannot be read under alignment code {code!r}")
