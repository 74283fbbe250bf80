"""Writes one synthetic SPAN market in both layouts, with a portfolio file and trades."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path

import numpy as np

from marginstream.formats.span import portfolio_records as records
from marginstream.messages import Description, Position
from marginstream.methods.span.files import RIGHTS, STRIKE_DECIMALS, Complex
from marginstream.synthetic.accounts import (
    ACCOUNT_COUNTS,
    BUSINESS_DATE,
    TRADE_COUNTS,
    Account,
    Size,
    make_accounts,
    write_changes,
)
from marginstream.synthetic.span.contracts import row_ranges
from marginstream.synthetic.span.market import make_market
from marginstream.synthetic.span.u2 import header_times, write_u2
from marginstream.synthetic.span.xml import write_xml

_EVENING = time(18, tzinfo=UTC)
# Futures are few beside the options, but most of what is held.
_FUTURES_SHARE = 0.6


def write_span(folder: Path, size: Size, seed: int, parameter_date: date = BUSINESS_DATE) -> None:
    """Writes both layouts. The positional file has the later creation time, so it is chosen from the folder."""
    market = make_market(size, seed)
    stem = f"{market.code.lower()}.{parameter_date:%Y%m%d}.s"
    (folder / "parameters").mkdir(parents=True, exist_ok=True)
    write_u2(folder / "parameters" / f"{stem}.pa2", market, parameter_date)
    write_xml(folder / "parameters" / f"{stem}.spn", market, parameter_date)

    accounts = make_accounts(list(descriptions(market)), ACCOUNT_COUNTS[size], seed, weights=popularity(market))
    with (folder / "positions.pos").open("w", encoding="ascii", newline="\n") as out:
        out.writelines(_portfolio(accounts, {product.code: product.commodity for product in market.products}))
    start = datetime.combine(BUSINESS_DATE, _EVENING)
    write_changes(folder / "changes.jsonl", accounts, TRADE_COUNTS[size], seed, start)


def popularity(market: Complex) -> Sequence[float]:
    """Returns each contract's share of positions."""
    is_future = market.contracts.rights == 0
    shares = np.where(is_future, _FUTURES_SHARE / is_future.sum(), (1 - _FUTURES_SHARE) / (~is_future).sum())
    return list(shares.tolist())


def descriptions(market: Complex) -> Iterator[Description]:
    """Yields the description of each contract of a synthetic market, in the order of its rows."""
    contracts = market.contracts
    for series, rows in zip(market.series, row_ranges(contracts), strict=True):
        product = market.products[series.product]
        for right, strike in zip(contracts.rights[rows].tolist(), contracts.strikes[rows].tolist(), strict=True):
            terms = (
                (RIGHTS[right], f"{strike / 10**STRIKE_DECIMALS:g}", series.futures_period) if right else ("", "", "")
            )
            yield Description(product.code, product.type, series.period, *terms, product.exchange)


def _portfolio(accounts: Sequence[Account], commodities: dict[str, str]) -> Iterator[str]:
    yield records.Header.write(**header_times(BUSINESS_DATE), file_id="S", format=records.EXPANDED)
    firm = accounts[0].id.firm
    omnibus = next(account for account in accounts if account.id.customer)
    largest = max(accounts[:100], key=lambda account: len(account.positions))
    # The omnibus account holds some positions gross, and the firm's own account declares spreadable parts.
    for number, code, positions in (
        (omnibus.id.account, "O", omnibus.positions),
        (f"{firm}FIRM", "F", largest.positions),
    ):
        names = {"firm": firm[:3], "account": number, "long_firm": firm}
        yield records.Portfolio.write(**names, account_type=code, origin="CUST" if code == "O" else "HOUS", is_new="Y")
        for position in positions:
            long, short = 3 * abs(position.net or 0), 4 * max(-(position.net or 0), 0)
            parts = [long // 3, short // 4, long // 3, short // 2] if code == "F" else []
            yield _position(position, commodities, {**names, "net": 0, "gross": [long, short, *parts]})
    for place, account in enumerate(accounts):
        names = {"firm": firm[:3], "account": account.id.customer or account.id.account, "long_firm": firm}
        lots = sum(abs(position.net or 0) for position in account.positions)
        yield records.Portfolio.write(
            **names,
            account_type="SSHSM"[place % 5] if not account.id.customer else "S",
            origin="CUST",
            omnibus_account=account.id.account if account.id.customer else None,
            is_new="Y",
            ledger_balance=lots * 3_000,
            open_trade_equity=Decimal(lots * (place % 7 - 3) * 12_525).scaleb(-2),
            securities=lots * 1_000 * (place % 3),
            currency="EUR" if place % 25 == 12 else None,
        )
        for position in account.positions:
            yield _position(position, commodities, {**names, "net": position.net})


def _position(position: Position, commodities: dict[str, str], fields: dict[str, object]) -> str:
    """Options go in type 5 records, so that the file can be read without the parameters."""
    held = position.instrument
    assert isinstance(held, Description)
    fields |= {"exchange": held.exchange, "commodity": commodities[held.product], "product": held.product}
    if not held.right:
        return records.Position.write(type=held.type, futures_period=held.period, **fields)
    periods = {"futures_period": held.underlying_period, "option_period": held.period}
    return records.ExpandedPosition.write(type=held.type, right=held.right, strike=held.strike, **periods, **fields)
