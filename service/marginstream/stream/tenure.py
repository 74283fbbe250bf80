"""One unbroken run of transactions on a partition, from its restored book until the first error."""

import logging
import time
from collections import Counter
from datetime import UTC, datetime

from aiokafka import AIOKafkaProducer, ConsumerRecord

from marginstream.book import Book, Elsewhere
from marginstream.messages import Refusal, Reject, encode
from marginstream.messages.limits import MESSAGE_BYTES_MAX, REJECT_PAYLOAD_BYTES_MAX
from marginstream.stream.cluster import Cluster
from marginstream.stream.metrics import Counts
from marginstream.stream.outbox import Outbox
from marginstream.stream.parameter_feed import REJECTS_KEPT, ParameterFeed
from marginstream.stream.placing import partition_of
from marginstream.stream.state import Saver
from marginstream.stream.topics import Layout

log = logging.getLogger(__name__)

# Some 5 ms of work: the longest that re-margining holds up a live change.
REMARGIN_POSITIONS = 8_000
TAKE_SECONDS_MAX = 0.5
_CLOCK_EVERY = 16
_BATCH_OVERHEAD_BYTES = 4096
_COPY_ARRIVES_WITHIN_S = 60


class Tenure:
    def __init__(
        self,
        cluster: Cluster,
        layout: Layout,
        partition: int,
        producer: AIOKafkaProducer,
        book: Book,
        saver: Saver,
        feed: ParameterFeed,
        counts: Counts,
    ) -> None:
        self.records_handled = 0
        self._cluster = cluster
        self._input = cluster.position_changes
        self._layout = layout
        self._partition = partition
        self._producer = producer
        self._book = book
        self._saver = saver
        self._feed = feed
        self._counts = counts
        self._log_rejects_after = 0.0

    @property
    def next_offset(self) -> int:
        return self._saver.checkpoint.next_offset

    def awaited_events(self) -> dict[str, int]:
        """The parameter events that this partition has used and this worker has not reached, by house."""
        in_force = self._feed.in_force
        return {
            house: used.offset
            for house, used in self._saver.checkpoint.used.items()
            if used.offset is not None
            and (house not in in_force or (in_force[house].version.offset or 0) < used.offset)
        }

    def switch_versions(self) -> None:
        for name, in_force in self._feed.in_force.items():
            house = self._book.house(name)
            if house.version is not in_force.version:
                self._book.use(name, in_force.version)
                for number in list(house.unpriced) if not house.remargining else ():
                    house.sort(self._book.accounts[number])

    @property
    def has_work(self) -> bool:
        """Whether a transaction is due even with no input."""
        return self._book.remargining or self._saver.folding or bool(self._parameter_rejects())

    async def commit(self, records: list[ConsumerRecord], next_offset: int) -> None:
        """Results, rejects, forwarded changes, state and the input's offset: all or nothing.

        It may stop short of `next_offset`.
        """
        cluster, book = self._cluster, self._book
        outbox = Outbox(self._producer)
        fetched = len(records)
        rejects, forwarded = self._take(records, outbox)
        if len(records) < fetched:
            next_offset = records[-1].offset + 1
        book.remargin(REMARGIN_POSITIONS)
        report = book.report(datetime.fromtimestamp(time.time_ns() // 10**6 / 1000, UTC))
        bad_events = self._parameter_rejects()
        rejected_events = sorted((*self._saver.checkpoint.rejected_events, *(reject.offset for reject in bad_events)))
        rejects += bad_events
        outbox.add(cluster.results, self._partition, zip(report.keys, map(encode, report.results), strict=True))
        outbox.add(cluster.alerts, 0, ((alert.account_id().key(), encode(alert)) for alert in report.alerts))
        outbox.add(cluster.rejects, 0, ((None, encode(reject)) for reject in rejects))
        outbox.add(cluster.state, self._partition, self._saver.save(next_offset, (*rejected_events[-REJECTS_KEPT:],)))
        self.records_handled += len(records) + outbox.record_count
        statuses = Counter([result.status for result in report.results])
        await outbox.commit()
        self._counts.committed([record.timestamp for record in records], statuses, rejects, forwarded)
        self._counts.alerted(report.alerts)
        if rejects and time.monotonic() >= self._log_rejects_after:
            self._log_rejects_after = time.monotonic() + 1
            first = rejects[0]
            about = {"partition": first.partition, "offset": first.offset, "reason": first.reason}
            log.warning("rejected", extra={**about, "topic": first.topic, "count": len(rejects)})

    def _take(self, records: list[ConsumerRecord], outbox: Outbox) -> tuple[list[Reject], int]:
        """Cuts `records` short if they take too long, since the whole worker waits and its session may end."""
        rejects, forwarded, take = [], 0, self._book.take
        deadline = time.monotonic() + TAKE_SECONDS_MAX
        for start in range(0, len(records), _CLOCK_EVERY):
            if start and time.monotonic() > deadline:
                del records[start:]
                break
            for record in records[start : start + _CLOCK_EVERY]:
                outcome = take(record.value or b"", record.key, record.offset, record.timestamp * 1000)
                if outcome is None:
                    continue
                if isinstance(outcome, Elsewhere):
                    outcome = self._forward(record, outcome, outbox)
                    forwarded += 1
                if outcome is not None:
                    rejects.append(outcome.reject(self._input, self._partition, record.offset, record.value or b""))
        return rejects, forwarded

    def _forward(self, record: ConsumerRecord, place: Elsewhere, outbox: Outbox) -> Refusal | None:
        """What the account's owner could not judge is refused here. It is sent a stump, and so marks the account."""
        payload, refusal = record.value or b"", None
        bytes_max = min(MESSAGE_BYTES_MAX, self._layout.input_bytes_max - _BATCH_OVERHEAD_BYTES)
        if len(payload) > bytes_max:
            refusal = Refusal("too_large", f"the message has {len(payload):,} bytes; the limit is {bytes_max:,}")
        elif place.early and place.early[1] < (time.time() + _COPY_ARRIVES_WITHIN_S) * 1e6:
            refusal = place.early[0]
        if refusal is not None:
            payload = b"refused on another partition: " + payload[:REJECT_PAYLOAD_BYTES_MAX]
        outbox.add(self._input, partition_of(place.key, self._layout.partition_count), [(place.key, payload)])
        return refusal

    def _parameter_rejects(self) -> list[Reject]:
        if self._partition != 0 or not self._feed.rejects:
            return []
        sent = self._saver.checkpoint.rejected_events
        floor = sent[0] if len(sent) == REJECTS_KEPT else -1
        return [reject for offset, reject in self._feed.rejects.items() if offset > floor and offset not in sent]
