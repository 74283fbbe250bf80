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

from marginstream.book.records import Closing
from marginstream.errors import InputError
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.messages import DEFAULT_HOUSE, ParameterEvent, Refusal
from marginstream.methods import Version
from marginstream.parameters import FetchError, Loaded, Loader
from marginstream.parameters.checks.holds import Accepted, FuturesMargins, History, Profile
from marginstream.state.used_sets import Recorded, latest_used, recorded_margins

log = logging.getLogger(__name__)

# A round loads at most this many of the newest events, which bounds a start-up that finds a long history.
LOADS_MAX = 10
# A slow download may keep another event waiting for this long.
FIRST_TRY_S = 120


class InForce(NamedTuple):
    """The parameter set that margins are computed with, and what is reported and stored about it."""

    version: Version
    published_s: float
    load_s: float
    higher_than_published: int
    # These two are written to the state topic, so that a worker that starts later judges new events in the same way.
    futures: FuturesMargins
    skipped: tuple[int, ...]

    @property
    def sent(self) -> datetime:
        return datetime.fromtimestamp(self.published_s, UTC)


class Hold(NamedTuple):
    """A held event, and a text that says which margins fell and how to release it."""

    event: ParameterEvent
    text: str


@dataclass
class _Pending:
    """An event that is newer than the one in force, and not known to be bad."""

    event: ParameterEvent
    record: ConsumerRecord
    first_tried: float | None = None
    load_s: float = 0
    # This is set once the event has been loaded.
    profile: Profile | None = None
    # While the event is held, this is the explanation that operators were given.
    hold: str | None = None

    @property
    def offset(self) -> int:
        return int(self.record.offset)

    @property
    def log_fields(self) -> dict[str, object]:
        return {"house": self.event.house, "version": self.event.version, "offset": self.offset}


