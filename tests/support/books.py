"""A book with its state records, driven as a worker drives it but with no broker."""

import json
from datetime import timedelta

from marginstream.book import Book
from marginstream.book.orders.restrictions import Restrictions
from marginstream.book.valuation.marks import Marks
from marginstream.messages import decode_close, decode_control, decode_price
from marginstream.messages.times import microseconds
from marginstream.parameters import load_local
from marginstream.parameters.checks.expiries import warn_until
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
        self.valuations = []
        self.calls = []
        self.decisions = []
        self.breaks = []
        self.tombstones = []
        self.restrictions = Restrictions()
        self.expiries = []
        # As in a worker, the quotes outlast a restart of the book.
        self.marks = None
        self.offset = 0
        self.restart()

    def restart(self):
        self.book = Book(
            partition=0, remember=timedelta(seconds=WINDOW_S), restrictions=self.restrictions, warn_until=warn_until
        )
        self.saver = restore(self.state.items(), 1, self.book)
        if self.version:
            self._put_in_force()
        for offset, expiry in enumerate(self.expiries):
            self.book.expire(expiry, offset)
        self.book.settle()

    def _put_in_force(self):
        if self.marks is None or self.marks.version is not self.version:
            self.marks = self.marks.under(self.version) if self.marks else Marks(self.version)
        self.book.use("JSCC", self.version, self.marks)

    def use(self, version):
        self.version = version._replace(offset=self.version.offset + 1 if self.version else 0)
        self._put_in_force()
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
        self.book.advance(OPENING + timedelta(seconds=self.clock))
        report = self.book.report(OPENING)
        results = {(r.silo if r.account == "A" else (r.account, r.silo)): r for r in report.results}
        assert len(results) == len(report.results)
        self.last |= results
        self._collect(report)
        keep_latest(self.state, self.saver.save(self.offset))
        if self.restarts:
            self.restart()
        return {place: (result.status, result.requirement) for place, result in results.items()}

    def _collect(self, report):
        self.alerts += report.alerts
        self.valuations += report.valuations
        self.calls += report.calls
        self.decisions += report.decisions
        self.breaks += report.breaks
        self.tombstones += report.removed_results

    def quote(self, *prices):
        """Takes the prices a second later, in one transaction, and returns the latest valuation."""
        self.clock += 1
        for one in prices:
            self.marks.take(decode_price(json.dumps(one).encode()), microseconds(OPENING + timedelta(days=9)))
        if self.restarts:
            # A restored book first values every account, and only then publishes those that have merely moved.
            self.book.advance(OPENING + timedelta(seconds=self.clock - 0.5))
            self._collect(self.book.report(OPENING))
        return self.valuation()

    def valuation(self, *changes):
        """Returns the latest valuation after each change, or else an empty one, has had a transaction of its own."""
        for batch in [(change,) for change in changes] or [()]:
            self.send(*batch)
        return self.valuations[-1] if self.valuations else None

    def decision(self, *changes):
        """Returns the last decision after each change has had a transaction of its own."""
        for change in changes:
            self.send(change)
        return self.decisions[-1]

    def restrict(self, message):
        self.restrictions.take(decode_control(json.dumps(message).encode()))

    def close(self, message):
        self.book.close(decode_close(json.dumps(message).encode()))
        self.send()

    def expire(self, message):
        self.book.expire(expiry := decode_control(json.dumps(message).encode()), len(self.expiries))
        self.expiries.append(expiry)
        self.book.settle()
        return self.send()

    def margin(self, *changes):
        """Account A's last IDX requirement after each change has had a transaction of its own."""
        for change in changes:
            self.send(change)
        return self.last["IDX"].requirement if "IDX" in self.last else 0
