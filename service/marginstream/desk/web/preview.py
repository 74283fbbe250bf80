"""Every account of a house under a parameter set that is not in force."""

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
from marginstream.desk.view.account_table import lowest_threshold
from marginstream.desk.view.books import INLINE_POSITIONS_MAX
from marginstream.desk.view.ranking import badness
from marginstream.desk.view.summaries import Figure, summarise
from marginstream.desk.view.view import describe
from marginstream.desk.web.wire import Refused
from marginstream.errors import InputError
from marginstream.messages import ParameterEvent
from marginstream.methods import Version
from marginstream.parameters import FetchError, Loader
from marginstream.parameters.sources.addresses import locate, shown

# How long the event loop is held at a time.
TURN_S = 0.002
# No event can name this house, so a preview neither holds up a house's own loads nor evicts its versions.
_NO_HOUSE = ""


class Previews:
    """One at a time."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._running = asyncio.Lock()

    async def run(self, view: View, event: ParameterEvent, limit: int) -> Preview:
        if not any(row.name.house == event.house for row in view.accounts.rows):
            raise Refused(404, f"the desk knows no account of the house {event.house}")
        if self._running.locked():
            raise Refused(503, "another preview is running", {"Retry-After": "5"})
        async with self._running:
            try:
                if not self._loader.has_roots:
                    await asyncio.to_thread(_check_folders, event, list(view.published_uris))
                loaded = await self._loader.load(replace(event, house=_NO_HOUSE))
            except (InputError, FetchError) as error:
                raise Refused(422, str(error)) from None
            as_of = view.as_of()
            pairs = await _every_account(view, event.house, loaded.version)
        at_risk = (pair for pair in pairs if pair.then.standing in ("short", "unknown"))
        return Preview(
            as_of,
            describe(event.house, loaded.version),
            loaded.warnings,
            _counts(Counter(pair.now.standing for pair in pairs)),
            _counts(Counter(pair.then.standing for pair in pairs)),
            heapq.nsmallest(limit, at_risk, key=lambda pair: badness(pair.then)),
        )


def _check_folders(event: ParameterEvent, published_uris: Iterable[str]) -> None:
    """A loader with no roots opens any local file, which whoever may publish can be trusted with, but not a caller."""
    folders = set()
    for uri in published_uris:
        with suppress(InputError):
            if isinstance(place := locate(uri), Path):
                folders.add(place.parent)
    for file in event.files:
        if not isinstance(place := locate(file.uri), Path) or place.parent not in folders:
            cause = "is in no local folder that a published event has named, and the desk has no --parameter-root"
            raise InputError(cause, shown(file.uri))


async def _every_account(view: View, house: str, version: Version) -> list[Previewed]:
    pairs = []
    turn_ends = 0.0
    for row in list(view.accounts.rows):
        if time.monotonic() > turn_ends:
            await asyncio.sleep(0)
            if unready := view.unready():
                raise Refused(503, f"the desk is starting: {unready}", {"Retry-After": "1"})
            turn_ends = time.monotonic() + TURN_S
        if row.name.house != house:
            continue
        now = view.accounts.summary(row)
        if row.head is None:
            pairs.append(Previewed(now, now))
            continue
        portfolio = view.portfolio(row)
        if len(portfolio.positions) <= INLINE_POSITIONS_MAX:
            pairs.append(Previewed(now, _under(version, portfolio)))
        else:
            pairs.append(Previewed(now, await asyncio.to_thread(_under, version, portfolio)))
            turn_ends = 0.0
    return pairs


def _under(version: Version, portfolio: Portfolio) -> AccountSummary:
    margin = Prepared(version, portfolio).margin
    figures = [
        Figure(s.silo, s.currency, s.status, s.requirement, reason=margin.reason, house_requirement=s.house_requirement)
        for s in margin.silos
    ]
    warn_at = lowest_threshold(version.rules)
    return summarise(portfolio.account, figures, portfolio.collateral, margin.reason, warn_at, version.name)


def _counts(counted: Counter[Standing]) -> StandingCounts:
    return StandingCounts(*(counted[standing] for standing in get_args(Standing)))
