"""An archive of past days, which no broker would stamp. A book takes the worker's place, and the writers are real."""

import hashlib
import json
from collections import defaultdict
from datetime import timedelta

import msgspec

from marginstream.admin.archive.files import Chain, Progress, progress_folder
from marginstream.admin.archive.reader import ArchiveHistory
from marginstream.admin.archive.store import Store
from marginstream.admin.archive.writer import Writer
from marginstream.admin.audit import account_at
from marginstream.admin.history import Record, milliseconds
from marginstream.book import Book
from marginstream.kafka.cluster import Cluster
from marginstream.messages import AccountId
from marginstream.parameters import load_local
from tests.support.changes import OPENING, key_of

DAY = 86_400
CLUSTER = Cluster("", "margin.")


def at(seconds):
    return OPENING + timedelta(seconds=seconds)


class CountingStore(Store):
    """Counts the bytes that are read, and notes the files that they are from."""

    def __init__(self, root):
        super().__init__(root)
        self.reads, self.opened = [], set()

    def open(self, path):
        self.opened.add(path)
        return _Counted(super().open(path), self.reads)


class _Counted:
    def __init__(self, opening, reads):
        self._opening, self._reads = opening, reads

    def __enter__(self):
        self._file = self._opening.__enter__()
        return self

    def __exit__(self, *error):
        return self._opening.__exit__(*error)

    def __getattr__(self, name):
        return getattr(self._file, name)

    def read(self, size=-1):
        self._reads.append(len(content := self._file.read(size)))
        return content


class PastDays:
    """Times are in seconds after OPENING. There is one partition."""

    def __init__(self, root, market):
        self.store = CountingStore(str(root))
        self._book, self._waiting, self._ends, self._writers = (
            Book(partition=0),
            defaultdict(list),
            defaultdict(int),
            {},
        )
        files = [{"uri": f.as_uri(), "sha256": hashlib.sha256(f.read_bytes()).hexdigest()} for f in market.iterdir()]
        self._event = json.dumps({"files": files}).encode()
        self._version = load_local([market], warn=print, note=lambda _: None)

    def append(self, kind, time, key, value):
        self._waiting[kind].append(record := Record(self._ends[kind], milliseconds(at(time)), key, value))
        self._ends[kind] += 1
        return record

    def publish(self, time):
        event = self.append("parameter-files", time, b"JSCC", self._event)
        self._book.use("JSCC", self._version._replace(offset=event.offset))
        self._book.remargin(10**9)
        self.send(time)

    def send(self, time, *changes):
        for change in changes:
            offset, arrival_ms, key, value = self.append(
                "position-changes", time, key_of(change), json.dumps(change).encode()
            )
            self._book.take(value, key, offset, arrival_ms)
        for result in self._book.report(at(time)).records:
            self.append("results", time, result.key, result.value)
        self._book.unsaved.clear()

    def drop(self, kind):
        """Kafka drops what has not been archived."""
        self._waiting[kind].clear()
        self._writers[kind].skip_to(self._ends[kind])

    def archive(self, time, but=None):
        for kind in self._waiting.keys() - {but}:
            chain, now_ms = Chain(self.store, CLUSTER.prefix + kind, "ID", 0), milliseconds(at(time))
            writer = self._writers[kind] = self._writers.get(kind) or Writer(chain, kind)
            writer.add(self._waiting[kind])
            writer.flush(self._ends[kind], now_ms)
            self._waiting[kind].clear()
            progress = msgspec.json.encode(Progress(topic_id="ID", partitions=1, complete_until_ms=now_ms))
            self.store.write(f"{progress_folder(chain.topic)}/ID.json", progress, overwrite=True)

    async def ask(self, account, time):
        self.store.reads.clear()
        self.store.opened.clear()
        history = ArchiveHistory(CLUSTER, self.store)
        return (await account_at(history, self._version, AccountId("JSCC", "F", account), at(time))).account
