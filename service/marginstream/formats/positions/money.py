"""Reads prices and amounts of money from cells, for position files and for those of balances, prices and transfers."""

from collections.abc import Mapping
from decimal import Context, Decimal

from marginstream.formats.positions.fields import BadCell, currency_code, read_cell
from marginstream.formats.positions.model import Balance
from marginstream.formats.tables import cells
from marginstream.formats.values import quoted
from marginstream.messages import Amount
from marginstream.messages.fields import checked_amount
from marginstream.messages.limits import PRICE_MAX
from marginstream.messages.money import from_billionths, price_in_billionths

CURRENCY_NAMES = ("通貨", "ccy", "currency code", "通貨コード")
# A binary float has 15 good digits, and a data frame writes its noise after them.
_FLOAT = Context(prec=15)
_DECIMALS_MAX = 6
# An accounting format writes zero as a dash, and a price list writes one for no price.
_DASHES = "-−–—―‐ー"


def price(cell: str, decimal_comma: bool) -> Amount | None:
    if not (text := cells.without_currency(cell)[0]).strip(_DASHES):
        return None
    if (count := price_in_billionths(Decimal(cells.decimal(text, decimal_comma)))) is None:
        raise ValueError(f"{quoted(text)} is not from -{PRICE_MAX:,} to {PRICE_MAX:,}")
    return from_billionths(count)


def amounts(
    named_cells: Mapping[str, str], currency_cell: str, decimal_comma: bool
) -> tuple[list[Amount | None], str | None]:
    """Returns the amount in each column of one record, and their currency if its cell or their signs give one."""
    currency, read = read_cell("Currency", currency_code, currency_cell), list[Amount | None]()
    for column, cell in named_cells.items():
        text, currencies = cells.without_currency(cell)
        if currencies and (currency := currency or currencies[0]) not in currencies:
            raise BadCell(column, f"{quoted(cells.trim(cell))} is not in {currency}")
        read.append(read_cell(column, lambda text: _amount(text, decimal_comma), text) if text else None)
    return read, currency or None


def _amount(text: str, decimal_comma: bool) -> Amount:
    digits = cells.decimal(text, decimal_comma) if text.strip(_DASHES) else "0"
    has_noise = len(digits.partition(".")[2]) > _DECIMALS_MAX
    return checked_amount("amount", _FLOAT.create_decimal(digits) if has_noise else Decimal(digits))


def balance(cash: Amount | None, securities: Amount | None, collateral: Amount | None = None) -> Balance | None:
    """Returns None if all are blank."""
    if collateral is not None:
        if cash is not None or securities is not None:
            cause = "is all that an account has posted, so it cannot stand beside cash or securities"
            remedy = "Say what the column is with --column THEIRS=securities, or give --ignore-column"
            raise BadCell("collateral", f"{cause}. {remedy}")
        return Balance(collateral=collateral)
    if cash is None and securities:
        raise BadCell("cash", "is blank beside securities; write 0 if the account has none")
    return None if cash is None else Balance(cash, securities or None)
