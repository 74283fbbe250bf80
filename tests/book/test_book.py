"""What holds for a book as a whole, whatever its messages are."""

import json
import random
from datetime import timedelta
from decimal import Decimal

import pytest

from marginstream.book import Book
from marginstream.book.deduplication import segments
from marginstream.book.results import writer
from marginstream.book.rules import limits
from marginstream.book.warm_up import compile_kernels
from marginstream.messages import encode
from marginstream.messages.times import microseconds
from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.state import restore
from tests.support.books import Bench, keep_latest
from tests.support.changes import OPENING, collateral, key_of, snapshot, trade
from tests.support.markets import Future

MANY = {f"C{n}": Future(n + 1, "IDX" if n % 5 else "JGB") for n in range(150)}


def traffic(draw, count):
    """Records, with arrivals that run through several windows of memory."""
    codes = [*MANY, {"product": "C7", "type": "FUT", "period": "202703"}]
    recent = []
    for offset in range(count):
        account, now = draw.choice(["A", "A", "B", "顧|客%", *(f"S{n}" for n in range(6))]), 1000 + offset // 3
        held = codes if account == "A" else codes[-6:]
        time, fields = now - draw.choice([0] * 20 + [5, 500, -400]), {"account": account}
        trade_id = f"T{offset - draw.choice([0] * 30 + [1, 2, 300])}"
        odd = draw.choice([{}] * 60 + [{"revision": 1}, {"gross": "long"}, {"quantity": "1"}, {"instrument": "X"}])
        change = trade(trade_id, draw.choice(held), draw.randint(-2, 2), time, **fields) | odd
        if draw.random() < 0.02:
            change = snapshot(time, dict.fromkeys(held[: draw.randrange(len(held))], 1), **fields)
        elif draw.random() < 0.01:
            change = collateral(time, draw.choice([300, 2000]), **fields)
        elif recent and draw.random() < 0.1:
            change = draw.choice(recent) | draw.choice([{}, {}, {"quantity": 2}, {"instrument": "C149"}])
        recent = [*recent[-20:], change]
        payload = json.dumps(change, ensure_ascii=offset % 2).encode()
        yield payload, key_of(change), offset, microseconds(OPENING) // 1000 + 1000 * now


class Partition:
    def __init__(self, version):
        self.state, self.version = {}, version
        self.restart()

    def restart(self):
        self.book = Book(partition=0, remember=timedelta(seconds=300))
        self.saver = restore(self.state.items(), 1, self.book)
        self.book.use("JSCC", self.version)

    def commit(self, records):
        refusals = [str(self.book.take(*record)) for record in records]
        self.book.remargin(10**6)
        report = self.book.report(OPENING)
        keep_latest(self.state, self.saver.save(0))
        amounts = {record.key: json.loads(record.value) | {"unpriced": None} for record in report.records}
        return refusals, amounts, sorted(map(encode, report.alerts))


@pytest.mark.parametrize("seed", range(2))
def test_a_book_that_is_restored_again_and_again_publishes_what_one_that_runs_on_does(version_of, monkeypatch, seed):
    monkeypatch.setattr(segments, "SEGMENT_BYTES", 2048)
    version = version_of(MANY)._replace(offset=0, rules=HouseRules((Rule(Decimal("1.25")),)) if seed else None)
    draw, running, restored = random.Random(seed), Partition(version), Partition(version)
    records, restart_count = list(traffic(draw, 4000)), 0
    while records:
        size = draw.choice([1, 10, 200])
        batch, records = records[:size], records[size:]
        assert restored.commit(batch) == running.commit(batch)
        if draw.random() < 0.3:
            restored.restart()
            restart_count += 1
    assert restart_count > 10


def test_no_kernel_is_left_to_compile_once_the_worker_is_ready(version_of):
    kernels = [segments._split_off_headers, writer._fill]
    compile_kernels()
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1]
    partition = Partition(version_of(MANY)._replace(offset=0))
    partition.commit(list(traffic(random.Random(0), 2000)))
    partition.restart()
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1]


@pytest.mark.parametrize("name", ['a"b\\c', "50%|%7C", "\x01\x00\n\x1f\x7f", "顧客🙂" * 33])
def test_any_name_or_id_comes_out_as_it_went_in(version, name):
    book = Bench()
    book.use(version)
    change = trade(name, "N1", 2, firm=name, account=name, customer=name)
    book.book.take(json.dumps(change).encode())
    report = book.book.report(OPENING)
    (record,) = report.records
    result = json.loads(record.value)
    assert [result[field] for field in ("firm", "account", "customer", "change_id")] == [name] * 4
    assert record.key == key_of(change) + b"|IDX"
    assert list(result.items()) == list(json.loads(encode(report.results[0])).items())


def test_a_position_is_refused_before_it_could_wrap(version, monkeypatch):
    monkeypatch.setattr(limits, "POSITION_MAX", 10)
    book = Bench()
    book.use(version)
    book.send(trade("a", "N1", 11), trade("b", "N1", 9, 30), snapshot(20, {"N1": 2}))
    assert book.rejects == ["too_large", "too_large"]
    assert (book.last["IDX"].status, book.last["IDX"].requirement) == ("incomplete", 9000)


def test_a_snapshot_that_is_refused_leaves_no_instrument_behind(version, monkeypatch):
    monkeypatch.setattr(limits, "ACCOUNT_INSTRUMENTS_MAX", 10)
    book = Bench()
    book.use(version)
    book.send(snapshot(10, {"N1": 1}))
    instruments = book.book.houses["JSCC"].instruments
    before = encode(instruments.records)

    described = {"instrument": {"product": "N1", "type": "FUT", "period": "202703"}, "net": 1}
    too_many = [described, {"instrument": "N2", "net": 1}, *({"instrument": f"X{n}", "net": 1} for n in range(10))]
    book.send(snapshot(20, too_many), snapshot(10, {"N1": 1, "Y": 1}))
    assert book.rejects == ["too_large", "conflict"]
    assert encode(instruments.records) == before
    book.restart()
    assert encode(book.book.houses["JSCC"].instruments.records) == before
    assert book.send(snapshot(30, {"N1": 1, "N2": 2}))["IDX"] == ("complete", 1000 + 2 * 100)


def test_a_conflicting_snapshot_does_not_rebuild_the_index_of_instruments(version, monkeypatch):
    book = Bench()
    book.use(version)
    book.send(snapshot(10, {"N1": 1, "N2": 1}))
    book.restart()
    monkeypatch.setattr(book.book.houses["JSCC"].instruments, "_reindex", lambda: pytest.fail("it was rebuilt"))
    book.send(snapshot(10, {"N1": 2}), snapshot(10, {"J1": 1}))
    assert book.rejects == ["conflict", "conflict"]
    assert book.send(snapshot(11, {"J1": 1}))["JGB"] == ("complete", 70)
