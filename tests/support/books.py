"""A book with its state records, driven as a worker drives it but with no broker."""

import json
from datetime import timedelta

from marginstream.book import Book
from marginstream.messages.times import microseconds
from marginstream.parameters import load_local
from marginstream.state import restore
from tests.support.changes import OPENING
from tests.support.markets import write_market

WINDOW_S = 9600


def load(folder, futures, **options):
    return load_local([write_market(folder, futures, **options)], warn=print, note=print)


def keep_latest(state, records):
    """As a compacted topic does, in order."""
    for key, value, *_ in records:
        state.pop(key, None)
        if value is not None:
            state[key] = value


class Bench:
    def __init__(self, restarts=False):
        self.restarts = restarts
        # Seconds after OPENING at which messages arrive.
        self.clock = 1000
        self.version = None
        self.state = {}
        self.last = {}
        self.rejects = []
        self.alerts = []
        self.offset = 0
        self.restart()

    def restart(self):
        self.book = Book(partition=0, remember=timedelta(seconds=WINDOW_S))
        self.saver = restore(self.state.items(), 1, self.book)
        if self.version:
            self.book.use("JSCC", self.version)

    def use(self, version):
        self.version = version._replace(offset=self.version.offset + 1 if self.version else 0)
        self.book.use("JSCC", self.version)
        return self.send()

    def send(self, *changes, key=None, remargin=10**9):
        """One transaction. Returns its results as {silo: (status, requirement)}, with (account, silo) beyond A."""
        arrival_ms = microseconds(OPENING + timedelta(seconds=self.clock)) // 1000
        payloads = [json.dumps(change).encode() if isinstance(change, dict) else change for change in changes]
        for payload in payloads:
            if refusal := self.book.take(payload, key, self.offset, arrival_ms):
                self.rejects.append(refusal.reason)
            self.offset += 1
        self.book.remargin(remargin)
        report = self.book.report(OPENING)
        results = {(r.silo if r.account == "A" else (r.account, r.silo)): r for r in report.results}
        assert len(results) == len(report.results)
        self.last |= results
        self.alerts += report.alerts
        keep_latest(self.state, self.saver.save(self.offset))
        if self.restarts:
            self.restart()
        return {place: (result.status, result.requirement) for place, result in results.items()}

    def margin(self, *changes):
        """Account A's last IDX requirement after each change has had a transaction of its own."""
        for change in changes:
            self.send(change)
        return self.last["IDX"].requirement if "IDX" in self.last else 0
