"""Computes an account's margin before and after some trades, and what market moves would then do to it."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from marginstream.analysis.answers import AccountMargin, Difference, WhatIf
from marginstream.analysis.portfolio import Order
from marginstream.analysis.prepared import Prepared
from marginstream.analysis.stress import StressTest
from marginstream.messages import Amount
from marginstream.methods.holding import Holding, Key


def what_if(account: Prepared, trades: Sequence[Order], test: StressTest | None = None) -> WhatIf:
    trials = defaultdict[Holding, Counter[Key]](Counter, {holding: Counter() for holding in account.holdings})
    unpriced = account.unpriced.copy()
    for trade in trades:
        meant, kind = account.resolve(trade.instrument), trade.kind()
        if isinstance(meant, int):
            trials[account.holding_of(meant)][meant, kind] += trade.quantity
        else:
            unpriced[meant, kind] += trade.quantity
    traded = {key: lots for trial in trials.values() for key, lots in trial.items()}
    before = account.total({holding: holding.margin for holding in trials}, account.unpriced)
    after = account.total(
        {holding: holding.margins([trial])[0] if trial else holding.margin for holding, trial in trials.items()},
        unpriced,
        traded,
    )
    by_silo = [
        Difference(new.silo, new.currency, _less(new.requirement, old.requirement), _less(new.owed(), old.owed()))
        for old, new in zip(before.silos, after.silos, strict=True)
    ]
    stresses = (None, None) if test is None else (test.of(account, traded, after), test.of(account))
    return WhatIf(before, after, by_silo, _in_total(before, after), account.collateral, *stresses)


def _less(after: Amount | None, before: Amount | None) -> Amount | None:
    return None if after is None or before is None else after - before


def _in_total(before: AccountMargin, after: AccountMargin) -> list[Difference]:
    """A currency with a failed silo gets no difference, since the missing amount would look like a saving."""
    failed = {silo.currency for silo in (*before.silos, *after.silos) if silo.requirement is None}
    return [
        Difference(None, new.currency, None, None)
        if new.currency in failed
        else Difference(None, new.currency, new.requirement - old.requirement, new.owed - old.owed)
        for old, new in zip(before.totals, after.totals, strict=True)
    ]
