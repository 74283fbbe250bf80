"""Checks whether an order fits an account's headroom."""

from collections.abc import Sequence

from msgspec.structs import replace

from marginstream.analysis.answers import PreTrade
from marginstream.analysis.portfolio import Money, Order
from marginstream.analysis.prepared import Prepared
from marginstream.analysis.size_search import FIRST_GUESS, SizeSearch
from marginstream.analysis.trade_impact import what_if
from marginstream.messages import Amount

# Buying options may never use up the headroom, so the search has to stop somewhere.
SIZE_MAX = 1_000_000
_REMEMBERED_MAX = 4096


def pre_trade(account: Prepared, order: Order) -> PreTrade:
    collateral, headroom = account.portfolio.collateral, account.margin.headroom
    row = account.resolve(order.instrument)
    if collateral is None or headroom is None or not isinstance(row, int):
        return _refusal(account, order)
    holding, key = account.holding_of(row), (row, order.kind())
    owed_in_silo = holding.owed(holding.margin)
    if owed_in_silo is None or holding.margin.currency != collateral.currency:
        return _refusal(account, order)

    size, direction, silo_limit = abs(order.quantity), -1 if order.quantity < 0 else 1, headroom + owed_in_silo

    def overruns(sizes: Sequence[int]) -> list[Amount | None]:
        margins = holding.margins([{key: direction * each} for each in sizes])
        return [(holding.owed(each) or 0) - silo_limit if each.status == "complete" else None for each in margins]

    size_max = min(SIZE_MAX, holding.closable(key)) if order.gross and direction < 0 else SIZE_MAX
    sizes = SizeSearch(overruns, -headroom, size_max)
    if (largest := account.largest_sizes.get((key, direction))) is None:
        # The search ignores the order's own size, so that its answer holds for the next order too.
        sizes.evaluate(size, *((FIRST_GUESS, FIRST_GUESS + 1) if headroom >= 0 and size_max > FIRST_GUESS else ()))
        if len(account.largest_sizes) >= _REMEMBERED_MAX:
            account.largest_sizes.clear()
        largest = account.largest_sizes[key, direction] = sizes.largest()
    sizes.evaluate(size)
    fits, overrun = sizes.fits(size), sizes.overruns[size]
    # Where margin is not convex, several sizes may be the last to fit. The one given must agree with the verdict.
    if fits and size > largest:
        largest = sizes.last_fitting(size, size_max + 1, size)
    elif not fits and size <= largest and headroom >= 0:
        largest = sizes.last_fitting(0, size, size - 1)
    if overrun is None:
        return _refusal(account, order, largest)
    reason = None if fits else f"the account would be {overrun:,} {collateral.currency} short"
    if reason and size < largest:
        reason += "; a larger order would cover that"
    before, after = collateral.amount - headroom, collateral.amount + overrun
    return _answer(reason, after < before, largest, collateral.currency, collateral.amount, before, after)


def pre_trade_without_growth(account: Prepared, order: Order, why: str) -> PreTrade:
    """Checks an order that must also leave the account owing no more than it does now. `why` explains that rule."""
    check, collateral = pre_trade(account, order), account.portfolio.collateral
    if collateral is None or check.owed_before is None or check.owed_before >= collateral.amount:
        return check
    no_headroom = replace(account.portfolio, collateral=Money(check.owed_before, collateral.currency))
    strict = pre_trade(Prepared(account.version, no_headroom), order)
    return replace(check, fits=strict.fits, reason=None if strict.fits else check.reason or why, largest=strict.largest)


def _refusal(account: Prepared, order: Order, largest: int = 0) -> PreTrade:
    """Answers for an account or an order whose headroom cannot be known for certain."""
    change, collateral = what_if(account, [order]), account.portfolio.collateral
    before, after = change.before, change.after
    currency = collateral.currency if collateral else after.totals[0].currency
    if before.status != "complete":
        reason = f"the account's margin is not complete: {before.reason}"
    elif after.unpriced:
        reason = "the parameters lack the order's instrument, or it fits several contracts"
    elif after.status != "complete":
        reason = f"the margin after the order would not be complete: {after.reason}"
    elif collateral is None:
        reason = "the account has no collateral on record"
    else:
        reason = f"collateral in {currency} covers no margin in another currency"
    certain = before.status == after.status == "complete"
    reduces_risk = certain and any((silo.owed or 0) < 0 for silo in change.by_silo)
    posted = collateral.amount if collateral else None
    return _answer(reason, reduces_risk, largest, currency, posted, before.owed_in(currency), after.owed_in(currency))


def _answer(
    reason: str | None, reduces_risk: bool, largest: int, currency: str, posted: Amount | None, *owed: Amount | None
) -> PreTrade:
    """The order fits unless there is a reason against it. `owed` is the amounts before and after it."""
    headrooms = (None if posted is None or amount is None else posted - amount for amount in owed)
    return PreTrade(reason is None, reason, reduces_risk, largest, currency, posted, *owed, *headrooms)
