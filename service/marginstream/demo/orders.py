"""The demo's order system. It asks before each order, and later fills or cancels those that were accepted."""

import contextlib
import random
import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace

from marginstream.book import Book
from marginstream.book.one_off import apply_snapshot
from marginstream.book.valuation.marks import Marks
from marginstream.demo.ledger import Ledger
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import follow
from marginstream.messages import DEFAULT_HOUSE, Change, Decision, Order, OrderEnd, Trade, decode_decision
from marginstream.messages.times import microseconds

# One order in so many is typed with three zeros too many, which the house rules refuse.
MISTYPED_EVERY = 25
# Most orders work for a few seconds at most, and one in so many for a minute.
WORKING_S_MAX, LONG_WORKING_EVERY, LONG_WORKING_S = 6, 7, 60
# Of each four orders, two fill, one is cancelled when about half has filled, and one is cancelled unfilled.
FILLED_SHARES = (1, 0, 1, 0.5)
# A market that is stopped leaves nothing reserved for longer than this.
EXPIRY = timedelta(minutes=10)
# While no worker answers, no more than so many orders wait.
UNANSWERED_MAX = 1000


class Planned(NamedTuple):
    order: Order
    # When it ends, by the monotonic clock, and how many lots will have filled by then.
    ends_s: float
    filled: int


class OrderFlow:
    """`speed` is how much faster than the clock most orders go through their lives."""

    def __init__(self, ledger: Ledger, speed: float) -> None:
        self.counts = Counter[str]()
        self.refusals = Counter[str]()
        # These are by id.
        self.unanswered: dict[str, Planned] = {}
        self.working: dict[str, Planned] = {}
        self.last_answers: dict[str, Decision] = {}
        self._ledger = ledger
        self._speed = speed
        self._draws = random.Random(1)
        # Ids differ from run to run, so that a market can start again on topics that it has used before.
        self._prefix = f"O{int(time.time())}-"

    def summary(self) -> str:
        counts, causes = self.counts, ", ".join(f"{count:,} {reason}" for reason, count in self.refusals.most_common(3))
        return (
            f"Orders: {counts['accepted']:,} accepted, of which {counts['filled']:,} filled, {counts['cancelled']:,} "
            f"cancelled, {len(self.working):,} working; {self.refusals.total():,} refused{causes and f' ({causes})'}"
        )

    def ask(self, wanted: Trade) -> Iterator[Order]:
        """Yields a limit order at the mark for about that trade."""
        if len(self.unanswered) >= UNANSWERED_MAX:
            return
        self.counts["sent"] += 1
        number, trade = self.counts["sent"], self._ledger.fitted(wanted)
        quantity = trade.quantity * (1 if number % MISTYPED_EVERY else 1000)
        order = Order(
            id=f"{self._prefix}{number}",
            time=trade.time,
            **trade.account_id()._asdict(),
            instrument=trade.instrument,
            quantity=quantity,
            price=trade.price,
            expires=trade.time + EXPIRY,
        )
        lasts_s = self._draws.uniform(0, WORKING_S_MAX) / self._speed if number % LONG_WORKING_EVERY else LONG_WORKING_S
        filled = int(quantity * FILLED_SHARES[number % len(FILLED_SHARES)])
        self.unanswered[order.id] = Planned(order, time.monotonic() + lasts_s, filled)
        yield order

    async def follow_decisions(self, cluster: Cluster) -> None:
        async with contextlib.aclosing(follow(cluster, cluster.decisions, from_beginning=True)) as batches:
            async for records in batches:
                for record in records:
                    self.hear(decode_decision(record.value))

    def hear(self, decision: Decision) -> None:
        if not decision.id.startswith(self._prefix):
            return
        if decision.id.endswith("last"):
            self.last_answers[decision.id] = decision
        elif (planned := self.unanswered.pop(decision.id, None)) is None:
            self.counts["answered again"] += 1
        elif decision.reason is None:
            self.counts["accepted"] += 1
            self.working[decision.id] = planned
        else:
            self.refusals[decision.reason] += 1

    def endings(self) -> Iterator[Change]:
        """Yields the fills and the ends of the orders whose time has come."""
        now_s, now = time.monotonic(), datetime.now(UTC)
        for order, _, filled in [one for one in self.working.values() if one.ends_s <= now_s]:
            del self.working[order.id]
            self.counts["filled" if filled == order.quantity else "cancelled"] += 1
            names = order.account_id()._asdict()
            if filled:
                fill = Trade(id=order.id, time=now, **names, instrument=order.instrument, quantity=filled)
                yield self._ledger.book(replace(fill, price=order.price, order_id=order.id))
            yield OrderEnd(id=order.id, time=now, **names, filled=filled)

    def last_orders(self) -> list[Order]:
        """Returns one more order for each account. It is `placed`, so its decision counts it whatever the answer."""
        now = datetime.now(UTC)
        return [
            Order(
                id=f"{self._prefix}{number}-last",
                time=now,
                **name._asdict(),
                instrument=positions[0].instrument,
                quantity=1,
                placed=True,
            )
            for number, (name, positions) in enumerate(self._ledger.accounts)
        ]

    def from_scratch(self, marks: Marks, last_orders: list[Order]) -> list[Decision]:
        """Decides those orders in a new book, which has only the ledger's accounts and the orders that still work."""
        book, now = Book(cache_bytes_max=0), datetime.now(UTC)
        book.use(DEFAULT_HOUSE, marks.version, marks)
        for snapshot in self._ledger.snapshots(now):
            apply_snapshot(book, snapshot)
        for order in (*(replace(one.order, placed=True) for one in self.working.values()), *last_orders):
            book.apply(order, (microseconds(now), 0))
        return book.report(now).decisions[-len(last_orders) :]
