"""One partition's life, drawn from a seed: its worker, its state topic, and a reader that follows that topic."""

import random
from contextlib import ExitStack
from datetime import timedelta
from unittest.mock import patch

from msgspec.structs import replace

from marginstream.book import Book
from marginstream.book.accounts import REMOVED
from marginstream.book.deduplication import segments
from marginstream.messages.times import microseconds
from marginstream.native.packed import Unpacked
from marginstream.state import StateReader, framing, restore
from marginstream.state.checkpoints import Checkpointer
from tests.simulation.auditor import Auditor, name_of
from tests.simulation.compacted_log import CompactedLog
from tests.simulation.history import LONG_AGO, instruments_of
from tests.simulation.market import REUSED
from tests.simulation.traffic import HOUSES, Traffic
from tests.support.books import keep_latest
from tests.support.changes import OPENING

STEPS = 400
_OPENING_MS = microseconds(OPENING) // 1000


class World:
    NAME = "margin"
    WINDOWS_S = (300, 1000, 3000, 10**6)
    # The product's own sizes are so large that a short run would never reach them. Each run draws smaller ones.
    SIZES = (
        (framing, "PART_BYTES", (48, 200, 1000)),
        (segments, "SEGMENT_BYTES", (128, 512, 4096)),
        (Checkpointer, "entries_max", (1, 3, 10, 40)),
        (Checkpointer, "changelog_bytes_min", (500, 10**6)),
        (Checkpointer, "deletions_per_step", (1, 2, 128)),
        (Checkpointer, "step_bytes_min", (1, 300, 10**6)),
    )

    @classmethod
    def simulate(cls, seed, markets, reached):
        """Runs STEPS steps, and counts in `reached` the situations that it met."""
        draw = random.Random(seed)
        with ExitStack() as stack:
            for owner, name, sizes in cls.SIZES:
                stack.enter_context(patch.object(owner, name, draw.choice(sizes)))
            try:
                cls(draw, markets, reached).run()
            except Exception as error:
                arguments = f"--world {cls.NAME} --seed {seed} --steps {STEPS}"
                error.add_note(f"seed {seed}; to run it again: make simulate ARGS='{arguments}'")
                raise

    def __init__(self, draw, markets, reached):
        self._draw, self._markets, self._reached = draw, markets, reached
        self._window_s = draw.choice(self.WINDOWS_S)
        self._cache_bytes_max = draw.choice([0, 2**20, 2**20])
        self._traffic, self._auditor = self._new_traffic_and_auditor()
        self._log = CompactedLog()
        self._now = self._offset = self._event_offset = 0
        # The latest arrival, of which the first may be before 0.
        self._clock = LONG_AGO
        # Taken and not yet committed, with the verdicts given.
        self._pending = []
        self._versions, self._used = {}, {house: [] for house in HOUSES}
        self._unjudged = set()
        self._new_follower()
        self._restart()

    def _new_traffic_and_auditor(self):
        return Traffic(self._draw, self._window_s), Auditor(self._window_s, self._reached)

    def _weights(self):
        return {
            self._message: 70,
            self._commit: self._draw.choice([10, 25, 60]),
            self._switch: self._draw.choice([1, 4]),
            self._crash: self._draw.choice([0.2, 3]),
            self._wait: 0.5,
            self._compact: 4,
            self._follow: 4,
        }

    def run(self):
        weights = self._weights()
        if self._draw.random() < 0.7:
            self._switch("JSCC")
        for step in self._draw.choices(list(weights), list(weights.values()), k=STEPS):
            step()
        self._crash()
        self._commit()
        while self._book.is_remargining:
            self._commit()
        self._follow(to_the_end=True)
        for house in HOUSES:
            self._auditor.judge_house(house)

    def _message(self):
        self._now += self._draw.randint(0, 10)
        # A partition's leader can move to a broker whose clock is behind.
        arrival = self._now - (self._draw.random() < 0.05) * 15
        clock = max(self._clock, arrival)
        message = self._traffic.next(arrival, self._is_priced)
        name = name_of(message.change)
        if message.time > arrival + 300 and not message.reason:
            message = message._replace(reason="invalid")
        reused = None
        if REUSED in instruments_of(message.change):
            if name[0] not in self._versions:
                return
            listed = self._auditor.in_force[name[0]][0].reused_means
            if (reused := self._auditor.histories[name].reused_means(listed, clock)) is None:
                return
            self._reached["reused code keeps its contract"] += reused != listed
        record = Unpacked(message.key, message.payload, self._offset, _OPENING_MS + arrival * 1000)
        closed = self._closed_accounts()
        verdict = self._take(record)
        self._pending.append((name, record, verdict))
        removed = {tuple(one.id) for one in closed if self._book.accounts[one.number] is REMOVED}
        self._auditor.judge_removals(removed, clock)
        if name in removed and reused:
            reused = self._auditor.in_force[name[0]][0].reused_means

        def take_change(history):
            history.take(message, reused, verdict, arrival, clock, lambda contract: self._is_priced(name[0], contract))

        is_closed = any(one.id == name for one in self._closed_accounts())
        self._auditor.take(message, self._offset, verdict, is_closed, take_change)
        self._offset, self._clock = self._offset + 1, clock

    def _closed_accounts(self):
        return [account for account in self._book.accounts if account.is_closed]

    def _take(self, record):
        refusal = self._book.take(record.value, record.key, record.offset, record.timestamp_ms)
        return refusal and refusal.reason

    def _is_priced(self, house, contract):
        return house in self._versions and contract in self._auditor.in_force[house][0].codes

    def _wait(self):
        self._now += self._draw.randint(0, min(self._window_s * 3 // 2, 5000))

    def _transaction(self):
        self._book.remargin(self._draw.choice([1, 30, 100, 10**6]))
        return self._report(), [one[:2] for one in self._saver.save(self._offset)]

    def _report(self):
        return self._book.report(OPENING)

    def _commit(self):
        checkpointed = self._saver.summary.checkpointed
        report, records = self._transaction()
        self._log.append(records)
        self._auditor.judge(report, [name for name, _, _ in self._pending], self._offset - 1)
        self._pending.clear()
        for house in sorted(self._unjudged):
            if not self._book.house(house).is_remargining:
                self._auditor.judge_house(house)
                self._unjudged.remove(house)
        reached, accounts = self._reached, self._book.accounts
        reached["transaction"] += 1
        reached["checkpoint"] += self._saver.summary.checkpointed > checkpointed
        reached["incremental cache"] += any(holding.slot >= 0 for one in accounts for holding in one.holdings)
        reached["instrument dropped"] += self._instruments_dropped()
        for kind in {key.partition(b"/")[2][:1] for key, value in records if key[:1] == b"+" and value}:
            reached[f"chunked {kind.decode()} record"] += 1

    def _instruments_dropped(self):
        tables = (house.instruments for house in self._book.houses.values())
        return any(len(table.records) < len(table.silos) for table in tables)

    def _switch(self, house=None, market=None):
        if self._pending:
            self._commit()
        house = house or self._draw.choice(["JSCC", *HOUSES])
        market = market or self._draw.choice(self._markets)
        self._reached["rollback"] += market.version.name in self._used[house][:-1]
        self._reached["switch during re-margining"] += self._book.house(house).is_remargining
        self._used[house].append(market.version.name)
        self._versions[house] = market.version._replace(offset=self._event_offset)
        self._auditor.in_force[house] = market, self._event_offset
        self._event_offset += 1
        self._unjudged.add(house)
        if self._draw.random() < 0.2:
            self._reached["switch while down"] += 1
            self._restart()
        else:
            self._use(house)
        if self._draw.random() < 0.8:
            self._commit()

    def _use(self, house):
        self._book.use(house, self._versions[house])

    def _crash(self):
        if self._draw.random() < 0.5:
            self._commit()
            self._reached["crash after the commit"] += 1
        else:
            self._reached["crash before the commit"] += bool(self._pending)
        self._reached["crash during re-margining"] += self._book.is_remargining
        self._reached["crash during a checkpoint"] += self._saver.is_checkpointing
        self._restart()
        for _, record, verdict in self._pending:
            assert self._take(record) == verdict, "a message had another verdict before the crash"

    def _restart(self):
        self._log.append([(b"open", None)])
        self._book = self._new_book()
        self._saver = restore(self._read_as_a_worker_does(), 1, self._book)
        assert self._saver.summary.next_offset == self._offset - len(self._pending)
        for house in self._versions:
            self._use(house)
        self._unjudged.update(self._versions)

    def _new_book(self, **options):
        remember = timedelta(seconds=self._window_s)
        return Book(partition=0, remember=remember, cache_bytes_max=self._cache_bytes_max, **options)

    def _read_as_a_worker_does(self):
        latest, position = {}, 0
        while position < self._log.end:
            records, position = self._log.read(position, self._draw.randint(1, 200))
            keep_latest(latest, records)
            if self._draw.random() < 0.2:
                self._reached["compaction under a restore"] += any(at >= position for at in self._compact(position))
        return latest.items()

    def _compact(self, restored_to=None):
        points = [self._draw.choice([self._log.end, self._draw.randint(0, self._log.end)]) for _ in range(2)]
        inside_a_record = [offset + 1 for offset, key, value in self._log.records if value and key.startswith(b"+")]
        if inside_a_record and self._draw.random() < 0.3:
            points = [self._draw.choice(inside_a_record), self._log.end]
        slowest = self._followed_to if restored_to is None else min(self._followed_to, restored_to)
        dropped = self._log.compact(*points, slowest)
        self._reached["compaction under a follower"] += any(at >= self._followed_to > 0 for at in dropped)
        return dropped

    def _new_follower(self):
        self._with_trades = self._draw.random() < 0.7
        self._follower, self._followed_to = StateReader(1, with_trades=self._with_trades), 0

    def _follow(self, to_the_end=False):
        most = 10**9 if to_the_end else self._draw.choice([3, 20, 100, 10**9])
        records, self._followed_to = self._log.read(self._followed_to, most)
        self._follower.apply_all(records)
        self._reached["record torn by compaction"] += bool(self._follower.framing.broken)
        if self._followed_to == self._log.end:
            self._follower.check_whole()
            reader = StateReader(1)
            reader.apply_all(self._read_as_a_worker_does())
            assert self._contents(self._follower) == self._contents(reader)
            if not self._pending:
                held = {number: record.positions for number, record in self._follower.accounts.items()}
                assert held == {
                    account.number: self._book.houses[account.house].positions(account)
                    for account in self._book.accounts
                    if account is not REMOVED
                }
            self._reached["follower agrees"] += 1
            if self._draw.random() < 0.3:
                self._new_follower()

    def _contents(self, reader):
        summary = reader.summary
        instruments = {house: entries for house, entries in reader.instruments.items() if entries}
        if not self._with_trades:
            return (
                summary,
                instruments,
                {number: (one.header, one.positions) for number, one in reader.accounts.items()},
            )
        accounts = {number: replace(one, revised=one.revised or None) for number, one in reader.accounts.items()}
        live = range(summary.first_segment, summary.last_segment + 1)
        return summary, instruments, accounts, [reader.segments.get(number) for number in live]
