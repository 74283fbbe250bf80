"""Converts between an account's funds and their state record."""

import sys

from msgspec.structs import astuple

from marginstream.book.valuation.funds import NO_GAPS, Funds, Gaps, Unbooked
from marginstream.state.records import FundsRecord, GapsRecord


def funds_record(funds: Funds | None) -> FundsRecord | None:
    if funds is None:
        return None
    amounts = f"{funds.cash} {funds.securities} {funds.fees} {funds.cost} {funds.premium}"
    record = FundsRecord(funds.opening, funds.currency, amounts, funds.checksum, funds.standing, funds.was_complete)
    if (gaps := funds.gaps) is not None and gaps != NO_GAPS:
        unbooked = {number: " ".join(f"{value:d}" for value in astuple(one)) for number, one in gaps.unbooked.items()}
        record.gaps = GapsRecord(unbooked, *astuple(gaps)[1:])
    return record


def funds_of(record: FundsRecord | None) -> Funds | None:
    """Raises ValueError if the record makes no sense."""
    if record is None:
        return None
    funds = Funds(record.opening, record.currency and sys.intern(record.currency), checksum=record.checksum)
    funds.cash, funds.securities, funds.fees, funds.cost, funds.premium = map(int, record.amounts.split())
    funds.standing, funds.was_complete = record.standing, record.was_complete
    if record.gaps is not None:
        unbooked = {number: _unbooked_of(text) for number, text in record.gaps.unbooked.items()}
        funds.gaps = Gaps(unbooked, *astuple(record.gaps)[1:])
    return funds


def _unbooked_of(text: str) -> Unbooked:
    entry_cost, traded_cost, entry_lots, traded_lots, lacks_entry_price, *suspect = map(int, text.split())
    return Unbooked(entry_cost, traded_cost, entry_lots, traded_lots, bool(lacks_entry_price), *suspect)
