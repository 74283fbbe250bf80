"""Computes an account's margin before and after some trades, and what market moves would then do to it."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from marginstream.analysis.answers import AccountMargin, Difference, UnlistedTrade, WhatIf
from marginstream.analysis.portfolio import Order
from marginstream.analysis.prepared import Prepared
from marginstream.analysis.stress import StressTest
from marginstream.book.rules.unresolved import UNPRICED_INSTRUMENT
from marginstream.messages import Amount, in_words
from marginstream.methods import AMBIGUOUS
from marginstream.methods.holding import Holding, Key

_NAMED_MAX = 10


def what_if(account: Prepared, trades: Sequence[Order], test: StressTest | None = None) -> WhatIf:
    trials = defaultdict[Holding, Counter[Key]](Counter, {holding: Counter() for holding in account.holdings})
    unpriced = account.unpriced.copy()
    held, unlisted = {identifier for identifier, _ in account.unpriced}, []
    for index, trade in enumerate(trades):
        meant, kind = account.resolve(trade.instrument), trade.kind()
        if isinstance(meant, int):
            trials[account.holding_of(meant)][meant, kind] += trade.quantity
        else:
            unpriced[meant, kind] += trade.quantity
            if meant not in held:
                fits_several = account.version.parameters.find(meant) == AMBIGUOUS
                unlisted.append(UnlistedTrade(index, trade.instrument, "ambiguous" if fits_several else "unknown"))
    traded = {key: lots for trial in trials.values() for key, lots in trial.items()}
    before = account.total({holding: holding.margin for holding in trials}, account.unpriced)
    after = account.total(
        {holding: holding.margins([trial])[0] if trial else holding.margin for holding, trial in trials.items()},
        unpriced,
        traded,
    )
    if unlisted and after.unpriced and after.reason:
        # The fault is in the question, so the reason names the trades, and blames the account only if it did before.
        causes = [UNPRICED_INSTRUMENT.text] * bool(before.unpriced) + list(map(_in_words, unlisted[:_NAMED_MAX]))
        after = replace(after, reason=after.reason.replace(UNPRICED_INSTRUMENT.text, "; ".join(causes)))
    by_silo = [
        Difference(new.silo, new.currency, _less(new.requirement, old.requirement), _less(new.owed(), old.owed()))
        for old, new in zip(before.silos, after.silos, strict=True)
    ]
    with_trades, without = (None, None) if test is None else (test.of(account, traded, after), test.of(account))
    return WhatIf(before, after, by_silo, _in_total(before, after), account.collateral, with_trades, without, unlisted)


def _in_words(trade: UnlistedTrade) -> str:
    cause = "fits several contracts" if trade.cause == "ambiguous" else "is not in the parameter set"
    return f"the instrument of trade {trade.index + 1}, {in_words(trade.instrument)}, {cause}"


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
