"""Whether the desk has kept up with Kafka, and the workers with their input."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from marginstream.desk.api.as_of import Notice
from marginstream.desk.view.books import Books
from marginstream.desk.view.lag import Lag
from marginstream.state.records import HEARTBEAT_INTERVAL_S, Checkpoint

STALE_AFTER_S = 5.0
# Compaction may drop a record for one that lies past a mark, so only a fresh mark stands for the live end.
LIVE_WITHIN_S = 10

# A topic and a partition.
Place = tuple[str, int]


class Ends(NamedTuple):
    offsets: Mapping[Place, int]
    # By partition, where the state stood before the ends were asked for. The results of all that lie before them.
    checkpoints: Sequence[Checkpoint]
    # Those of `offsets` that are the state topic's.
    of_state: Mapping[Place, int]


class Freshness:
    def __init__(self, books: Sequence[Books], stale_after_s: float, now: float) -> None:
        self.positions: dict[Place, int] = {}
        self.kafka_error: str | None = None
        self._books = books
        self._stale_after_s = stale_after_s
        self._desk: Lag[Ends] = Lag()
        self._state: Lag[Mapping[Place, int]] = Lag()
        self._workers: list[Lag[int]] = [Lag() for _ in books]
        # By partition, a time at or after which a worker is known to have served it.
        self._served_at: dict[int, float] = {}
        self._started = self._heard = self._skipped_at = now
        self._whole_at: float | None = None

    @property
    def caught_up_at(self) -> float:
        """All that was committed by this time has been read."""
        return self._desk.reached[0] if self._desk.reached else self._started

    @property
    def state_read_at(self) -> float:
        """Likewise for the state topic alone, which may be days of results ahead."""
        return self._state.reached[0] if self._state.reached else self._started

    @property
    def whole(self) -> bool:
        return all(books.whole for books in self._books)

    @property
    def live(self) -> bool:
        """A mark after the state is whole, so that the results of all that it covers have been read."""
        return self.whole and self._whole_at is not None and self.caught_up_at > self._whole_at

    def awaits_heartbeats(self, now: float) -> bool:
        """Whether the desk is too new to tell an idle worker from a stopped one."""
        return len(self._served_at) < len(self._books) and now - (self._whole_at or 0) < 2 * HEARTBEAT_INTERVAL_S

    def published(self, partition: int) -> Checkpoint:
        """The latest state of the partition whose results have all been read."""
        return self._desk.reached[1].checkpoints[partition] if self._desk.reached else Checkpoint()

    def mark(self, asked_at: float, ends: Ends, input_ends: Sequence[int]) -> None:
        self._heard, self.kafka_error = asked_at, None
        self._desk.mark(asked_at, ends)
        self._state.mark(asked_at, ends.of_state)
        for lag, end in zip(self._workers, input_ends, strict=True):
            lag.mark(asked_at, end)

    def advance(self, now: float) -> None:
        """Raises FatalError if the state is not whole at its live end."""
        for partition, books in enumerate(self._books):
            # A record that lies past a mark was committed after it. One that is read before any mark may be of any age.
            if books.served and self._state.reached:
                self._served_at[partition] = self.state_read_at
            books.served = False
        self._desk.advance(lambda ends: self._has_read(ends.offsets))
        self._state.advance(self._has_read)
        for books, lag in zip(self._books, self._workers, strict=True):
            lag.advance(books.checkpoint.next_offset.__ge__)
            if books.skipped:
                books.skipped, self._skipped_at, self._whole_at = False, now, None
        if self._whole_at is None and self.caught_up_at > max(self._skipped_at, now - LIVE_WITHIN_S):
            for books in self._books:
                books.confirm()
            self._whole_at = now if self.whole else None

    def judge(self, now: float) -> tuple[float, list[Notice]]:
        """The lag in seconds, and what is wrong. A change may wait on any partition, to be forwarded to its own."""
        limit, silence, unread = self._stale_after_s, now - self._heard, now - self.caught_up_at
        if silence > limit:
            cause = f": {self.kafka_error}" if self.kafka_error else ""
            return unread, [Notice("kafka_silent", f"Kafka has not answered for {silence:.0f} s{cause}")]
        if unread > limit:
            return unread, [Notice("desk_behind", f"the desk is {unread:.0f} s behind what workers have published")]
        troubles = [*self._waiting_changes(now), *self._silent_workers(now)]
        waits = [worker.seconds(now) for worker in self._workers]
        lag = max(self._desk.seconds(now), *waits, *(seconds for seconds, _ in troubles))
        return lag, [notice for _, notice in troubles]

    def _waiting_changes(self, now: float) -> Iterator[tuple[float, Notice]]:
        # Changes that were waiting at the first mark may be of any age.
        late = {
            partition: worker.seconds(now)
            for partition, worker in enumerate(self._workers)
            if worker.reached is None or worker.seconds(now) > self._stale_after_s
        }
        if late:
            seconds = max(late.values())
            of_any_age = any(self._workers[partition].reached is None for partition in late)
            how_long = "since before the desk started" if of_any_age else f"{seconds:.0f} s"
            yield seconds, Notice("worker_behind", f"changes have waited {how_long} for a worker, on {_named(late)}")

    def _silent_workers(self, now: float) -> Iterator[tuple[float, Notice]]:
        silences = {number: now - self._served_at.get(number, self._started) for number in range(len(self._books))}
        limit = self._stale_after_s + HEARTBEAT_INTERVAL_S
        if silent := [
            number for number, seconds in silences.items() if seconds > limit or number not in self._served_at
        ]:
            seconds = max(silences[number] for number in silent)
            how_long = f"for {seconds:.0f} s" if self._served_at.keys() >= set(silent) else "since the desk started"
            yield seconds, Notice("worker_silent", f"no worker has served {_named(silent)} {how_long}")

    def _has_read(self, ends: Mapping[Place, int]) -> bool:
        return all(self.positions.get(place, 0) >= end for place, end in ends.items())


def _named(partitions: Iterable[int]) -> str:
    return f"partition {', '.join(map(str, partitions))}"
