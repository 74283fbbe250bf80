"""Margins every account of a clearing house under a parameter set that is not in force, to see who would be short."""

import asyncio
import heapq
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import get_args

from msgspec.structs import astuple, replace

from marginstream.analysis import Money, Portfolio, Prepared
from marginstream.book.valuation.marks import Marks
from marginstream.desk.api.accounts import AccountSummary, Standing, StandingCounts
from marginstream.desk.api.analysis import Preview, Previewed, PreviewedTotal
from marginstream.desk.view import UserView
from marginstream.desk.view.parameter_status import describe
from marginstream.desk.view.ranking import risk_order
from marginstream.desk.view.summaries import SiloResult, summarise, warning_threshold
from marginstream.desk.view.valuations import as_stale
from marginstream.desk.web.refusals import Refused
from marginstream.desk.web.whole_book import answer_about, rows_in_slices
from marginstream.errors import InputError
from marginstream.messages import Amount, ParameterEvent
from marginstream.methods import Version
from marginstream.parameters import FetchError, Loader
from marginstream.parameters.sources.addresses import locate, shown

# The set is loaded under a clearing house that no event can name, so that it neither delays a real clearing house's
# loads nor evicts that house's versions from the loader's cache.
_NO_HOUSE = ""
# An error or a warning may quote a file, and house rules name other firms and their accounts.
_CAUSE_WITHHELD = "the set cannot be loaded; a user who may see every firm is told why"
_WARNINGS_WITHHELD = "the set has warnings, which are shown to a user who may see every firm"


class Previews:
    """Runs previews, and refuses a second while one is running."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._running = asyncio.Lock()

    async def run(self, view: UserView, event: ParameterEvent, limit: int, *, is_published: bool = False) -> Preview:
        if not any(row.id.house == event.house for row in view.rows()):
            raise Refused(404, f"the desk knows no account of the house {event.house}")
        if self._running.locked():
            raise Refused(503, "another preview is running", {"Retry-After": "5"})
        async with self._running:
            try:
                if not self._loader.has_roots and not is_published:
                    await asyncio.to_thread(_check_folders, event, list(view.parameters.published_uris))
                loaded = await self._loader.load(replace(event, house=_NO_HOUSE))
            except (InputError, FetchError) as error:
                raise Refused(422, _CAUSE_WITHHELD if view.firms.is_limited else str(error)) from None
            as_of = view.as_of()
            pairs = await _preview_accounts(view, event.house, loaded.version)
        at_risk = (pair for pair in pairs if pair.then.standing in ("short", "unknown"))
        return await asyncio.to_thread(
            lambda: Preview(
                as_of,
                describe(event.house, loaded.version),
                [_WARNINGS_WITHHELD] if view.firms.is_limited and loaded.warnings else loaded.warnings,
                _counts(pair.now for pair in pairs),
                _counts(pair.then for pair in pairs),
                heapq.nsmallest(limit, at_risk, key=lambda pair: risk_order(pair.then)),
                _totals(pairs),
                heapq.nlargest(limit, filter(_change, pairs), key=_change),
            )
        )


def _owed(summary: AccountSummary) -> Amount:
    return summary.house_requirement or summary.requirement or 0


def _change(pair: Previewed) -> Amount:
    return max(_owed(pair.then) - _owed(pair.now), _owed(pair.now) - _owed(pair.then))


def _totals(pairs: Iterable[Previewed]) -> list[PreviewedTotal]:
    totals: dict[str, PreviewedTotal] = {}
    for pair in pairs:
        now, then = (totals.setdefault(one.currency or "", PreviewedTotal(one.currency or "")) for one in astuple(pair))
        now.now += _owed(pair.now)
        then.then += _owed(pair.then)
        if (pair.now.status, pair.then.status) != ("complete", "complete"):
            now.doubtful += 1
            then.doubtful += then is not now
    return [totals[currency] for currency in sorted(totals) if currency]


def _check_folders(event: ParameterEvent, published_uris: Iterable[str]) -> None:
    """Raises InputError unless every file is in a local folder that a published event has named.

    A loader with no roots opens any file. Whoever may publish events is trusted with that, but an HTTP client is not.
    """
    folders = set()
    for uri in published_uris:
        with suppress(InputError):
            if isinstance(path := locate(uri), Path):
                folders.add(path.parent)
    # A file that travels in the event is not opened.
    for file in (one for one in event.files if not one.content_gzip):
        if not isinstance(path := locate(file.uri), Path) or path.parent not in folders:
            cause = "is in no local folder that a published event has named, and the desk has no --parameter-root"
            raise InputError(cause, shown(file.uri))


async def _preview_accounts(view: UserView, house: str, version: Version) -> list[Previewed]:
    in_force = view.marks(house)
    marks = await asyncio.to_thread(in_force.copy().under, version) if in_force else Marks(version)
    marks.is_stale = in_force is None or in_force.is_stale
    pairs = []
    async for row in rows_in_slices(view, house):
        then = now = view.summary(row)
        if row.header is not None:
            then = await answer_about(partial(_summary_under, marks), view.portfolio(row))
        pairs.append(Previewed(now, then))
    return pairs


def _summary_under(marks: Marks, portfolio: Portfolio) -> AccountSummary:
    version = marks.version
    account = Prepared(version, portfolio, marks)
    margin, equity = account.margin, account.margin.equity
    reason = margin.reason or (equity.reason if equity and equity.status == "incomplete" else None)
    results = [
        SiloResult(
            s.silo, s.currency, s.status, s.requirement, reason=margin.reason, house_requirement=s.house_requirement
        )
        for s in margin.silos
    ]
    warning_at = warning_threshold(version.rules, portfolio.account)
    posted = Money(equity.equity + equity.ignored_option_loss, equity.currency) if equity else account.collateral
    summary = summarise(portfolio.account, results, posted, reason, warning_at, version.name)
    if equity is None:
        return summary
    status, ignored = equity.status, equity.ignored_option_loss
    excess = None if summary.headroom is None else summary.headroom - ignored
    summary = replace(summary, marked=True, equity=equity.equity, excess=excess, valuation_status=status)
    summary = replace(summary, ignored_option_loss=ignored or None)
    return as_stale(summary) if status == "stale" else summary


def _counts(summaries: Iterable[AccountSummary]) -> StandingCounts:
    counted = Counter(summary.standing for summary in summaries)
    return StandingCounts(*(counted[standing] for standing in get_args(Standing)))
