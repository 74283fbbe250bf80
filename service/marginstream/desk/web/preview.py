"""Margins every account of a clearing house under a parameter set that is not in force, to see who would be short."""

import asyncio
import heapq
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from marginstream.analysis import Portfolio, Prepared
from marginstream.desk.api.accounts import AccountSummary, Standing, StandingCounts
from marginstream.desk.api.analysis import Preview, Previewed
from marginstream.desk.view import View
from marginstream.desk.view.parameter_status import describe
from marginstream.desk.view.portfolios import INLINE_POSITIONS_MAX
from marginstream.desk.view.ranking import risk_order
from marginstream.desk.view.summaries import SiloResult, summarise, warning_threshold
from marginstream.desk.web.refusals import Refused, require_ready
from marginstream.errors import InputError
from marginstream.messages import ParameterEvent
from marginstream.methods import Version
from marginstream.parameters import FetchError, Loader
from marginstream.parameters.sources.addresses import locate, shown

# A preview runs on the event loop, and lets other requests in after this long.
TIME_SLICE_S = 0.002
# The set is loaded under a clearing house that no event can name, so that it neither delays a real clearing house's
# loads nor evicts that house's versions from the loader's cache.
_NO_HOUSE = ""


class Previews:
    """Runs previews, and refuses a second while one is running."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._running = asyncio.Lock()

    async def run(self, view: View, event: ParameterEvent, limit: int) -> Preview:
        if not any(row.id.house == event.house for row in view.accounts.rows):
            raise Refused(404, f"the desk knows no account of the house {event.house}")
        if self._running.locked():
            raise Refused(503, "another preview is running", {"Retry-After": "5"})
        async with self._running:
            try:
                if not self._loader.has_roots:
                    await asyncio.to_thread(_check_folders, event, list(view.parameters.published_uris))
                loaded = await self._loader.load(replace(event, house=_NO_HOUSE))
            except (InputError, FetchError) as error:
                raise Refused(422, str(error)) from None
            as_of = view.as_of()
            pairs = await _preview_accounts(view, event.house, loaded.version)
        at_risk = (pair for pair in pairs if pair.then.standing in ("short", "unknown"))
        return Preview(
            as_of,
            describe(event.house, loaded.version),
            loaded.warnings,
            _counts(pair.now for pair in pairs),
            _counts(pair.then for pair in pairs),
            heapq.nsmallest(limit, at_risk, key=lambda pair: risk_order(pair.then)),
        )


def _check_folders(event: ParameterEvent, published_uris: Iterable[str]) -> None:
    """Raises InputError unless every file is in a local folder that a published event has named.

    A loader with no roots opens any file. Whoever may publish events is trusted with that, but an HTTP client is not.
    """
    folders = set()
    for uri in published_uris:
        with suppress(InputError):
            if isinstance(path := locate(uri), Path):
                folders.add(path.parent)
    for file in event.files:
        if not isinstance(path := locate(file.uri), Path) or path.parent not in folders:
            cause = "is in no local folder that a published event has named, and the desk has no --parameter-root"
            raise InputError(cause, shown(file.uri))


async def _preview_accounts(view: View, house: str, version: Version) -> list[Previewed]:
    pairs = []
    slice_ends = 0.0
    for row in list(view.accounts.rows):
        if time.monotonic() > slice_ends:
            await asyncio.sleep(0)
            require_ready(view)
            slice_ends = time.monotonic() + TIME_SLICE_S
        if row.id.house != house:
            continue
        now = view.accounts.summary(row)
        if row.header is None:
            pairs.append(Previewed(now, now))
            continue
        portfolio = view.portfolio(row)
        if len(portfolio.positions) <= INLINE_POSITIONS_MAX:
            pairs.append(Previewed(now, _summary_under(version, portfolio)))
        else:
            pairs.append(Previewed(now, await asyncio.to_thread(_summary_under, version, portfolio)))
            slice_ends = 0.0
    return pairs


def _summary_under(version: Version, portfolio: Portfolio) -> AccountSummary:
    margin = Prepared(version, portfolio).margin
    results = [
        SiloResult(
            s.silo, s.currency, s.status, s.requirement, reason=margin.reason, house_requirement=s.house_requirement
        )
        for s in margin.silos
    ]
    warning_at = warning_threshold(version.rules)
    return summarise(portfolio.account, results, portfolio.collateral, margin.reason, warning_at, version.name)


def _counts(summaries: Iterable[AccountSummary]) -> StandingCounts:
    counted = Counter(summary.standing for summary in summaries)
    return StandingCounts(*(counted[standing] for standing in get_args(Standing)))
