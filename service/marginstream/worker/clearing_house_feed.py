"""Loads one clearing house's parameter events, and decides which of them is in force.

Every worker and desk does this for itself. They agree, whenever they started, because each begins from the latest
event that the state topic shows to have been used, and judges the later ones in the order in which they were sent.
"""

import asyncio
import logging
import shlex
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from aiokafka import ConsumerRecord

from marginstream.errors import InputError
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.messages import DEFAULT_HOUSE, ParameterEvent, Refusal
from marginstream.methods import Version
from marginstream.parameters import FetchError, Loaded, Loader
from marginstream.parameters.checks.holds import Accepted, FuturesMargins, History, Profile
from marginstream.state.used_sets import Recorded, latest_used, recorded_margins

log = logging.getLogger(__name__)

# How many of the newest events are loaded in one round. It bounds a start-up that finds a long history.
LOADS_MAX = 10
# How long a slow download may keep another event waiting.
FIRST_TRY_S = 120


class InForce(NamedTuple):
    version: Version
    published_s: float
    load_s: float
    higher_than_published: int
    # These two go into the state topic, for workers that start later.
    futures: FuturesMargins
    skipped: tuple[int, ...]

    @property
    def sent(self) -> datetime:
        return datetime.fromtimestamp(self.published_s, UTC)


@dataclass
class _Pending:
    """An event that is newer than the one in force, and not known to be bad."""

    event: ParameterEvent
    record: ConsumerRecord
    first_tried: float | None = None
    load_s: float = 0
    # Known once it has been loaded.
    profile: Profile | None = None
    # What operators have been told, while it is held.
    hold: str | None = None

    @property
    def offset(self) -> int:
        return int(self.record.offset)

    @property
    def about(self) -> dict[str, object]:
        return {"house": self.event.house, "version": self.event.version, "offset": self.offset}


