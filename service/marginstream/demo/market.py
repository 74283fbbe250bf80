"""A synthetic market that sends prices, orders, trades, closes and deposits to Kafka.

Every five minutes prices fall, and then recover. A call is valued at the closing set's prices, so the market opens
above those and falls to them. After the first fall of each business date it closes the day.
"""

import asyncio
import random
import time
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from aiokafka import AIOKafkaProducer

from marginstream.book.one_off import Valued, value_snapshots
from marginstream.book.valuation.marks import Marks
from marginstream.demo.ledger import Ledger
from marginstream.demo.orders import OrderFlow
from marginstream.demo.parameter_sets import ParameterSets
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import Keyed, ensure_topic, send_changes
from marginstream.messages import AccountId, Amount, Change, Close, Decision, Price, Snapshot, Trade, encode
from marginstream.messages.times import microseconds
from marginstream.synthetic.accounts import BUSINESS_DATE, trade_flow
from marginstream.synthetic.var.catalogue import CATALOGUE
from marginstream.synthetic.var.contracts import list_series
from marginstream.synthetic.var.equity_files import futures_prices

TICK_S = 0.02
QUOTES_EVERY_S = 0.5
# Most trades are reported as from other systems. One in so many is asked for as an order instead.
ORDER_EVERY = 10
# How far the market has fallen at each of these seconds of a cycle. At 0 it is at the parameter set's prices.
FALL_AT_S = {0: -1, 15: -1, 35: 0, 120: 0, 280: -1, 300: -1}
CLOSE_AT_S = 42
DEPOSITS_AT_S = 55
# By this time the first fall, its close and its deposits are over.
FIRST_FALL_S = 60
TIME_TO_PAY = timedelta(minutes=2)


class Closed(NamedTuple):
    business_date: date
    snapshots: list[Snapshot]
    # What each account deposits after the close.
    deposits: dict[AccountId, int]


class Expected(NamedTuple):
    """What a calculation from scratch gives, under the version that was published last."""

    version: str
    valued: Valued
    # A worker keeps to the set that it has in force at the close. So these are the calls under each, by its name.
    calls: dict[str, dict[AccountId, Amount]]


