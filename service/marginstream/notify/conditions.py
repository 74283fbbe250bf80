"""Finds the problems that last: silent workers, held or late parameters, and a silent price feed.

The rules are the worker's and the desk's. Only the end of the state topic is read, so no account is held in memory.
"""

import asyncio
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from marginstream.desk.view.freshness import EndOffsets, Freshness
from marginstream.desk.view.parameter_status import ParameterStatus, Waits
from marginstream.kafka import topics
from marginstream.kafka.access import ExplainedError
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import offset_range
from marginstream.kafka.errors import describe
from marginstream.messages.times import datetime_of
from marginstream.notify.wording import Kind, Line, local_time
from marginstream.parameters import Loader
from marginstream.state.records import HEARTBEAT_INTERVAL_S, StateSummary
from marginstream.state.used_sets import last_summary
from marginstream.worker.clearing_house_feed import FIRST_TRY_S
from marginstream.worker.parameter_feed import ParameterFeed
from marginstream.worker.price_feed import PriceFeed

log = logging.getLogger(__name__)

REQUEST_TIMEOUT_S = 15
JUDGE_INTERVAL_S = 0.2

# For each condition: its kind of line, and what is said when it ends.
CONDITIONS = {
    "kafka_silent": (Kind.NOT_RUNNING, "Kafka answers again."),
    "worker_silent": (Kind.NOT_RUNNING, "Workers are serving every partition again."),
    "worker_behind": (Kind.NOT_RUNNING, "Workers have caught up with their input."),
    "topics_unread": (Kind.MISSED, "notify can read alerts again."),
    "prices_stale": (Kind.PRICES, "The prices of {house} are current again."),
    "prices_unread": (Kind.PRICES, "notify can watch the price feed again."),
    "parameters_held": (Kind.PARAMETERS, "No parameter set of {house} is held any more."),
    "parameters_rejected": (Kind.PARAMETERS, "A parameter set of {house} has followed the one that was rejected."),
    "parameters_overdue": (Kind.PARAMETERS, "The parameter set of {house} that was overdue is no longer awaited."),
    "parameters_late": (Kind.PARAMETERS, "The parameters of {house} are up to date again."),
    "parameters_unread": (Kind.PARAMETERS, "notify has loaded the parameters of {house}."),
}


class Condition(NamedTuple):
    name: str
    house: str = ""

    def beginning(self, text: str) -> Line:
        return Line(CONDITIONS[self.name][0], self, text)

    def ending(self) -> Line:
        return Line(Kind.RESOLVED, self, CONDITIONS[self.name][1].format(house=self.house))


@dataclass
class _StateTail:
    """The end of one partition of the state topic. Any record that is added shows that a worker serves it."""

    end: int | None = None
    summary: StateSummary = field(default_factory=StateSummary)
    served: bool = False
    skipped: bool = False
    whole: bool = True

    def confirm(self) -> None:
        """No account is kept, so there is nothing to check."""


