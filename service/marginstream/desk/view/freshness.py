"""Tells whether the desk has kept up with Kafka, and whether the workers have kept up with their input."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from marginstream.desk.api.as_of import Notice
from marginstream.desk.view.lag import Lag
from marginstream.state.records import HEARTBEAT_INTERVAL_S, StateSummary

STALE_AFTER_S = 5.0
# Compaction may have dropped a record in favour of one that lies past an old sample of the end offsets. So the state
# is known to be whole only when the desk reaches a sample that is at most this old.
SAMPLE_AGE_MAX_S = 10

# An offset for each topic and partition.
Offsets = Mapping[tuple[str, int], int]


class ReadState(Protocol):
    """What has been read of one partition of the state topic. `PartitionState` describes the fields."""

    summary: StateSummary
    served: bool
    skipped: bool
    whole: bool

    def confirm(self) -> None: ...


class EndOffsets(NamedTuple):
    """Where the topics ended at one moment."""

    # These are the ends of every topic that the desk consumes, and then of the state topic alone.
    consumed: Offsets
    state: Offsets
    # These are the ends of the workers' input, by partition.
    position_changes: Sequence[int]
    # Each partition's state had been read up to this summary before the ends were asked for. Results are committed
    # with their state, so a desk that has reached the ends has also read all the results of these summaries.
    summaries: Sequence[StateSummary]


class Freshness:
    """Compares samples of the topics' end offsets with how far the desk and the workers have got."""

    def __init__(self, states: Sequence[ReadState], stale_after_s: float, now: float, reader: str = "the desk") -> None:
        # The topic reader keeps here the next offset that it will read from each partition.
        self.read_offsets: dict[tuple[str, int], int] = {}
        self.kafka_error: str | None = None
        self._states = states
        self._reader = reader
        self._stale_after_s = stale_after_s
        self._desk_lag: Lag[EndOffsets] = Lag()
        self._state_lag: Lag[Offsets] = Lag()
        self._worker_lags: list[Lag[int]] = [Lag() for _ in states]
        # For each partition, a worker is known to have served it at or after this time.
        self._served_at: dict[int, float] = {}
        self._started_at = self._kafka_answered_at = self._gap_seen_at = now
        self._whole_at: float | None = None

    @property
    def caught_up_at(self) -> float:
        """The desk has read everything that was committed by this time."""
        return self._desk_lag.last_reached.time if self._desk_lag.last_reached else self._started_at

    @property
    def state_caught_up_at(self) -> float:
        """The same as `caught_up_at` for the state topic alone, which at start-up may be days ahead of the results."""
        return self._state_lag.last_reached.time if self._state_lag.last_reached else self._started_at

    @property
    def state_is_whole(self) -> bool:
        return all(state.whole for state in self._states)

    @property
    def is_live(self) -> bool:
        """Whether the state is whole and its results have been read, which a sample from after that moment shows."""
        return self.state_is_whole and self._whole_at is not None and self.caught_up_at > self._whole_at

    def awaits_heartbeats(self, now: float) -> bool:
        """Whether the desk is too new to tell an idle worker from a stopped one."""
        return len(self._served_at) < len(self._states) and now - (self._whole_at or 0) < 2 * HEARTBEAT_INTERVAL_S

    def results_summary(self, partition: int) -> StateSummary:
        """Returns the partition's latest summary whose results the desk has read in full."""
        reached = self._desk_lag.last_reached
        return reached.end.summaries[partition] if reached else StateSummary()

    def add_sample(self, asked_at: float, ends: EndOffsets) -> None:
        self._kafka_answered_at, self.kafka_error = asked_at, None
        self._desk_lag.add_sample(asked_at, ends)
        self._state_lag.add_sample(asked_at, ends.state)
        for lag, end in zip(self._worker_lags, ends.position_changes, strict=True):
            lag.add_sample(asked_at, end)

    def advance(self, now: float) -> None:
        """Takes note of what has been read since the last call.

        Raises FatalError if the state topic has been read to its end and part of the state is missing.
        """
        for partition, state in enumerate(self._states):
            # A record that lies past a sample was committed after it. One read before any sample may be of any age.
            if state.served and self._state_lag.last_reached:
                self._served_at[partition] = self.state_caught_up_at
            state.served = False
        self._desk_lag.advance(lambda ends: self._has_read(ends.consumed))
        self._state_lag.advance(self._has_read)
        for state, lag in zip(self._states, self._worker_lags, strict=True):
            lag.advance(state.summary.next_offset.__ge__)
            if state.skipped:
                state.skipped, self._gap_seen_at, self._whole_at = False, now, None
        if self._whole_at is None and self.caught_up_at > max(self._gap_seen_at, now - SAMPLE_AGE_MAX_S):
            for state in self._states:
                state.confirm()
            self._whole_at = now if self.state_is_whole else None

    def lag_and_notices(self, now: float) -> tuple[float, list[Notice]]:
        """Returns the lag in seconds, and a notice for whatever is behind or silent.

        Every partition counts for every account, because a change may be waiting on one to be forwarded to another.
        """
        silent_s, behind_s = now - self._kafka_answered_at, now - self.caught_up_at
        if silent_s > self._stale_after_s:
            cause = f": {self.kafka_error}" if self.kafka_error else ""
            return behind_s, [Notice("kafka_silent", f"Kafka has not answered for {silent_s:.0f} s{cause}")]
        if behind_s > self._stale_after_s:
            text = f"{self._reader} is {behind_s:.0f} s behind what workers have published"
            return behind_s, [Notice("desk_behind", text)]
        problems = [*self._workers_behind(now), *self._workers_silent(now)]
        waits_s = [self._desk_lag.seconds(now), *(lag.seconds(now) for lag in self._worker_lags)]
        return max(waits_s + [seconds for seconds, _ in problems]), [notice for _, notice in problems]

    def figures_age_s(self, now: float) -> float | None:
        """Returns how long ago the figures are last known to have been right, or None if they never were."""
        taken = [lag.last_reached.time for lag in self._worker_lags if lag.last_reached]
        if min(len(taken), len(self._served_at)) < len(self._states):
            return None
        return now - min(self.caught_up_at, *taken, *self._served_at.values())

    def _workers_behind(self, now: float) -> Iterator[tuple[float, Notice]]:
        # Changes that were already waiting at the first sample may be of any age, so they count as late at once.
        late = {
            partition: lag
            for partition, lag in enumerate(self._worker_lags)
            if lag.last_reached is None or lag.seconds(now) > self._stale_after_s
        }
        if late:
            seconds = max(lag.seconds(now) for lag in late.values())
            of_any_age = any(lag.last_reached is None for lag in late.values())
            how_long = f"since before {self._reader} started" if of_any_age else f"{seconds:.0f} s"
            yield seconds, Notice("worker_behind", f"changes have waited {how_long} for a worker, on {_listed(late)}")

    def _workers_silent(self, now: float) -> Iterator[tuple[float, Notice]]:
        due_since = now - self._stale_after_s - HEARTBEAT_INTERVAL_S
        silent = [number for number in range(len(self._states)) if self._served_at.get(number, -math.inf) < due_since]
        if silent:
            seconds = now - min(self._served_at.get(number, self._started_at) for number in silent)
            was_served = self._served_at.keys() >= set(silent)
            how_long = f"for {seconds:.0f} s" if was_served else f"since {self._reader} started"
            yield seconds, Notice("worker_silent", f"no worker has served {_listed(silent)} {how_long}")

    def _has_read(self, ends: Offsets) -> bool:
        return all(self.read_offsets.get(partition, 0) >= end for partition, end in ends.items())


def _listed(partitions: Iterable[int]) -> str:
    return f"partition {', '.join(map(str, partitions))}"
