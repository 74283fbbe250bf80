"""A trade that the kernel takes must leave all just as the rules would have."""

import json
import random
import sys
from datetime import timedelta
from decimal import Decimal

import pytest
from numba.core.dispatcher import Dispatcher

from marginstream.book import Book, ledger, trade_log
from marginstream.book.facts import microseconds
from marginstream.book.warm_up import compile_kernels
from marginstream.messages import encode
from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.native.packed import Packed, Unpacked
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
        arrival_ms = microseconds(OPENING) // 1000 + 1000 * now
        yield Unpacked(key_of(change), json.dumps(change, ensure_ascii=offset % 2).encode(), offset, arrival_ms)


class Side:
    def __init__(self):
        self.state, self.slow_count = {}, 0

    def restart(self, version):
        self.book = Book(partition=0, remember=timedelta(seconds=300))
        self.saver = restore([Packed.of(self.state.items())], 1, self.book)
        self.book.use("JSCC", version)

    def commit(self, outcomes):
        self.slow_count += len(outcomes)
        self.book.remargin(10**6)
        report = self.book.report(OPENING)
        keep_latest(self.state, self.saver.save(0))
        refusals = {index: str(outcome) for index, outcome in outcomes.items() if outcome}
        return refusals, list(report.records), report.alerts, self.state


def run_both_ways(version, seed):
    draw, kernel, rules = random.Random(seed), Side(), Side()
    records = list(traffic(draw, 4000))
    while records:
        if not rules.state or draw.random() < 0.02:
            version = version._replace(offset=(version.offset or 0) + draw.randrange(2))
            kernel.restart(version)
            rules.restart(version)
        size = draw.choice([1, 10, 200])
        batch, records = records[:size], records[size:]
        by_rules = {n: rules.book.take(r.value, r.key, r.offset, r.timestamp_ms * 1000) for n, r in enumerate(batch)}
        assert kernel.commit(dict(kernel.book.take_all(Packed.of(batch)))) == rules.commit(by_rules)
    assert kernel.slow_count < rules.slow_count / 2


@pytest.mark.parametrize("seed", range(4))
def test_results_rejects_alerts_and_state_are_the_same_either_way(version_of, monkeypatch, seed):
    monkeypatch.setattr(trade_log, "SEGMENT_BYTES", 2048)
    run_both_ways(version_of(MANY)._replace(rules=HouseRules((Rule(Decimal("1.25")),)) if seed % 2 else None), seed)


def test_no_kernel_is_left_to_compile_once_the_worker_is_ready(version_of):
    modules = [module for name, module in sys.modules.items() if name.startswith("marginstream.book.store.")]
    kernels = {one for module in modules for one in vars(module).values() if isinstance(one, Dispatcher)}
    kernels = {one for one in kernels if one.targetoptions.get("inline") != "always"}
    compile_kernels()
    assert [one for one in kernels if len(one.signatures) != 1] == []
    run_both_ways(version_of(MANY), 0)
    assert [one for one in kernels if len(one.signatures) != 1] == []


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
    monkeypatch.setattr(ledger, "POSITION_MAX", 10)
    book = Bench()
    book.use(version)
    book.send(trade("a", "N1", 11), trade("b", "N1", 9, 30), snapshot(20, {"N1": 2}))
    assert book.rejects == ["too_large", "too_large"]
    assert (book.last["IDX"].status, book.last["IDX"].requirement) == ("incomplete", 9000)


def test_many_revisions_do_not_keep_an_accounts_new_trades_from_the_kernel(version):
    book = Bench()
    book.use(version)
    book.send(*(trade(f"old{n}", "N1", 1, revision=1) for n in range(1000)))
    changes = [trade(f"new{n}", "N1", 1) for n in range(100)] + [trade(f"old{n}", "N1", 5) for n in range(1000)]
    records = Packed.of((None, json.dumps(change).encode()) for change in changes)
    slow = {index for index, _ in book.book.take_all(records, timed=False)}
    # One may stop for a table to grow.
    assert len(slow.intersection(range(100))) < 5
    # The originals that came late count for nothing beside their revisions.
    assert book.send()["IDX"] == ("complete", 1100 * 1000)