class ClearingHouseFeed:
    def __init__(
        self, house: str, cluster: Cluster, loader: Loader, reject: Callable[[ConsumerRecord, Refusal], None]
    ) -> None:
        self.in_force: InForce | None = None
        # Whether a round has run to its end since start-up.
        self.tried = False
        self.fetch_failures = 0
        self._house = house
        self._cluster = cluster
        self._loader = loader
        self._reject = reject
        self._history = History()
        # Oldest first.
        self._pending: list[_Pending] = []
        # Where the state topic holds the accepted set's margins, until they have been looked for.
        self._recorded: Recorded | None = None

    @property
    def hold(self) -> str | None:
        """Why the newest held event is held, and how to release it."""
        return next((one.hold for one in reversed(self._pending) if one.hold and not self._is_accepted(one)), None)

    def add(self, event: ParameterEvent, record: ConsumerRecord) -> None:
        self._history.events[record.offset] = event
        self._pending.append(_Pending(event, record))

    async def run(self) -> None:
        """Until no event is pending. A held one stays pending, since the set that it is compared with may change."""
        backoff = Backoff(first_s=1, longest_s=30)
        while True:
            try:
                await self._round()
                self.tried = True
            except Exception as error:
                log.warning("the state topic cannot be read", extra={"house": self._house, "error": repr(error)})
            if not self._pending:
                return
            await backoff.wait()

    async def _round(self) -> None:
        if not self._is_plain_succession():
            self._adopt(await latest_used(self._cluster, self._house))
        last_loaded = await self._load_newest_first()
        await self._find_accepted_margins()
        self._judge_oldest_first()
        accepted = self._history.accepted
        chosen = next((one for one in self._pending if self._is_accepted(one) and one.profile), None)
        if accepted and chosen and (loaded := last_loaded.get(chosen.offset) or await self._load(chosen, None)):
            self._put_in_force(chosen, loaded, accepted)

    def _is_plain_succession(self) -> bool:
        """Whether one new event directly follows the one in force. The state topic can add nothing to that."""
        if self.in_force is None or any(one.first_tried for one in self._pending):
            return False
        return list(self._history.events)[-2:-1] == [self.in_force.version.offset]

    def _adopt(self, recorded: Recorded | None) -> None:
        """An event that a partition has used is never held, and none before it comes into force again."""
        if recorded is None or (offset := recorded.used.offset) is None:
            return
        event, ours = self._history.events.get(offset), self._history.accepted
        if event and event.version == recorded.used.version and (ours is None or ours.offset < offset):
            self._history.accepted = Accepted(offset, event.version, None, recorded.used.skipped)
            self._recorded = recorded
            self._drop_before(offset)
        elif ours is None:
            # The topic has been made again. Its events all follow the recorded set, and are compared with that.
            self._history.accepted = Accepted(-1, recorded.used.version, None, ())
            self._recorded = recorded

    async def _load_newest_first(self) -> dict[int, Loaded]:
        """Gives pending events their profiles. Only the last set is returned, by offset, since each takes memory."""
        last_loaded: dict[int, Loaded] = {}
        loads = 0
        newer_waits = False
        for one in self._pending[::-1]:
            if one.profile is None and (loads < LOADS_MAX or self._is_accepted(one)):
                one.first_tried = one.first_tried or time.monotonic()
                # At start-up nothing is served until a set is in force, so an earlier event is waiting too.
                hurried = newer_waits or (not self.tried and one is not self._pending[0])
                limit_s = one.first_tried + FIRST_TRY_S - time.monotonic() if hurried else None
                if loaded := await self._load(one, limit_s):
                    last_loaded = {one.offset: loaded}
                # A rejected event has left the list, and costs no turn.
                loads += any(other is one for other in self._pending)
            if one.profile and self._history.is_exempt(one.event, one.profile):
                break
            newer_waits |= one.profile is not None and one.hold is None
        return last_loaded

    async def _load(self, one: _Pending, limit_s: float | None) -> Loaded | None:
        log.info("loading parameters", extra=one.about)
        started = time.monotonic()
        try:
            async with asyncio.timeout(limit_s):
                loaded = await self._loader.load(one.event)
        except InputError as error:
            self._pending = [other for other in self._pending if other is not one]
            log.error("parameter event rejected", extra={"offset": one.offset, "error": str(error)})
            self._reject(one.record, Refusal("parameters", str(error)))
        except Exception as error:
            self.fetch_failures += 1
            log.error("parameters could not be loaded; trying again", extra={**one.about, "error": _why(error)})
        else:
            one.profile = loaded.profile
            one.load_s += time.monotonic() - started
            return loaded
        return None

    async def _find_accepted_margins(self) -> None:
        """For an event that was adopted from the state topic: from its files, or failing that from the same topic."""
        accepted = self._history.accepted
        if accepted is None or accepted.futures is not None:
            return
        futures = next((one.profile.futures for one in self._pending if self._is_accepted(one) and one.profile), None)
        to_compare = any(one.profile and not self._history.is_exempt(one.event, one.profile) for one in self._pending)
        if futures is None and to_compare and self._recorded:
            futures = await recorded_margins(self._cluster, self._house, self._recorded)
            self._recorded = None
        self._history.accepted = accepted._replace(futures=futures)

    def _judge_oldest_first(self) -> None:
        for one in list(self._pending):
            if one.profile is None or self._is_accepted(one):
                continue
            if why := self._history.why_held(one.event, one.profile):
                self._announce_hold(one, why)
            else:
                self._history.accept(one.offset, one.profile)
                self._drop_before(one.offset)

    def _announce_hold(self, one: _Pending, why: str) -> None:
        house = "" if self._house == DEFAULT_HOUSE else f" --house {shlex.quote(self._house)}"
        text = (
            f"version {one.event.version} of {self._house} is held: {why}. If the set is right, release it with "
            f"`marginstream publish parameters{house} --release {one.event.version}`"
        )
        if text != one.hold:
            one.hold = text
            log.error("parameters held", extra={**one.about, "error": text})
            self._reject(one.record, Refusal("parameters", text))

    def _put_in_force(self, one: _Pending, loaded: Loaded, accepted: Accepted) -> None:
        self._drop_before(one.offset + 1)
        self.in_force = InForce(
            loaded.version._replace(offset=one.offset),
            one.record.timestamp / 1000,
            one.load_s,
            loaded.higher_than_published,
            loaded.profile.futures,
            accepted.skipped,
        )
        for warning in loaded.warnings:
            log.warning(warning, extra=one.about)
        log.info("parameters in force", extra={**one.about, "seconds": one.load_s, "from_cache": loaded.from_cache})

    def _is_accepted(self, one: _Pending) -> bool:
        return self._history.accepted is not None and self._history.accepted.offset == one.offset

    def _drop_before(self, offset: int) -> None:
        self._pending = [one for one in self._pending if one.offset >= offset]


def _why(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"not loaded within {FIRST_TRY_S} s, so another event is tried first"
    return str(error) if isinstance(error, FetchError) else repr(error)
