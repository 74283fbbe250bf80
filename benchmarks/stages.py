"""Where a trade's time goes in the book, for VaR and for SPAN: one process, no broker, and the worker's batches."""

import time
from collections import Counter
from datetime import UTC, datetime
from itertools import chain
from statistics import median

from benchmarks.harness import markets
from benchmarks.harness.tables import table
from marginstream.book import Book
from marginstream.kafka.cluster import BATCH_BYTES
from marginstream.kafka.protocol.batches import bodies_of, seal
from marginstream.messages import DEFAULT_HOUSE
from marginstream.native.packed import Packed, Unpacked
from marginstream.state import restore
from marginstream.worker.partition.commit_loop import BATCH_RECORDS_MAX

STAGES = {
    "take": "Reading it, remembering its id, moving the position",
    "margin": "The method's kernel",
    "report": "Gathering the batch, and writing the result",
    "save": "The changelog and checkpoints",
    "pack": "Packing and compressing both for Kafka",
}


class TimedBook:
    def __init__(self, market, accounts):
        self._accounts, self._book, self._offset = accounts, Book(partition=0), 0
        self._saver, self._cpu_s = restore((), 1, self._book), Counter()
        self._book.use(DEFAULT_HOUSE, market.version)
        calculator = self._book.house(DEFAULT_HOUSE).calculator
        figures = calculator.figures
        calculator.figures = lambda batch: self._timed("margin", lambda: figures(batch))
        self._feed(accounts.snapshots().payloads)

    def trade(self, count):
        """CPU µs for each, by stage."""
        self._cpu_s.clear()
        self._feed(self._accounts.trades(count).payloads)
        self._cpu_s["report"] -= self._cpu_s["margin"]
        return {stage: 1e6 * self._cpu_s[stage] / count for stage in STAGES}

    def _feed(self, payloads):
        for start in range(0, len(payloads), BATCH_RECORDS_MAX):
            batch, now_ms = payloads[start : start + BATCH_RECORDS_MAX], time.time_ns() // 10**6
            records = [Unpacked(None, payload, offset, now_ms) for offset, payload in enumerate(batch, self._offset)]
            self._offset += len(records)
            self._step(Packed.of(records))

    def _step(self, records):
        book = self._book
        outcomes = self._timed("take", lambda: list(book.take_all(records.tuples())))
        assert not any(outcomes)
        results = self._timed("report", lambda: book.report(datetime.now(UTC)).records)
        state = self._timed("save", lambda: self._saver.save(self._offset))
        bodies = chain(bodies_of(results, BATCH_BYTES), bodies_of(state, BATCH_BYTES))
        self._timed("pack", lambda: [seal(body, 0, 0, 0, 0) for body in bodies])

    def _timed(self, stage, work):
        started = time.process_time()
        result = work()
        self._cpu_s[stage] += time.process_time() - started
        return result


def run(rig):
    options = rig.options
    span = markets.span_market(rig.new_folder(), options.size)
    books = {name: TimedBook(market, rig.mix(market)) for name, market in (("VaR", rig.whole_set), ("SPAN", span))}
    _, *rounds = [
        {name: book.trade(options.changes) for name, book in books.items()} for _ in range(1 + options.rounds)
    ]
    rows = [
        (label, *(f"{median(one[name][stage] for one in rounds):.2f}" for name in books))
        for stage, label in STAGES.items()
    ]
    print(f"The whole set, and the mixed accounts. Medians of {options.rounds} rounds of {options.changes:,} trades.")
    table(("CPU µs a trade", *books), rows)
