"""Runs the desk as a process, on a thread, or fed directly by a real book with no broker between them."""

import contextlib
import json
import subprocess
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from msgspec.structs import replace

from marginstream.book import Book
from marginstream.book.valuation.marks import Marks
from marginstream.desk.topic_reader import TopicReader
from marginstream.desk.view import View
from marginstream.desk.view.freshness import STALE_AFTER_S, EndOffsets
from marginstream.desk.web import make_app, serve
from marginstream.desk.web.access import Access
from marginstream.desk.web.past import PastAccounts
from marginstream.local_kafka import free_port
from marginstream.messages import Price, decode_close, decode_control, encode
from marginstream.messages.times import microseconds
from marginstream.parameters import Loader
from marginstream.parameters.checks.expiries import warn_until
from marginstream.state import restore
from marginstream.state.records import HEARTBEAT, ExpiriesTaken
from tests.support.commands import MARGINSTREAM
from tests.support.threads import WorkerThread, cluster_of
from tests.support.workers import WorkerProcess

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class DeskClient:
    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def ask(self, path, body=None):
        """Returns the JSON of the answer, or of the refusal."""
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, {"Content-Type": "application/json"})
        try:
            answer = _direct.open(request, timeout=120)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            return json.load(answer, parse_float=Decimal)


class DeskProcess(DeskClient, WorkerProcess):
    def __init__(self, arguments, log_file, env=None):
        self.port = free_port()
        self.log_file = log_file
        command = [*MARGINSTREAM, "desk", "--port", str(self.port), *map(str, arguments)]
        with log_file.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env)


def start_desk(deployment, *arguments, **options):
    """Starts a desk process, which is killed when the deployment ends."""
    desk = DeskProcess((*deployment.flags, *arguments), deployment.folder / "desk.log", **options)
    deployment.callback(desk.kill)
    return desk


class DeskThread(DeskClient, WorkerThread):
    """A desk in the test's own process, which is stopped when the deployment ends."""

    def __init__(self, deployment, stale_after_s=STALE_AFTER_S, cluster=None, **reading):
        self.port = free_port()
        loader = Loader([], None, 0, 3)
        cluster = cluster or cluster_of(deployment)
        reader, past = (
            TopicReader(cluster, loader, stale_after_s, **reading),
            PastAccounts(cluster, lambda: Loader([], None, 0, 2)),
        )

        async def run():
            async with serve(make_app(lambda: reader.view, loader, past=past), "127.0.0.1", self.port):
                await reader.run()

        self._start(run())
        deployment.callback(self.stop)


class Bench:
    """A book of one partition and its desk. Only a test moves `clock`, so the desk is never stale by accident."""

    def __init__(self, version=None):
        self.clock = 0.0
        # The desk's date and time, which is during the business day of the first version.
        self.now = datetime.fromisoformat(f"{version.parameters.business_date if version else '2026-06-01'}T08:00Z")
        self.offset = 0
        self.versions, self.marks = {}, {}
        self.book = Book(partition=0, warn_until=warn_until)
        self.saver = restore((), 1, self.book)
        # These hold every record that has been committed.
        self.state, self.results, self.valuations, self.decisions = [], [], [], []
        self.restart_desk()
        if version:
            self.use(version)

    def restart_desk(self, read_back=True, **kafka):
        """Starts a new desk, on a state topic that has just been compacted. It may read no result or valuation."""
        self.view = View(1, clock=lambda: self.clock, wall_clock=lambda: self.now)
        self.view.waiting_for, self.view.house_marks = None, self.marks
        self.view.restrictions = self.book.restrictions
        self.view.use(self.versions)
        last = {key: index for index, (key, _) in enumerate(self.state)}
        state = [record for index, record in enumerate(self.state) if last[record[0]] == index]
        self.deliver(state, *((self.results, self.valuations) if read_back else ()))
        self.view.recompute(results=not read_back, valuations=not read_back)
        self.hear_from_kafka(**kafka)
        self.work_ahead()

    def work_ahead(self):
        while self.view.work_ahead():
            pass

    def use(self, version, *changes, house="JSCC"):
        self.versions[house] = version._replace(offset=self.versions[house].offset + 1 if house in self.versions else 0)
        version = self.versions[house]
        self.marks[house] = self.marks[house].under(version) if house in self.marks else Marks(version)
        self.book.use(house, version, self.marks[house])
        self.view.use(self.versions)
        self.send(*changes)

    def quote(self, house="JSCC", **prices):
        """Gives the book and the desk a price for each instrument, a second after the last."""
        self.now += timedelta(seconds=1)
        for instrument, price in prices.items():
            self.marks[house].take(Price(instrument=instrument, price=price, time=self.now), microseconds(self.now))
        self.send()

    def restrict(self, message):
        self.book.restrictions.take(decode_control(json.dumps(message).encode()))

    def close(self, message):
        self.book.close(decode_close(json.dumps(message).encode()))
        self.send()

    def expire(self, message):
        self.book.expire(decode_control(json.dumps(message).encode()))
        self.book.settle()
        self.saver.progress = replace(self.saver.progress, expiries_taken={"controls": ExpiriesTaken(self.offset)})
        self.send()

    def send(self, *changes):
        delivered = len(self.valuations)
        self.deliver(*self.commit(*changes), self.valuations[delivered:])
        self.hear_from_kafka()

    def commit(self, *changes):
        """Commits one transaction, and returns its state records and results, which the desk has yet to read."""
        now = datetime.now(UTC)
        for change in changes:
            payload = json.dumps(change).encode() if isinstance(change, dict) else change
            if refusal := self.book.take(payload, None, self.offset):
                reject = refusal.reject("margin.position-changes", 0, self.offset, payload, self.now.timestamp() * 1000)
                self.saver.lost_changes.note_rejects([reject])
                self.view.recent.add_reject(encode(reject), int(now.timestamp() * 1000))
            self.offset += 1
        self.book.remargin(10**12)
        self.book.advance(now)
        self.book.catch_up(publish_moved=True)
        report = self.book.report(now)
        for alert in report.alerts:
            self.view.recent.add_alert(encode(alert))
        state, results = ([one[:2] for one in some] for some in (self.saver.save(self.offset), report.records))
        self.state += state
        self.results += results
        self.decisions += report.decisions
        self.valuations += [(one.account_id().key(), encode(one)) for one in report.valuations]
        return state, results

    def deliver(self, state=(), results=(), valuations=()):
        for key, value in state:
            self.view.states[0].take(key, value)
        for key, value in results:
            self.view.accounts.add_result(0, key, value)
        for key, value in valuations:
            self.view.accounts.add_valuation(0, key, value)
        while self.view.states[0].prepare_again():
            pass

    def hear_from_kafka(self, unread=0, unprocessed=0, heartbeat=True):
        """Gives the desk samples of the end offsets, enough of them for a starting desk to become ready."""
        for _ in range(3):
            self.clock += 1e-6
            if heartbeat:
                self.view.states[0].take(HEARTBEAT, None)
            ends = EndOffsets({("state", 0): unread}, {}, [self.offset + unprocessed], [self.view.states[0].summary])
            self.view.freshness.add_sample(self.clock, ends)
            self.view.freshness.advance(self.clock)

    def app(self, token=None, roots=(), **access):
        return make_app(lambda: self.view, Loader([*map(str, roots)], None, 0, 1), Access(token, **access))

    @contextlib.asynccontextmanager
    async def serve(self, port=0, **options):
        async with serve(self.app(**options), "127.0.0.1", port) as port:
            yield f"http://127.0.0.1:{port}"
