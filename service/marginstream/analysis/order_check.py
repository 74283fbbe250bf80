"""Checks whether an order fits an account's headroom."""

from collections.abc import Sequence
from typing import NamedTuple

from marginstream.analysis.answers import PreTrade
from marginstream.analysis.portfolio import Order
from marginstream.analysis.prepared import Prepared
from marginstream.analysis.size_search import FIRST_GUESS, SizeSearch
from marginstream.analysis.trade_impact import what_if
from marginstream.messages import Amount
from marginstream.methods.holding import Trial

# Buying options may never use up the headroom, so the search has to stop somewhere.
SIZE_MAX = 1_000_000
_REMEMBERED_MAX = 4096


class _Outcome(NamedTuple):
    """The account after an order. `worth` is its collateral or equity, and `backing` the part that may back orders."""

    owed: Amount
    worth: Amount
    backing: Amount
    # Why a marked account's valuation is stale or incomplete.
    doubt: str | None = None
    is_complete: bool = True

    @property
    def shortfall(self) -> Amount:
        return self.owed - self.backing

    @property
    def headroom(self) -> Amount | None:
        return -self.shortfall if self.is_complete else None

    def excess_lost_since(self, before: "_Outcome") -> Amount:
        return (before.worth - before.owed) - (self.worth - self.owed)


def pre_trade(account: Prepared, order: Order, why_no_growth: str | None = None) -> PreTrade:
    """With `why_no_growth`, the order must also not add to what the account owes, and that text says why."""
    collateral, row = account.collateral, account.resolve(order.instrument)
    owed = None if collateral is None else account.margin.owed_in(collateral.currency)
    if collateral is None or owed is None or not isinstance(row, int):
        return _refusal(account, order)
    holding, key = account.holding_of(row), (row, order.kind())
    owed_in_silo = holding.owed(holding.margin)
    if owed_in_silo is None or holding.margin.currency != collateral.currency:
        return _refusal(account, order)

    def outcome(trial: Trial, owed_after: Amount) -> _Outcome:
        if account.marked is None:
            return _Outcome(owed_after, collateral.amount, collateral.amount)
        equity = account.marked.describe(account.marked.equity(trial))
        doubt = equity.reason and f"the account's valuation is {equity.status}: {equity.reason}"
        return _Outcome(
            owed_after, equity.equity, account.marked.for_order(trial), doubt, equity.status != "incomplete"
        )

    size, direction = abs(order.quantity), -1 if order.quantity < 0 else 1
    before, owed_elsewhere = outcome({}, owed), owed - owed_in_silo
    outcomes = {0: before}

    def overrun_of(after: _Outcome) -> Amount:
        if why_no_growth or before.doubt or after.doubt:
            # A premium may take more from equity than the option takes off the margin, so that counts as growth too.
            return max(after.shortfall, after.owed - before.owed, after.excess_lost_since(before))
        return after.shortfall

    def overruns(sizes: Sequence[int]) -> list[Amount | None]:
        trials = [{key: direction * each} for each in sizes]
        for each, trial, margin in zip(sizes, trials, holding.margins(trials), strict=True):
            if margin.status == "complete":
                outcomes[each] = outcome(trial, owed_elsewhere + (holding.owed(margin) or 0))
        return [overrun_of(outcomes[each]) if each in outcomes else None for each in sizes]

    size_max = min(SIZE_MAX, holding.closable(key)) if order.gross and direction < 0 else SIZE_MAX
    sizes, is_covered = SizeSearch(overruns, overrun_of(before), size_max), before.shortfall <= 0
    if (largest := account.largest_sizes.get(search := (key, direction, why_no_growth is None))) is None:
        # The search ignores the order's own size, so that its answer holds for the next order too.
        sizes.evaluate(size, *((FIRST_GUESS, FIRST_GUESS + 1) if is_covered and size_max > FIRST_GUESS else ()))
        if len(account.largest_sizes) >= _REMEMBERED_MAX:
            account.largest_sizes.clear()
        largest = account.largest_sizes[search] = sizes.largest()
    sizes.evaluate(size)
    fits = sizes.fits(size)
    # Where margin is not convex, several sizes may be the last to fit. The one given must agree with the verdict.
    if fits and size > largest:
        largest = sizes.last_fitting(size, size_max + 1, size)
    elif not fits and size <= largest and is_covered:
        largest = sizes.last_fitting(0, size, size - 1)
    if (after := outcomes.get(size)) is None:
        return _refusal(account, order, largest)
    reason = None if fits else after.doubt or before.doubt
    if not fits and reason is None and after.shortfall > 0:
        reason = f"the account would be {after.shortfall:,} {collateral.currency} short"
        reason += "; a larger order would cover that" if size < largest else ""
    elif not fits:
        reason = reason or why_no_growth
    amounts = before.backing, before.owed, after.owed, before.headroom, after.headroom
    reduces_risk = after.excess_lost_since(before) < 0
    return PreTrade(fits, reason, reduces_risk, largest, collateral.currency, *amounts, account.margin.equity)


def _refusal(account: Prepared, order: Order, largest: int = 0) -> PreTrade:
    """Answers for an account or an order whose headroom cannot be known for certain."""
    change, collateral = what_if(account, [order]), account.collateral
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
    posted = before.equity.for_new_orders if before.equity else collateral.amount if collateral else None
    owed = before.owed_in(currency), after.owed_in(currency)
    is_known = before.equity is None or before.equity.status != "incomplete"
    headroom = None if posted is None or owed[0] is None or not is_known else posted - owed[0]
    return PreTrade(False, reason, reduces_risk, largest, currency, posted, *owed, headroom, None, before.equity)
