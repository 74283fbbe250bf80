"""Books that are dealt out to other partitions go on as if nothing had happened. No broker."""

import json
import random
from datetime import timedelta

import pytest
from msgspec.structs import replace

from marginstream.admin.repartition.state import redistribute
from marginstream.book import Book
from marginstream.kafka.errors import FatalError
from marginstream.kafka.partitioner import partition_of
from marginstream.messages import decode_close
from marginstream.messages.times import microseconds
from marginstream.state import StateReader, restore
from marginstream.state.records import LostChange, OneLotRecord
from tests.support.books import keep_latest, load
from tests.support.changes import (
    OPENING,
    close,
    close_account,
    collateral,
    key_of,
    order,
    order_end,
    snapshot,
    trade,
    transfer,
)
from tests.support.markets import FUTURES, Future
from tests.support.priced_market import entry, load_priced_market

HOUR = 3600
N1_BY_TERMS = {"product": "N1", "type": "FUT", "period": "202703"}


class Fleet:
    """The books of every partition, with their state topics."""

    def __init__(self, count, version):
        self.version = version._replace(offset=0)
        self.clock = 1000
        self.states = [{} for _ in range(count)]
        self.last, self.rejects, self.alerts, self.calls = {}, [], [], []
        self.decisions = []
        self.restart()

    def images(self):
        images = [StateReader(len(self.states)) for _ in self.states]
        for image, state in zip(images, self.states, strict=True):
            image.apply_all(state.items())
        return images

    def restart(self):
        self.books = [Book() for _ in self.states]
        self.savers = [
            restore(state.items(), len(self.states), book) for state, book in zip(self.states, self.books, strict=True)
        ]
        for book in self.books:
            book.use("JSCC", self.version)

    def use(self, version, remargin=10**9):
        self.version = version._replace(offset=self.version.offset + 1)
        for book in self.books:
            book.use("JSCC", self.version)
        self.send(remargin=remargin)

    def send(self, *changes, remargin=10**9):
        for change in changes:
            book = self.books[partition_of(key_of(change), len(self.books))]
            arrival = microseconds(OPENING + timedelta(seconds=self.clock))
            if refusal := book.take(json.dumps(change).encode(), None, 0, arrival // 1000):
                self.rejects.append(refusal.reason)
        for book, saver, state in zip(self.books, self.savers, self.states, strict=True):
            book.remargin(remargin)
            book.advance(OPENING)
            report = book.report(OPENING)
            self.calls += [(call.account, call.amount, call.outstanding) for call in report.calls]
            self.decisions += report.decisions
            self.last |= {(r.account, r.silo): (r.status, r.requirement) for r in report.results}
            self.alerts += [(alert.account, str(alert.threshold), alert.direction) for alert in report.alerts]
            keep_latest(state, saver.save(0))

    def move(self, count):
        """As for a reader of the new topic, only the results that follow count."""
        shares = redistribute(self.images(), count, {self.version.offset: self.version.offset})
        self.states = [dict([*share.records(), *share.closing()]) for share in shares]
        self.last = {}
        self.restart()
        self.send()

    def owed(self):
        return {place: result for place, result in self.last.items() if result != ("complete", 0)}


@pytest.fixture(scope="module")
def version(tmp_path_factory):
    return load(tmp_path_factory.mktemp("set"), FUTURES)


def test_a_lost_change_and_the_snapshots_that_make_up_for_it_survive_a_move(version):
    fleet = Fleet(2, version)
    fleet.savers[1].lost_changes.latest = lost = LostChange(microseconds(OPENING), 1, 7)
    fleet.send(*(snapshot(5 + number, {"N1": 1}, account=name) for number, name in enumerate("ABCD")))
    fleet.send(*(trade("T", "N1", 1, account=f"new {number}") for number in range(9)))
    fleet.move(3)
    first_snapshot = microseconds(OPENING + timedelta(seconds=5))
    found = [(image.summary.lost_change, image.summary.snapshots_from) for image in fleet.images()]
    assert found == [(lost, first_snapshot)] * 3


def test_a_close_that_the_partitions_have_taken_in_part_makes_each_call_once(tmp_path, monkeypatch):
    def take(number, message, offset):
        fleet.books[number].close(decode_close(json.dumps(message).encode()))
        fleet.savers[number].progress = replace(fleet.savers[number].progress, closes_taken={"id": offset})

    monkeypatch.setattr("marginstream.book.calls.schedule.ACCOUNTS_AT_A_TIME", 2)
    fleet, names = Fleet(2, load_priced_market(tmp_path)), [f"A{number:02}" for number in range(20)]
    # Each has equity of 2,500,000 + 100,000 - 1,000,000 - 500 at the close, and owes 2,000,000.
    fleet.send(*(snapshot(0, [entry("MAR", 1, 50_500)], cash=2_500_000, account=name) for name in names))
    fleet.send(*(trade("T", "MAR", 1, price=50_500, fee=500, account=name) for name in names))
    fleet.send(*(transfer("D", 50, cash=100_000, account=name) for name in names))
    take(1, close(100, 2000), 0)
    while fleet.books[1].is_behind:
        fleet.send()
    # Partition 1 goes on to a close whose set has not come, and partition 0 only starts on the first.
    take(1, close(86_500, 90_000), 1)
    take(0, close(100, 2000), 0)
    fleet.send()
    assert 2 < len(fleet.calls) < 20
    fleet.move(3)
    while any(book.is_behind for book in fleet.books):
        fleet.send()
    assert sorted(fleet.calls) == [(name, 400_500, 400_500) for name in names]
    assert {value[0] for state in fleet.states for value in state.values()} == {2}
    fleet.send(transfer("D", 50, cash=100_000, account="A00"), transfer("E", 200, cash=500, account="A00"))
    assert fleet.calls[20:] == [("A00", 400_500, 400_000)]


def traffic(rng, sent, clock):
    """Trades, repeats, revisions with and without an original, conflicts, snapshots and collateral."""
    account, time = f"A{rng.randrange(12)}", clock - rng.randrange(900)
    instrument = rng.choices(["N1", N1_BY_TERMS, "N2", "J1", "NEW"], [6, 3, 6, 4, 1])[0]
    kind = rng.choices(["trade", "again", "snapshot", "collateral"], [12, 3, 1, 1])[0]
    if kind == "again" and sent:
        return rng.choice(sent)
    if kind == "snapshot":
        return snapshot(time, [{"instrument": instrument, "net": rng.randint(-3, 3)}], account=account)
    if kind == "collateral":
        return collateral(time, rng.randint(1, 9000), account=account)
    revision = rng.choices([0, 1, 2], [10, 2, 1])[0]
    return trade(f"T{rng.randrange(60)}", instrument, rng.randint(-3, 3), time, account=account, revision=revision)


def test_nanoseconds_and_a_snapshots_corrections_move_with_the_account(version):
    def at(nanoseconds):
        return f"2025-01-06T00:00:10.{nanoseconds:09}Z"

    fleet = Fleet(2, version)
    fleet.send(trade("in", "N1", 1, at(100)), trade("out", "N1", 2, at(400)))
    fleet.send(*(snapshot(time, {"N2": lots, "N1": 1}, account="B") for time, lots in ((1, 1), (9, 3))))
    fleet.move(3)
    fleet.send(snapshot(at(200), {"N1": 10}), trade("held", "N2", 2, 5, account="B"))
    assert fleet.owed() == {("A", "IDX"): ("complete", 12_000), ("B", "IDX"): ("complete", 1300)}
    fleet.send(trade("lacking", "N1", 2, 5, account="B"))
    fleet.move(1)
    assert fleet.last["B", "IDX"] == ("incomplete", 1300)


@pytest.mark.parametrize("seed", range(4))
def test_moved_books_give_what_unmoved_ones_do(version, tmp_path, seed):
    # N2 expires and its code goes to another contract, and NEW is listed.
    later = load(tmp_path, {**FUTURES, "N2": Future(300, period="202706"), "NEW": Future(5, "JGB")})
    rng, sent = random.Random(seed), []
    moved, unmoved = Fleet(3, version), Fleet(1, version)
    for step, count in enumerate([5, 2, 1, 4, 3]):
        for _ in range(6):
            moved.clock = unmoved.clock = moved.clock + 1500
            changes = [traffic(rng, sent, moved.clock) for _ in range(12)]
            sent += changes
            moved.send(*changes)
            unmoved.send(*changes)
            assert moved.owed() == unmoved.owed()
        if step == 2:
            moved.use(later, remargin=30)
            unmoved.use(later)
        moved.move(count)
        assert moved.owed() == unmoved.owed()
    assert moved.rejects == unmoved.rejects != []
    assert sorted(moved.alerts) == sorted(unmoved.alerts) != []


def test_trades_are_forgotten_when_they_would_have_been_and_those_forgotten_stay_so(version):
    fleet = Fleet(2, version)
    first, second = trade("T-1", "N1", 1, time=10), trade("T-2", "N1", 1, time=50 * HOUR)
    revised = trade("T-2", "N1", 5, time=50 * HOUR + 1, revision=1)
    fleet.send(first)
    fleet.clock = 50 * HOUR
    fleet.send(second, revised)
    fleet.move(3)
    for hours, rejects in [(95, 0), (99, 1), (145, 1), (149, 3)]:
        fleet.clock, fleet.rejects = hours * HOUR, []
        fleet.send(first, second, revised)
        assert fleet.rejects == ["too_old"] * rejects
        fleet.move(2)
        assert fleet.last["A", "IDX"][1] == 6000


def test_two_spellings_that_became_one_contract_before_their_account_was_margined_again(version, tmp_path):
    fleet = Fleet(1, version)
    fleet.send(trade("T-1", {**N1_BY_TERMS, "product": "NEW"}, 2), trade("T-2", "NEW", 3))
    fleet.use(load(tmp_path / "listed", {"NEW": Future(5)}), remargin=0)
    fleet.use(load(tmp_path / "reused", {"OLD": Future(5, product="NEW"), "NEW": Future(1, period="202706")}), 0)
    fleet.move(2)
    assert fleet.owed() == {("A", "IDX"): ("complete", 25)}


def test_more_trades_than_a_segment_holds(version):
    fleet = Fleet(2, version)
    trades = [trade(f"{number:0100}", "N2", 1, account=f"A{number % 4}") for number in range(4000)]
    fleet.send(*trades)
    fleet.move(1)
    fleet.send(*trades, snapshot(5, {"N1": 1}, account="A0"))
    assert fleet.last == {(f"A{n}", "IDX"): ("complete", 100_000 if n else 101_000) for n in range(4)}


def test_a_share_that_is_partly_written_stops_a_worker(version):
    fleet = Fleet(1, version)
    fleet.send(trade("T-1", "N1", 1))
    for share in redistribute(fleet.images(), 2, {0: 0}):
        records = [*share.opening(), *share.records()]
        for written in range(1, len(records) + 1):
            with pytest.raises(FatalError):
                restore(records[:written], 2, Book())


def test_events_that_never_came_into_force_are_still_known_at_their_new_offsets(tmp_path):
    version = load(tmp_path, FUTURES)
    fleet = Fleet(1, version)
    fleet.books[0].use("JSCC", version._replace(offset=6))
    fleet.savers[0].note_set("JSCC", OneLotRecord(version.name, {}), skipped=(2, 4))
    fleet.send()
    (share,) = redistribute(fleet.images(), 1, {0: 0, 2: 1, 4: 2, 6: 3})
    fleet.states = [dict([*share.records(), *share.closing()])]
    used = fleet.images()[0].summary.used["JSCC"]
    assert (used.offset, used.skipped) == (3, (1, 2))


def test_orders_move_with_their_reservations_and_answers(version):
    """N1 takes 1,000 a lot and J1 70, in separate silos. The old partitions number the two differently."""
    fleet, names = Fleet(3, version), [f"A{number}" for number in range(8)]
    for number, name in enumerate(names):
        orders = [order("n", "N1", 3, account=name), order("j", "J1", 10, account=name)]
        fleet.send(collateral(1, 5000, account=name), *orders[:: 1 if number % 3 else -1])
        fleet.send(order("big", "N1", 2, account=name), trade("T", "N1", 1, 15, account=name, order_id="n"))
    fleet.move(2)
    assert [image.framing.format for image in fleet.images()] == [2, 2]
    for name in names:
        fleet.decisions = []
        fleet.send(order("new", "N1", 1, account=name), order_end("j", account=name))
        fleet.send(order("big", "N1", 2, account=name), order("last", "N1", 1, account=name))
        answers = [(one.reason, one.available) for one in fleet.decisions]
        assert answers == [(None, 300), ("margin", 1300), (None, 0)]


def test_breaks_closed_accounts_and_what_is_known_of_removed_ones_survive_a_move(version):
    fleet, old = Fleet(1, version), trade("T", "N1", 0, account="GONE")
    fleet.send(old, close_account(20, account="GONE"), snapshot(5, {"J1": 1, "N1": 1}, account="A"))
    fleet.clock += 100 * HOUR
    now = fleet.clock
    fleet.send(snapshot(now, {"J1": 1, "N1": 5}), snapshot(now, {}, account="B"), close_account(now, account="B"))
    fleet.move(3)
    headers = [account.header for image in fleet.images() for account in image.accounts.values()]
    assert sorted((header.id[2], header.is_closed) for header in headers) == [("A", False), ("B", True)]
    assert sum(book.tally.counts["breaks"] for book in fleet.books) == 1
    fleet.send(trade("LATE", "N1", 4, now - 1), old)
    assert (fleet.rejects, sum(book.tally.counts["breaks"] for book in fleet.books)) == (["too_old"], 0)