class Market:
    """`speed` is how much faster than the clock the prices go through their cycle."""

    def __init__(self, cluster: Cluster, sets: ParameterSets, speed: float) -> None:
        self.sets = sets
        self.closed: Closed | None = None
        self._cluster = cluster
        self._speed = speed
        self._marks = Marks(sets.load()[-1])
        self._ledger = Ledger(sets.folder / "positions.csv", self._marks)
        self.orders = OrderFlow(self._ledger, speed)
        self._listed = list_series(CATALOGUE, BUSINESS_DATE, "small")
        # Ids differ from run to run, so that a market can start again on topics that it has used before.
        self._trades = trade_flow(self._ledger.accounts, int(time.time()), iter(lambda: datetime.now(UTC), None))
        self._draws = random.Random(1)
        self._traded_s = self._noise = 0.0
        self._deposits_due: dict[AccountId, int] = {}
        self._partition_count = self._trades_sent = 0
        self._nikkei: Amount = 0

    @classmethod
    async def create(cls, cluster: Cluster, folder: Path, speed: float = 1) -> Self:
        """Writes the first parameter set under `folder`, and publishes it."""
        await (sets := ParameterSets(cluster, folder)).publish_next()
        return await asyncio.to_thread(cls, cluster, sets, speed)

    async def open(self, producer: AIOKafkaProducer) -> None:
        """Sends the opening prices, and then each account's snapshot."""
        self._partition_count = await ensure_topic(self._cluster, self._cluster.position_changes)
        for topic in (self._cluster.prices, self._cluster.controls):
            await ensure_topic(self._cluster, topic)
        await self._quote(producer, 0)
        await self._send(producer, await asyncio.to_thread(self._ledger.open))

    async def trade(self, producer: AIOKafkaProducer, seconds: float, rate: int) -> None:
        started, sent, quoted_at, elapsed = time.monotonic(), 0, 0.0, 0.0
        while elapsed < seconds:
            await asyncio.sleep(TICK_S)
            elapsed = min(time.monotonic() - started, seconds)
            in_cycle_s = (self._traded_s + elapsed) * self._speed % max(FALL_AT_S)
            if (elapsed - quoted_at) * self._speed >= QUOTES_EVERY_S:
                quoted_at = elapsed
                await self._quote(producer, in_cycle_s)
            changes = list(self.orders.endings())
            for wanted in islice(self._trades, min(int(elapsed * rate) - sent, rate)):
                if (sent := sent + 1) % ORDER_EVERY:
                    changes.append(self._ledger.book(self._ledger.fitted(wanted)))
                else:
                    changes += self.orders.ask(wanted)
            await self._send(producer, changes)
            if in_cycle_s >= CLOSE_AT_S and not _fall_at(in_cycle_s):
                await self._close_the_day(producer)
            if in_cycle_s >= DEPOSITS_AT_S:
                await self._deposit(producer)
        self._traded_s += seconds

    async def end_orders(self, producer: AIOKafkaProducer, timeout_s: float) -> None:
        """Waits for the answers that are still to come, and ends the orders whose time has passed meanwhile."""
        deadline = time.monotonic() + timeout_s
        while self.orders.unanswered and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(TICK_S)
        await self._send(producer, list(self.orders.endings()))

    async def send_last_orders(self, producer: AIOKafkaProducer) -> list[Decision]:
        """Sends one more order for each account, and returns the decisions that a calculation from scratch gives."""
        await self._send(producer, orders := self.orders.last_orders())
        return await asyncio.to_thread(
            lambda: self.orders.from_scratch(self._marks.under(self.sets.load()[-1]), orders)
        )

    def summary(self) -> str:
        return f"Nikkei 225 at {self._nikkei:,.0f}; {self._trades_sent:,} trades"

    def from_scratch(self) -> Expected:
        versions, now, closed = self.sets.load(), datetime.now(UTC), self.closed
        valued = value_snapshots(self._marks.under(versions[-1]), self._ledger.snapshots(now), now)
        if closed is None or closed.business_date != self.sets.business_date:
            return Expected(versions[-1].name, valued, {})
        calls = {one.name: value_snapshots(Marks(one), closed.snapshots, now).calls or {} for one in versions}
        return Expected(versions[-1].name, valued, calls)

    @property
    def deposits(self) -> dict[AccountId, int]:
        """What has been deposited since the latest close."""
        return {} if self.closed is None or self._deposits_due else self.closed.deposits

    async def _quote(self, producer: AIOKafkaProducer, in_cycle_s: float) -> None:
        """Quotes every future. The options have no quotes, and follow them."""
        now, self._noise = datetime.now(UTC), 0.9 * self._noise + self._draws.gauss(0, 0.005)
        keyed: list[Keyed] = []
        prices = list(futures_prices(self._listed, _fall_at(in_cycle_s) + self._noise))
        # The nearest Nikkei future is listed first.
        _, self._nikkei = prices[0]
        for code, amount in prices:
            price = Price(instrument=code, price=amount, time=now)
            self._marks.take(price, microseconds(now))
            keyed.append((price.key(), encode(price)))
        await send_changes(producer, self._cluster.prices, 1, keyed)

    async def _close_the_day(self, producer: AIOKafkaProducer) -> None:
        if self.closed is not None and self.closed.business_date == self.sets.business_date:
            return
        now = datetime.now(UTC)
        close = Close(time=now, due=now + TIME_TO_PAY, business_date=self.sets.business_date)
        await send_changes(producer, self._cluster.controls, 1, [(close.house.encode(), encode(close))])
        snapshots = list(self._ledger.snapshots(now))
        calls = value_snapshots(Marks(self._marks.version), snapshots, now).calls or {}
        # Of every three accounts that are called, one pays with room to spare, one pays a part, and one pays nothing.
        shares = (2, 0.4, 0)
        deposits = {name: int(float(f"{float(calls[name]) * shares[n % 3]:.2g}")) for n, name in enumerate(calls)}
        self._deposits_due = {name: cash for name, cash in deposits.items() if cash}
        self.closed = Closed(self.sets.business_date, snapshots, self._deposits_due)

    async def _deposit(self, producer: AIOKafkaProducer) -> None:
        due, self._deposits_due, transfer_id = self._deposits_due, {}, f"D{int(time.time())}"
        await self._send(producer, [self._ledger.deposit(name, transfer_id, cash) for name, cash in due.items()])

    async def _send(self, producer: AIOKafkaProducer, changes: Sequence[Change]) -> None:
        self._trades_sent += sum(isinstance(change, Trade) for change in changes)
        keyed = [(change.account_id().key(), encode(change)) for change in changes]
        await send_changes(producer, self._cluster.position_changes, self._partition_count, keyed)


def _fall_at(in_cycle_s: float) -> float:
    return float(np.interp(in_cycle_s, list(FALL_AT_S), list(FALL_AT_S.values())))