class Conditions:
    def __init__(self, cluster: Cluster, loader: Loader, silent_after_s: float) -> None:
        # The conditions that hold, each with its text. One with no text has been announced by a reject.
        self.present: dict[Condition, str | None] = {}
        # The names of the conditions that could be judged. Any other may still hold, although it is not present.
        self.judged: set[str] = set()
        self.silent_after_s = silent_after_s
        self._cluster = cluster
        self._feed = ParameterFeed(cluster, loader)
        self._prices = PriceFeed(cluster, self._feed)
        self._parameters = ParameterStatus()
        self._waits = Waits()
        self._tails: list[_StateTail] = []
        self._freshness = Freshness(self._tails, silent_after_s, time.monotonic(), "notify")
        # When Kafka began to answer without a break, or None while it does not.
        self._answering_since: float | None = None
        self._has_valuations = False

    async def run(self) -> None:
        """Raises FatalError if the parameter topic is deleted and created again."""
        async with asyncio.TaskGroup() as tasks:
            for work in (self._feed.run(), self._prices.run(), self._sample()):
                tasks.create_task(work)
            while True:
                self._judge(time.monotonic())
                await asyncio.sleep(JUDGE_INTERVAL_S)

    async def _sample(self) -> None:
        backoff = Backoff()
        while True:
            try:
                async with (
                    self._cluster.consumer(fetch_max_wait_ms=20) as committed,
                    self._cluster.consumer(isolation_level="read_uncommitted") as uncommitted,
                ):
                    while True:
                        async with asyncio.timeout(REQUEST_TIMEOUT_S):
                            await self._take_sample(committed, uncommitted)
                        await asyncio.sleep(min(HEARTBEAT_INTERVAL_S, self.silent_after_s / 5))
            except (KafkaError, OSError) as error:
                if describe(error) != self._freshness.kafka_error:
                    log.warning("the workers cannot be watched", extra={"error": describe(error)})
                self._freshness.kafka_error, self._answering_since = describe(error), None
                await backoff.wait()

    async def _take_sample(self, committed: AIOKafkaConsumer, uncommitted: AIOKafkaConsumer) -> None:
        cluster, asked_at = self._cluster, time.monotonic()
        counts = await topics.partition_counts(committed, cluster, [cluster.state, cluster.valuations])
        if not (count := counts.get(cluster.state)):
            raise ExplainedError(f"the topic {cluster.state} does not exist. A worker creates it")
        if count != len(self._tails):
            self._tails = [_StateTail() for _ in range(count)]
            self._freshness = Freshness(self._tails, self.silent_after_s, asked_at, "notify")
        inputs = [TopicPartition(cluster.position_changes, number) for number in range(count)]
        valuations = [TopicPartition(cluster.valuations, number) for number in range(counts.get(cluster.valuations, 0))]
        ends = await uncommitted.end_offsets(inputs + valuations)
        self._has_valuations = any(ends[partition] for partition in valuations)
        for number, tail in enumerate(self._tails):
            place = TopicPartition(cluster.state, number)
            first, end = await offset_range(committed, place)
            if end != tail.end:
                start = tail.end if tail.end is not None and first < tail.end < end else first
                summary = await last_summary(committed, place, count, start, end)
                tail.summary = summary if summary.sequence or start == first else tail.summary
                tail.served, tail.end = tail.end is not None, end
        # A consumer that has a partition would go on fetching.
        committed.unsubscribe()
        self._freshness.add_sample(asked_at, EndOffsets({}, {}, [ends[partition] for partition in inputs], []))
        self._freshness.advance(time.monotonic())
        self._answering_since = self._answering_since or asked_at

    def _judge(self, now: float) -> None:
        notices = {notice.kind: notice.text for notice in self._freshness.lag_and_notices(now)[1]}
        present: dict[Condition, str | None] = {}
        judged: set[str] = set()
        if "kafka_silent" in notices:
            self._answering_since = None
            present[Condition("kafka_silent")] = _no_alerts(notices["kafka_silent"])
        if self._answering_since is not None:
            judged.add("kafka_silent")
            # Workers are given the whole time to show themselves, after a start and after an outage of Kafka.
            if now - self._answering_since > self.silent_after_s + HEARTBEAT_INTERVAL_S:
                # Changes wait for a silent worker as a matter of course.
                names = ["worker_silent"] if "worker_silent" in notices else ["worker_silent", "worker_behind"]
                present |= {Condition(name): _no_alerts(text) for name, text in notices.items() if name in names}
                judged.update(names)
            if self._feed.is_started:
                houses, unloaded = self._follow_parameters()
                present.update(self._parameter_conditions(houses, unloaded, now))
                judged.update(name for name in CONDITIONS if name.startswith("parameters_") and not unloaded)
                if self._prices.is_started:
                    present.update(self._price_conditions(houses - unloaded))
                    judged.add("prices_unread")
                    judged |= {"prices_stale"} if self._prices.follower.is_current and not unloaded else set()
        self.present, self.judged = present, judged

    def _follow_parameters(self) -> tuple[set[str], set[str]]:
        """Returns the clearing houses for which workers have a set in force, and those whose set is not loaded here."""
        status = self._parameters
        for house, one in self._feed.in_force.items():
            if status.versions.get(house) is not one.version:
                status.use(house, one.version, one.sent)
        status.waiting_since = self._waits.update(self._feed)
        uses = [use for tail in self._tails for use in tail.summary.used.items()]
        return {house for house, _ in uses}, {house for house, used in uses if status.behind_notice(house, used)}

    def _parameter_conditions(
        self, houses: set[str], unloaded: set[str], now: float
    ) -> Iterator[tuple[Condition, str | None]]:
        feed, status, holds = self._feed, self._parameters, self._feed.holds
        for house, offset in feed.latest_offsets.items():
            if house in unloaded and now - status.waiting_since.get(house, now) > FIRST_TRY_S:
                text = (
                    f"notify cannot load the parameters of {house}, so it cannot tell whether they are held or late, "
                    "or whether the price feed is silent. It needs the workers' files and --parameter-root."
                )
                yield Condition("parameters_unread", house), text
            if house in unloaded or house not in houses:
                continue
            if house in holds:
                yield Condition("parameters_held", house), _sentence(holds[house].text.replace("`", "'"))
            is_refused = offset in feed.rejects and house in status.waiting_since
            if is_refused and house not in holds:
                yield Condition("parameters_rejected", house), None
            for notice in status.age_notices(house.__eq__, now, datetime.now(UTC)):
                if notice.kind == "parameters_late" or (notice.kind == "parameters_overdue" and house not in holds):
                    yield Condition(notice.kind, house), _sentence(notice.text)

    def _price_conditions(self, houses: set[str]) -> Iterator[tuple[Condition, str]]:
        """A deployment that has never had a price or a valuation marks no account, and needs no feed."""
        follower = self._prices.follower
        if follower.is_absent and self._has_valuations:
            yield Condition("prices_unread"), f"notify cannot tell whether the feed is silent: {follower.problem}."
        for house in houses if follower.is_current else ():
            marks = self._prices.marks_under(house, self._parameters.versions[house])
            if marks.is_stale and (marks.latest_time is not None or self._has_valuations):
                since = "yet" if marks.latest_time is None else f"since {local_time(datetime_of(marks.latest_time))}"
                text = f"{house} has had no price {since}. Equity may be too high, and no loss-cut is asked for."
                yield Condition("prices_stale", house), text


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def _no_alerts(cause: str) -> str:
    return f"{_sentence(cause)} Margins may be out of date, and alerts cannot be relied on until this ends."
