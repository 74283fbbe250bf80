"""Finds the parameter version that a message names, or that was in force at a past time."""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec

from marginstream.admin.audit.rebuilding import Published, earlier_times, time_of
from marginstream.admin.history import History, milliseconds
from marginstream.errors import InputError
from marginstream.kafka.access import AccessDeniedError
from marginstream.messages import ParameterEvent, Refusal, Reject, decode_event
from marginstream.messages.times import datetime_of
from marginstream.methods import Version
from marginstream.parameters import Loader

# A worker has loaded an event, and said if it is held or bad, within this long.
_JUDGED_WITHIN = timedelta(minutes=15)
_UNLOADABLE = "cannot be loaded"


class Sent(NamedTuple):
    offset: int
    time: datetime
    event: ParameterEvent


async def version_of(history: History, source: Version | Loader, published: Published) -> Version | None:
    """Loads the version that the message names. One that the caller has loaded is taken as it is."""
    if published.parameters is None:
        return None
    if not isinstance(source, Loader):
        return source
    return await load(source, (await named_and_later(history, published, time_of(published)))[0].event)


async def load(loader: Loader, event: ParameterEvent) -> Version:
    try:
        return (await loader.load(event)).version
    except (InputError, OSError) as error:
        raise InputError(f"version {event.version} {_UNLOADABLE}: {error}. Give a copy of it with -p") from None


def without_load_error(reason: str) -> str:
    """Leaves out why a version cannot be loaded, since that may quote the house rules."""
    return "".join(reason.partition(_UNLOADABLE)[:2])


async def named_and_later(history: History, published: Published, at: datetime) -> list[Sent]:
    """Returns the event that the message names, and its clearing house's later ones that had been sent by `at`."""
    if (offset := published.parameters_offset) is None:
        raise InputError("the message names no parameter event; give the files with -p")
    for since in earlier_times(at, timedelta(0)):
        events, first, has_older = await _events(history, published.house, at, since)
        if first <= offset or not has_older:
            break
    if named := [one for one in events if (one.offset, one.event.version) == (offset, published.parameters)]:
        return named + [one for one in events if one.offset > offset and one.time <= at]
    cause = f"version {published.parameters} of {published.house} is not at offset {offset}"
    raise InputError(f"{cause}. Check --topic-prefix, or give the files with -p", history.cluster.parameter_files)


async def last_accepted(history: History, house: str, at: datetime) -> Sent | None:
    """Returns the last event that had been sent by then, and that `rejects` does not show to be held or bad."""
    for since in earlier_times(at, timedelta(0)):
        events, _, has_older = await _events(history, house, at, since)
        sent = [one for one in events if one.time <= at]
        passed_over = await _rejected(history, sent[0].time, at) if sent else set()
        if (accepted := [one for one in sent if one.offset not in passed_over]) or not has_older:
            break
    return accepted[-1] if accepted else None


async def _events(history: History, house: str, at: datetime, since: datetime) -> tuple[list[Sent], int, bool]:
    log, events = await history.open(history.cluster.parameter_files, 0, at, since), []
    async for batch in log.read(end=log.end):
        for record in batch:
            with suppress(Refusal):
                if (event := decode_event(record.value or b"")).house == house:
                    events.append(Sent(record.offset, datetime_of(record.arrival_ms * 1000), event))
    return events, log.first, log.has_older


async def _rejected(history: History, since: datetime, at: datetime) -> set[int]:
    offsets, until = set(), at + _JUDGED_WITHIN
    with suppress(InputError, AccessDeniedError):
        async for batch in (await history.open(history.cluster.rejects, 0, until, since)).read():
            for record in batch:
                with suppress(ValueError):
                    reject = msgspec.json.decode(record.value or b"", type=Reject)
                    if reject.topic == history.cluster.parameter_files and record.arrival_ms <= milliseconds(until):
                        offsets.add(reject.offset)
    return offsets
