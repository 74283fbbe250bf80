"""Values the accounts of a position file, for `calc`, `what-if`, `explain` and the Python API."""

from collections.abc import Iterable
from datetime import datetime

from marginstream.book.alerts import coverage_of
from marginstream.book.one_off import Valued, marks_at, time_of_current_prices
from marginstream.book.valuation.marks import Marks
from marginstream.errors import InputError, Report
from marginstream.formats.positions.model import Account, AccountKey, PositionFile, key_of
from marginstream.formats.prices import PriceFile, PriceRow
from marginstream.formats.results.accounts import AccountFigures
from marginstream.formats.results.table import terms_of
from marginstream.messages import MarginResult, Valuation, identifier_of
from marginstream.methods import Version

NO_BALANCE = "no balance is given for it"
_UNUSED_SHOWN_MAX = 5


def marks_of(version: Version, file: PriceFile | None, now: datetime, warn: Report) -> Marks:
    """A price list may have contracts that the set lacks, so those only get a warning, unless no price is left."""
    if file is None:
        return Marks(version)
    if file.day and str(file.day) < version.parameters.business_date:
        raise InputError(f"is dated {file.day}, before the parameters of {version.parameters.business_date}", file.name)
    _check_one_price_each(version, file)
    marks, unused = marks_at(version, file.prices(time_of_current_prices(version, now)), now)
    lines = [f"{file.rows[place].place}: {unused[place]}" for place in sorted(unused)[:_UNUSED_SHOWN_MAX]]
    if unused and len(unused) == len(file.rows):
        raise InputError("\n  ".join(["none of its prices can be used:", *lines]), file.name)
    if unused:
        warn("\n  ".join([f"{file.name}: prices that are not used: {len(unused):,}", *lines]))
    return marks


def _check_one_price_each(version: Version, file: PriceFile) -> None:
    """Only the parameters can tell that a code and a description name the same contract."""
    first: dict[tuple[int, datetime | None], PriceRow] = {}
    for row in file.rows:
        contract = version.parameters.find(identifier_of(row.instrument))
        earlier = first.setdefault((contract, row.time), row)
        # A feed may quote an instrument twice at one time, and the second quote then counts.
        if contract >= 0 and earlier.instrument != row.instrument and earlier.price != row.price:
            cause = f"is {row.price}, but {earlier.price} in {earlier.place} for the same contract"
            raise InputError(cause, file.name, field=row.place)


def account_figures(file: PositionFile, valued: Valued, version: Version) -> list[AccountFigures]:
    """Returns the figures of every account of the file, in its order."""
    results: dict[AccountKey, list[MarginResult]] = {}
    for result in valued.results:
        results.setdefault(key_of(result), []).append(result)
    valuations = {valuation.account_id()[1:]: valuation for valuation in valued.valuations}
    return [
        _marked(valuation, valued)
        if (valuation := valuations.get(key_of(account)))
        else _not_marked(account, results.get(key_of(account), ()), version)
        for account in file.accounts
    ]


def _marked(valuation: Valuation, valued: Valued) -> AccountFigures:
    shared = {name: getattr(valuation, name) for name in AccountFigures.__struct_fields__ if hasattr(valuation, name)}
    shared["ignored_option_loss"] = valuation.ignored_option_loss or None
    call = None if valued.calls is None else valued.calls.get(valuation.account_id(), 0)
    return AccountFigures(**shared, call=call)


def _not_marked(account: Account, results: Iterable[MarginResult], version: Version) -> AccountFigures:
    currency = version.parameters.flat(terms_of(account)).currency
    collateral = account.balance.collateral if account.balance else None
    owed, doubts = [], [NO_BALANCE] if collateral is None else []
    for result in results:
        amount = result.requirement if result.house_requirement is None else result.house_requirement
        owed.append((result.currency or currency, amount or 0))
        if result.status != "complete":
            doubts.append(result.reason or result.status)
    if (coverage := coverage_of(owed, 0, currency)).currency != currency:
        doubts.append(f"the account also owes {coverage.requirement} {coverage.currency}")
    total = sum(amount for owed_in, amount in owed if owed_in == currency)
    return AccountFigures(
        *key_of(account),
        currency=currency,
        status="incomplete" if doubts else "complete",
        reason="; ".join(dict.fromkeys(doubts)) or None,
        owed=total,
        collateral=collateral,
        excess=None if collateral is None else collateral - total,
    )
