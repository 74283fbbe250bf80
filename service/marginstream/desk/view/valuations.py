"""Sets a marked account's margin against its equity, for its line in the list of accounts."""

from collections.abc import Collection
from decimal import Decimal

from msgspec.structs import replace

from marginstream.analysis import Money
from marginstream.desk.api.accounts import AccountSummary
from marginstream.desk.view.summaries import SiloResult, summarise
from marginstream.messages import AccountId, Standing, Valuation

STALE = "the clearing house's prices have stopped"
_NO_VALUATION = "the desk has read no valuation of this marked account"
_OUTDATED = "the desk has not read the account's latest valuation"
_BEST_FIRST = ("ok", "warning", "short", "loss_cut")


def summarise_marked(
    account: AccountId,
    results: Collection[SiloResult],
    worth: Valuation | None,
    stored_standing: Standing,
    reason: str | None,
    warning_at: Decimal | None,
    parameters: str | None,
) -> AccountSummary:
    """Is `summarise` for a marked account, whose latest valuation is `worth`, or None if the desk has none.

    `stored_standing` is from the state topic, so an account that its worker finds short is short even then.
    """
    if worth is None:
        summary = summarise(account, results, None, _joined(reason, _NO_VALUATION), warning_at, parameters)
        return _with_standing(replace(summary, marked=True, valuation_status="incomplete"), stored_standing)
    if worth.status == "incomplete":
        reason = _joined(reason, worth.reason or worth.status)
    # A worker that may no longer write valuations still stores the standing, and its last valuation stays in the topic.
    if is_outdated := _BEST_FIRST.index(stored_standing) > _BEST_FIRST.index(worth.standing):
        reason = _joined(reason, _OUTDATED)
    equity = Money(worth.equity + worth.ignored_option_loss, worth.currency) if worth.currency else None
    summary = summarise(account, results, equity, reason, warning_at, parameters)
    status = "incomplete" if is_outdated else worth.status
    summary = replace(summary, marked=True, valuation_status=status, valued_at=worth.time, cash_time=worth.cash_time)
    if summary.currency == worth.currency:
        pnl = worth.pnl + worth.premium - worth.fees + worth.option_change
        ignored = worth.ignored_option_loss or None
        summary = replace(summary, equity=worth.equity, total_pnl=pnl, excess=worth.excess, ignored_option_loss=ignored)
    summary = _with_standing(summary, stored_standing if is_outdated else worth.standing)
    return as_stale(summary) if worth.status == "stale" else summary


def as_stale(summary: AccountSummary) -> AccountSummary:
    """Returns a marked account's summary for when prices have stopped. It may still be short, but is never safe."""
    if summary.standing != "short":
        summary = replace(summary, standing="unknown", headroom=None)
    status = "stale" if summary.valuation_status == "complete" else summary.valuation_status
    return replace(summary, valuation_status=status, reason=_joined(summary.reason, STALE))


def as_stale_valuation(valuation: Valuation) -> Valuation:
    """The desk's own feed says that prices have stopped sooner than every account is told."""
    status = "stale" if valuation.status == "complete" else valuation.status
    return replace(valuation, status=status, reason=_joined(valuation.reason, STALE))


def _with_standing(summary: AccountSummary, workers: Standing) -> AccountSummary:
    if workers in ("short", "loss_cut"):
        return replace(summary, standing="short", loss_cut=workers == "loss_cut")
    return summary


def _joined(first: str | None, second: str) -> str:
    """Joins two lists of reasons. A valuation repeats those of the account's results, and each is given once."""
    return "; ".join(dict.fromkeys(f"{first}; {second}".split("; "))) if first else second
