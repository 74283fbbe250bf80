"""Values accounts under the closing parameter set, at its prices.

An account at the cut-off is the account as it is now, less the trades and transfers that first happened later. So a
correction of one of the day's trades counts whenever it is made, and it does not matter which snapshot is in force.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from marginstream.book.accounts import Account
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.positions import KIND_BITS, split_key
from marginstream.book.records import ABOUT_PRICING
from marginstream.book.rules.funds import doubts_about_money
from marginstream.book.valuation.equity import Equity, equity_of, net_lots
from marginstream.book.valuation.instruments import MarkedInstruments
from marginstream.messages import AccountId
from marginstream.messages.money import to_billionths
from marginstream.messages.times import Stamp
from marginstream.methods import Entry, Terms, Version
from marginstream.methods.owed import owed_from_scratch

_EXPIRED_SINCE = "a later snapshot has replaced lots that expired after the cut-off"
_NO_ORIGINAL = "has a revision after the cut-off, but not the original, which says what day it belongs to"


class Total(NamedTuple):
    """What an account owes over all silos, in billionths, and why that may be too low."""

    currency: str
    owed: int
    maintenance: int
    # What its premium-style options are worth at the closing prices.
    option_value: int
    doubts: list[str]


class AtClose(NamedTuple):
    equity: Equity
    total: Total


def can_be_valued(house: ClearingHouse, account: Account, cutoff: Stamp) -> bool:
    """Tells whether the account still remembers all that it has done since the cut-off."""
    return max(account.forgotten, account.cutoff[0] - house.window.log.retention) <= cutoff[0]


def value_at_close(house: ClearingHouse, accounts: Sequence[Account], cutoff: Stamp) -> Iterator[AtClose]:
    instruments = house.calls.instruments
    assert instruments is not None
    equities, portfolios = [], []
    for account in accounts:
        assert account.funds is not None
        funds, positions, doubts = account.funds.copy(), house.positions(account), list(doubts_about_money(account))
        for trade_id, fill in house.window.first_made_after(account, cutoff):
            key = house.instruments.current_key(fill.key)
            positions[key] = positions.get(key, 0) - fill.quantity
            funds.add_trade(trade_id, fill, instruments.pricing(key >> KIND_BITS), -1, account.cutoff)
            if fill.quantity and not fill.has_price and fill.stamp <= account.cutoff:
                doubts.append(f"trade {trade_id!r}, which is in the snapshot but after the cut-off, has no `price`")
            if account.revised and trade_id in account.revised and not account.revised[trade_id].has_original:
                doubts.append(f"trade {trade_id!r} {_NO_ORIGINAL}")
        for transfer_id, transfer in (account.transfers or {}).items():
            if transfer.first_stamp > cutoff:
                funds.add_transfer(transfer.latest, -1)
                if not transfer.has_original:
                    doubts.append(f"transfer {transfer_id!r} {_NO_ORIGINAL}")
        for key, replaced_at in account.corrections.cutoffs.items() if account.corrections else ():
            if (settled := house.instruments.settlement(key >> KIND_BITS)) and cutoff[0] < settled.time <= replaced_at:
                doubts.append(_EXPIRED_SINCE)
        currency, credit = _currency_of(house, account), account.terms.long_option_value
        equities.append(equity_of(funds, net_lots(positions), instruments.mark, instruments, currency, credit))
        equities[-1].doubts += doubts
        portfolios.append((account, positions))
    return map(AtClose, equities, totals_under_closing_set(house, portfolios))


def totals_under_closing_set(
    house: ClearingHouse, portfolios: Sequence[tuple[Account, Mapping[int, int]]]
) -> list[Total]:
    """Margins each account's given positions."""
    version, instruments = house.calls.version, house.calls.instruments
    assert version is not None
    assert instruments is not None
    totals = []
    by_terms: defaultdict[Terms, list[tuple[int, tuple[AccountId, int, list[Entry]]]]] = defaultdict(list)
    for at, (account, positions) in enumerate(portfolios):
        doubts = [reason.text for reason in account.reasons if reason.code not in ABOUT_PRICING]
        for silo, entries in _by_silo(version, instruments, positions).items():
            if silo is None:
                doubts.append("the account holds an instrument that the closing parameters lack")
            else:
                by_terms[account.terms].append((at, (account.id, silo, entries)))
        totals.append(Total(_currency_of(house, account), 0, 0, _option_value(instruments, positions), doubts))
    for terms, placed in by_terms.items():
        for (at, _), owed in zip(placed, owed_from_scratch(version, [one for _, one in placed], terms), strict=True):
            currency, amount, maintenance, option_value, doubts = totals[at]
            if owed.margin.reason:
                doubts.append(owed.margin.reason)
            if owed.margin.currency == currency:
                amount, maintenance = amount + to_billionths(owed.amount), maintenance + to_billionths(owed.maintenance)
                totals[at] = Total(currency, amount, maintenance, option_value, doubts)
            elif owed.amount:
                doubts.append(f"the account also owes {owed.amount} {owed.margin.currency}")
    return totals


def _option_value(instruments: MarkedInstruments, positions: Mapping[int, int]) -> int:
    held = ((lots, instruments.mark(number)) for number, lots in net_lots(positions).items() if lots)
    return sum(lots * mark.value for lots, mark in held if mark and mark.pricing.is_premium_style and not mark.is_final)


def _currency_of(house: ClearingHouse, account: Account) -> str:
    assert house.calls.version is not None
    return (account.funds and account.funds.currency) or house.calls.version.parameters.flat(account.terms).currency


def _by_silo(
    version: Version, instruments: MarkedInstruments, positions: Mapping[int, int]
) -> dict[int | None, list[Entry]]:
    """The instruments that the set lacks are under None. Those that were settled by the cut-off are left out."""
    entries: defaultdict[int | None, list[Entry]] = defaultdict(list)
    for key, quantity in positions.items():
        if quantity and not instruments.is_settled(key >> KIND_BITS):
            number, kind = split_key(key)
            row = instruments.row(number)
            entries[version.parameters.silo_of(row) if row >= 0 else None].append(Entry(row, kind, quantity))
    return entries