class ClearingHouseFeed:
    def __init__(
        self, house: str, cluster: Cluster, loader: Loader, reject: Callable[[ConsumerRecord, Refusal], None]
    ) -> None:
        self.in_force: InForce | None = None
        # This is set once a round has run to its end, whether or not a set came into force.
        self.has_tried = False
        self.fetch_failures = 0
        self._house = house
        self._cluster = cluster
        self._loader = loader
        self._reject = reject
        self._history = History()
        # The oldest event comes first.
        self._pending: list[_Pending] = []
        # This says where the state topic has the accepted set's one-lot margins. It is cleared once they are read.
        self._recorded: Recorded | None = None

    @property
    def hold(self) -> Hold | None:
        """The newest held event."""
        held = (Hold(one.event, one.hold) for one in reversed(self._pending) if one.hold and not self._is_accepted(one))
        return next(held, None)

    def add(self, event: ParameterEvent, record: ConsumerRecord) -> None:
        self._history.events[record.offset] = event
        self._pending.append(_Pending(event, record))

    async def find_closing_set(self, closing: Closing) -> Version | None:
        """Loads the latest set that has been in force and that the close accepts, if there is one.

        If there is none but some set could not be fetched, it raises FetchError, since that may be the one.
        """
        failure = None
        for offset, event in reversed(self._history.once_in_force().items()):
            if closing.parameters not in (None, event.version):
                continue
            try:
                version = (await self._loader.load(event)).version._replace(offset=offset)
            except InputError:
                continue
            except FetchError as error:
                failure = failure or error
                continue
            if closing.accepts(version):
                return version
            if version.parameters.business_date < closing.close.day:
                break
        if failure is not None:
            raise failure
        return None

    async def run(self) -> None:
        """Runs until no event is pending. A held one stays so, since the set that it is compared with may change."""
        backoff = Backoff(first_s=1, longest_s=30)
        while True:
            try:
                await self._round()
                self.has_tried = True
            except Exception as error:
                log.warning("the state topic cannot be read", extra={"house": self._house, "error": repr(error)})
            if not self._pending:
                return
            await backoff.wait()

    async def _round(self) -> None:
        """Loads the pending events, accepts or holds each, and puts the latest accepted one in force."""
        if not self._follows_event_in_force():
            self._adopt(await latest_used(self._cluster, self._house))
        last_loaded = await self._load_newest_first()
        await self._find_accepted_margins()
        self._judge_oldest_first()
        accepted = self._history.accepted
        chosen = next((pending for pending in self._pending if self._is_accepted(pending) and pending.profile), None)
        if accepted and chosen and (loaded := last_loaded.get(chosen.offset) or await self._load(chosen, None)):
            self._put_in_force(chosen, loaded, accepted)

    def _follows_event_in_force(self) -> bool:
        """Returns whether a single new event directly follows the one in force, so the state topic need not be read."""
        if self.in_force is None or any(pending.first_tried for pending in self._pending):
            return False
        return list(self._history.events)[-2:-1] == [self.in_force.version.offset]

    def _adopt(self, recorded: Recorded | None) -> None:
        """Accepts the latest event that a partition has used. It is never held, and no earlier one comes into force."""
        if recorded is None or (offset := recorded.used.offset) is None:
            return
        event, ours = self._history.events.get(offset), self._history.accepted
        if event and event.version == recorded.used.version and (ours is None or ours.offset < offset):
            self._history.accepted = Accepted(offset, event.version, None, recorded.used.skipped)
            self._recorded = recorded
            self._drop_before(offset)
        elif ours is None:
            # The topic has been created again. Its events all follow the recorded set, and are compared with that.
            self._history.accepted = Accepted(-1, recorded.used.version, None, ())
            self._recorded = recorded

    async def _load_newest_first(self) -> dict[int, Loaded]:
        """Loads pending events to learn their profiles. To save memory, it returns only the last set, by its offset."""
        last_loaded: dict[int, Loaded] = {}
        loads = 0
        newer_waits = False
        for pending in self._pending[::-1]:
            if pending.profile is None and (loads < LOADS_MAX or self._is_accepted(pending)):
                pending.first_tried = pending.first_tried or time.monotonic()
                # At start-up nothing is served until a set is in force, so an earlier event is waiting too.
                hurried = newer_waits or (not self.has_tried and pending is not self._pending[0])
                limit_s = pending.first_tried + FIRST_TRY_S - time.monotonic() if hurried else None
                if loaded := await self._load(pending, limit_s):
                    last_loaded = {pending.offset: loaded}
                # A rejected event has left the list, and does not count towards the limit.
                loads += any(other is pending for other in self._pending)
            if pending.profile and self._history.is_exempt(pending.event, pending.profile):
                break
            newer_waits |= pending.profile is not None and pending.hold is None
        return last_loaded

    async def _load(self, pending: _Pending, limit_s: float | None) -> Loaded | None:
        """Returns None on failure. An event with bad content is rejected, and any other stays pending for a retry."""
        log.info("loading parameters", extra=pending.log_fields)
        started = time.monotonic()
        try:
            async with asyncio.timeout(limit_s):
                loaded = await self._loader.load(pending.event)
        except InputError as error:
            self._pending = [other for other in self._pending if other is not pending]
            log.error("parameter event rejected", extra={"offset": pending.offset, "error": str(error)})
            self._reject(pending.record, Refusal("parameters", str(error)))
        except Exception as error:
            self.fetch_failures += 1
            log.error(
                "parameters could not be loaded; trying again",
                extra={**pending.log_fields, "error": _describe_load_failure(error)},
            )
        else:
            pending.profile = loaded.profile
            pending.load_s += time.monotonic() - started
            return loaded
        return None

    async def _find_accepted_margins(self) -> None:
        """Finds an adopted event's one-lot margins in its files or, if those cannot be loaded, in the state topic."""
        accepted = self._history.accepted
        if accepted is None or accepted.futures is not None:
            return
        futures = next(
            (pending.profile.futures for pending in self._pending if self._is_accepted(pending) and pending.profile),
            None,
        )
        to_compare = any(
            pending.profile and not self._history.is_exempt(pending.event, pending.profile) for pending in self._pending
        )
        if futures is None and to_compare and self._recorded:
            futures = await recorded_margins(self._cluster, self._house, self._recorded)
            self._recorded = None
        self._history.accepted = accepted._replace(futures=futures)

    def _judge_oldest_first(self) -> None:
        for pending in list(self._pending):
            if pending.profile is None or self._is_accepted(pending):
                continue
            if why := self._history.why_held(pending.event, pending.profile):
                self._announce_hold(pending, why)
            else:
                self._history.accept(pending.offset, pending.profile)
                self._drop_before(pending.offset)

    def _announce_hold(self, pending: _Pending, why: str) -> None:
        house = "" if self._house == DEFAULT_HOUSE else f" --house {shlex.quote(self._house)}"
        text = (
            f"version {pending.event.version} of {self._house} is held: {why}. If the set is right, release it with "
            f"`marginstream publish parameters{house} --release {pending.event.version}`"
        )
        if text != pending.hold:
            pending.hold = text
            log.error("parameters held", extra={**pending.log_fields, "error": text})
            self._reject(pending.record, Refusal("parameters", text))

    def _put_in_force(self, pending: _Pending, loaded: Loaded, accepted: Accepted) -> None:
        self._drop_before(pending.offset + 1)
        self.in_force = InForce(
            loaded.version._replace(offset=pending.offset),
            pending.record.timestamp / 1000,
            pending.load_s,
            loaded.higher_than_published,
            loaded.profile.futures,
            accepted.skipped,
        )
        for warning in loaded.warnings:
            log.warning(warning, extra=pending.log_fields)
        log.info(
            "parameters in force",
            extra={**pending.log_fields, "seconds": pending.load_s, "from_cache": loaded.from_cache},
        )

    def _is_accepted(self, pending: _Pending) -> bool:
        return self._history.accepted is not None and self._history.accepted.offset == pending.offset

    def _drop_before(self, offset: int) -> None:
        self._pending = [pending for pending in self._pending if pending.offset >= offset]


def _describe_load_failure(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"not loaded within {FIRST_TRY_S} s, so another event is tried first"
    return str(error) if isinstance(error, FetchError) else repr(error)
