"""Goes through the topics again and again, and archives what has been committed to each since the last pass."""

import asyncio
import logging
from contextlib import suppress
from datetime import UTC, datetime
from typing import TypeVar

import msgspec
from aiokafka.errors import KafkaError
from msgspec.structs import replace
from prometheus_client import Counter, Gauge

from marginstream.admin.archive import PARAMETER_FILES, parameter_files_in
from marginstream.admin.archive.columns import LAYOUTS
from marginstream.admin.archive.files import DAY_MS, MARKER, Chain, Progress, Versioned, progress_folder, read_json
from marginstream.admin.archive.store import Store
from marginstream.admin.archive.writer import Overtaken, Writer
from marginstream.admin.history import KafkaHistory, milliseconds
from marginstream.errors import InputError
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError, describe
from marginstream.kafka.protocol.metadata import AclOperation, TopicMetadata, describe_topics
from marginstream.messages import Refusal, decode_event
from marginstream.parameters import keep_files
from marginstream.parameters.sources.addresses import Roots, file_name
from marginstream.worker.monitoring.endpoints import serve_ops
from marginstream.worker.monitoring.registry import process_registry

log = logging.getLogger(__name__)

M = TypeVar("M", Counter, Gauge)

RETRY_AFTER_S = 10
_FAILURES = (KafkaError, OSError, InputError)


