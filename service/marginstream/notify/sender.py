"""Sends one receiver's backlog as digests, at a bounded rate, until the receiver has taken each."""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.settings import DEFAULT_PREFIX
from marginstream.notify.backlog import Backlog
from marginstream.notify.conditions import JUDGE_INTERVAL_S, Condition, Conditions
from marginstream.notify.reader import Reader
from marginstream.notify.receivers import Receiver
from marginstream.notify.wording import RANKS

log = logging.getLogger(__name__)

# A first line waits for this long, so that what one price move causes goes out together, with the worst first.
GATHER_S = 1
RETRY_INTERVAL_MAX_S = 60


def title(cluster: Cluster, text: str) -> str:
    """Names the deployment, unless it has the default prefix."""
    return f"marginstream: {text}" if cluster.prefix == DEFAULT_PREFIX else f"marginstream ({cluster.prefix}): {text}"


class Sender:
    def __init__(
        self, cluster: Cluster, receiver: Receiver, conditions: Conditions, interval_s: float, *, from_beginning: bool
    ) -> None:
        self.receiver = receiver
        self.backlog = Backlog()
        self.reader = Reader(cluster, receiver.name, self.backlog, from_beginning=from_beginning)
        # Why the last attempt failed, or None.
        self.failure: str | None = None
        self.sent_count = self.failed_count = self.unlisted_count = 0
        self._cluster = cluster
        self._conditions = conditions
        self._interval_s = interval_s
        self._is_sending = False
        self._thread = ThreadPoolExecutor(1)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.reader.run())
            tasks.create_task(self._send_digests())
            while True:
                self._note_conditions()
                if not self.backlog and not self._is_sending and self.reader.delivered is not None:
                    self.reader.delivered = self.reader.progress
                await asyncio.sleep(JUDGE_INTERVAL_S)

    def _note_conditions(self) -> None:
        """Adds a line for each condition that has begun or ended."""
        reader, now = self.reader, datetime.now(UTC)
        present, judged = dict(self._conditions.present), set(self._conditions.judged)
        if reader.problem is None:
            judged.add("topics_unread")
        elif "worker_silent" in judged and time.monotonic() - reader.problem_since_s > self._conditions.silent_after_s:
            present[Condition("topics_unread")] = f"notify cannot read alerts: {reader.problem}"
        elif reader.delivered is None:
            # The group will tell which of them the receiver has had already.
            present = {one: text for one, text in present.items() if one.name == "kafka_silent"}
        for condition in present.keys() - reader.conditions:
            reader.conditions.add(condition)
            if text := present[condition]:
                self.backlog.add(condition.beginning(text), now)
        for condition in [one for one in reader.conditions - present.keys() if one.name in judged]:
            reader.conditions.remove(condition)
            self.backlog.add(condition.ending(), now)

    async def _send_digests(self) -> None:
        backoff = Backoff(first_s=1, longest_s=RETRY_INTERVAL_MAX_S)
        while True:
            if not self.backlog:
                while not self.backlog:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
                await asyncio.sleep(min(GATHER_S, self._interval_s))
            await self._send_digest()
            if self.failure:
                await asyncio.gather(backoff.wait(), asyncio.sleep(self._interval_s))
            else:
                backoff = Backoff(first_s=1, longest_s=RETRY_INTERVAL_MAX_S)
                await asyncio.sleep(self._interval_s)

    async def _send_digest(self) -> None:
        digest = self.backlog.take(self.receiver.characters_max)
        # Digests go by seriousness and not by offset, so only one that empties the backlog moves the group's offsets.
        covered = None if self.backlog or self.reader.delivered is None else self.reader.progress
        message = title(self._cluster, digest.title), digest.body, min(digest.kinds, key=RANKS.__getitem__)
        self._is_sending = True
        self.failure = await asyncio.get_running_loop().run_in_executor(self._thread, self.receiver.send, *message)
        self._is_sending = False
        if self.failure:
            self.backlog.put_back(digest)
            self.failed_count += 1
            log.error("not sent; trying again", extra={"receiver": self.receiver.name, "error": self.failure})
            return
        self.reader.delivered = covered or self.reader.delivered
        self.sent_count += 1
        self.unlisted_count += digest.unlisted.total()
        log.info("sent", extra={"receiver": self.receiver.name, "title": digest.title})