class Archiver:
    """With `roots`, it also keeps the files that parameter events name there."""

    def __init__(self, cluster: Cluster, store: Store, roots: Roots | None) -> None:
        # What went wrong in the last pass, and whether any pass found something that it could not archive.
        self.failures = ["the first pass has not ended"]
        self.has_gaps = False
        self._cluster, self._store, self._roots = cluster, store, roots
        self._kafka = KafkaHistory(cluster)
        self._writers: dict[Chain, Writer] = {}
        self._thinned: set[str] = set()
        # The parameter files that are kept, as SHA256/NAME, and the topic id and offset of the next event to look at.
        self._kept: set[str] | None = None
        self._next_event = "", 0
        self._registry = process_registry()
        self._records = self._metric(Counter, "records", "Records written.")
        self._losses = self._metric(Counter, "losses", "Times that Kafka dropped records before they were archived.")
        self._complete_until = self._metric(
            Gauge, "complete_until_timestamp_seconds", "All that was committed before this time is archived."
        )
        self._denied = self._metric(Gauge, "topic_denied", "1 while no ACL grants Read on the topic.")
        store.prepare(MARKER, msgspec.json.encode(Versioned()))
        read_json(store, MARKER, Versioned)

    async def run(self, host: str, port: int, interval_s: float) -> None:
        def unready() -> str | None:
            return "; ".join(self.failures) or None

        async with serve_ops(host, port, self._registry, lambda: None, unready, asyncio.Lock()) as port:
            log.info("starting", extra={"ops_port": port, "archive": self._store.shown("")})
            clock = asyncio.get_running_loop().time
            while True:
                started_s = clock()
                await self.run_once()
                left_s = started_s + interval_s - clock()
                await asyncio.sleep(min(interval_s, RETRY_AFTER_S) if self.failures else left_s)

    async def run_once(self) -> None:
        """A topic that fails does not hold up the others."""
        failures, names = [], {self._cluster.prefix + kind: kind for kind in LAYOUTS}
        try:
            async with self._cluster.admin() as admin:
                found = await describe_topics(admin, names)
            if not any(topic.topic_id for topic in found.values()):
                raise InputError(f"no topic of the prefix {self._cluster.prefix!r} can be seen; check it, and the ACLs")
        except _FAILURES as error:
            failures, names = [describe(error)], {}
        for name, kind in names.items():
            try:
                await self._archive_topic(name, kind, found[name])
            except _FAILURES as error:
                failures.append(f"{name}: {describe(error)}")
                self._writers = {chain: one for chain, one in self._writers.items() if chain.topic != name}
        for failure in failures:
            log.error("not archived", extra={"error": failure})
        self.failures = failures

    def _metric(self, kind: type[M], name: str, text: str) -> M:
        return kind(f"marginstream_archive_{name}", text, ["topic"], registry=self._registry)

    async def _archive_topic(self, name: str, kind: str, topic: TopicMetadata) -> None:
        self._denied.labels(name).set(is_denied := AclOperation.Read in topic.denied)
        if is_denied:
            self.has_gaps = True
            log.error("no ACL grants Read on the topic, so it is not archived", extra={"topic": name})
        if is_denied or topic.topic_id is None:
            with suppress(KeyError):
                self._complete_until.remove(name)
            return
        self._losses.labels(name)
        # Until a pass has ended, this is 0, and so shows that the topic is behind.
        self._complete_until.labels(name)
        started_ms, folder = milliseconds(datetime.now(UTC)), progress_folder(name)
        known = await asyncio.to_thread(self._store.names, folder)
        if known and f"{topic.topic_id}.json" not in known:
            self._report_loss(name, "the topic was deleted and created again, and what it last held may be lost")
        for partition in range(topic.partition_count):
            chain = Chain(self._store, name, topic.topic_id, partition)
            while not await self._archive_partition(chain, kind, was_archived=bool(known)):
                log.warning("another archiver is writing here too; one is enough", extra={"topic": name})
        await self._check_id(name, topic.topic_id)
        progress = Progress(topic_id=topic.topic_id, partitions=topic.partition_count, complete_until_ms=started_ms)
        path = f"{folder}/{topic.topic_id}.json"
        await asyncio.to_thread(self._store.write, path, msgspec.json.encode(progress), overwrite=True)
        self._complete_until.labels(name).set(started_ms / 1000)
        if name == self._cluster.parameter_files and self._roots:
            await self._keep_parameter_files(topic.topic_id, self._roots)

    async def _archive_partition(self, chain: Chain, kind: str, *, was_archived: bool) -> bool:
        """Returns False if another archiver was quicker."""
        writer = self._writers.pop(chain, None) or await asyncio.to_thread(Writer, chain, kind)
        source, start = await self._kafka.open(chain.topic, chain.partition, datetime.now(UTC)), writer.position
        if start > source.end:
            raise InputError(f"partition {chain.partition} ends at {source.end}, but was archived up to {start}")
        writer.skip_to(source.first)
        try:
            if start < source.end:
                is_first = True
                async for batch in source.read(start, source.end):
                    # The consumer goes by the topic's name, and would not notice that it is another topic now.
                    await self._check_id(chain.topic, chain.topic_id)
                    if batch and is_first:
                        await self._check_compaction(chain.topic, batch[0].arrival_ms)
                        is_first = False
                    await asyncio.to_thread(writer.add, batch)
                await self._check_id(chain.topic, chain.topic_id)
                await asyncio.to_thread(writer.flush, source.end, source.complete_until_ms)
        except Overtaken:
            return False
        finally:
            self._report(chain, writer, was_archived=was_archived)
        self._writers[chain] = writer
        return True

    def _report(self, chain: Chain, writer: Writer, *, was_archived: bool) -> None:
        for footer, count in writer.written:
            self._records.labels(chain.topic).inc(count)
            about = {"topic": chain.topic, "partition": chain.partition}
            log.info("archived", extra={**about, "records": count, "end": footer.end})
            if footer.first > footer.start and (was_archived or footer.start):
                lost = f"offsets {footer.start} to {footer.first - 1} of partition {chain.partition}"
                self._report_loss(chain.topic, f"Kafka dropped {lost} before they were archived")
            elif footer.first > footer.start:
                log.warning("the archive begins after records were dropped", extra={**about, "offset": footer.first})
        writer.written.clear()

    def _report_loss(self, topic: str, text: str) -> None:
        self.has_gaps = True
        self._losses.labels(topic).inc()
        log.error(text, extra={"topic": topic})

    async def _check_id(self, topic: str, topic_id: str) -> None:
        async with self._cluster.admin() as admin:
            if await topics.deleted_since(admin, {topic: topic_id}):
                raise InputError("the topic was deleted while it was read")

    async def _check_compaction(self, topic: str, oldest_ms: int) -> None:
        """Compaction leaves no trace, so this warns when it has been allowed to touch a record that is not archived."""
        with suppress(KafkaError, FatalError):
            async with self._cluster.admin() as admin:
                settings = (await topics.check_settings(admin, self._cluster, [topic]))[topic]
            age_ms = milliseconds(datetime.now(UTC)) - oldest_ms
            if "compact" not in settings["cleanup.policy"] or age_ms < int(settings["min.compaction.lag.ms"]):
                self._thinned.discard(topic)
            elif topic not in self._thinned:
                self._thinned.add(topic)
                text = "compaction may have removed records first, since some are older than min.compaction.lag.ms"
                log.warning(text, extra={"topic": topic})

    async def _keep_parameter_files(self, topic_id: str, roots: Roots) -> None:
        """A file that cannot be read is tried again in each pass for a day, and after that at each start."""
        if self._kept is None:
            paths = await asyncio.to_thread(self._store.files_under, PARAMETER_FILES)
            self._kept = {"/".join(path.split("/")[-2:]) for path in paths}
        source = await self._kafka.open(self._cluster.parameter_files, 0, datetime.now(UTC))
        start, retry_from = self._next_event[1] if self._next_event[0] == topic_id else 0, source.end
        async for batch in source.read(start, source.end):
            for record in batch:
                is_kept = await asyncio.to_thread(self._keep, record.value or b"", roots, self._kept)
                if not is_kept and record.arrival_ms > source.complete_until_ms - DAY_MS:
                    self.has_gaps, retry_from = True, min(retry_from, record.offset)
        self._next_event = topic_id, retry_from

    def _keep(self, payload: bytes, roots: Roots, kept: set[str]) -> bool:
        warnings: list[str] = []
        with suppress(Refusal):
            event = decode_event(payload)
            for file in event.files:
                if (name := f"{file.sha256.lower()}/{file_name(file.uri)}") not in kept:
                    count, root = len(warnings), parameter_files_in(self._store.root) or ""
                    keep_files(replace(event, files=(file,)), root, roots.admit, warnings.append)
                    kept.update([name] if len(warnings) == count else [])
        for warning in warnings:
            log.warning("a parameter file is not kept", extra={"error": warning})
        return not warnings
