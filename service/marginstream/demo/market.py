"""A synthetic market that trades into Kafka, and keeps its own count of what everyone holds."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from aiokafka import AIOKafkaProducer

from marginstream.demo.synth import write_var
from marginstream.demo.synth.accounts import Account, trade_flow
from marginstream.formats.positions import read_position_file
from marginstream.messages import DEFAULT_HOUSE, AccountId, Change, Position, Snapshot, encode
from marginstream.parameters import make_event
from marginstream.stream.cluster import Cluster
from marginstream.stream.publishing import ensure_topic, send_changes, send_event

TICK_S = 0.02


def _ignore(_: str) -> None:
    pass


class Market:
    """Has two parameter sets over the same instruments, and can put either in force."""

    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self.trades_sent = 0
        self._cluster = cluster
        self._folders = [folder / "first", folder / "second"]
        for seed, one in enumerate(self._folders, 1):
            write_var(one, "small", seed)
        opening = read_position_file(self._folders[0] / "positions.csv", None, _ignore)
        self._accounts = [
            Account(AccountId(DEFAULT_HOUSE, one.firm, one.account, one.customer), one.positions)
            for one in opening.accounts
        ]
        self._held = {one.id: Counter({p.instrument: p.net or 0 for p in one.positions}) for one in self._accounts}
        # Ids differ from run to run, so that a market can start again on topics that it has used before.
        self._trades = trade_flow(self._accounts, int(time.time()), iter(lambda: datetime.now(UTC), None))
        self._partition_count = 0

    @property
    def parameters(self) -> Path:
        """The set last published."""
        return self._folders[-1] / "parameters"

    async def publish_parameters(self) -> None:
        self._folders.append(self._folders.pop(0))
        event = make_event(
            [str(self.parameters)], house=DEFAULT_HOUSE, options={}, date=None, cycle=None, update_of=None,
            warn=_ignore, note=_ignore,
        )  # fmt: skip
        await send_event(self._cluster, event)

    async def open(self, producer: AIOKafkaProducer) -> None:
        self._partition_count = await ensure_topic(self._cluster, self._cluster.position_changes)
        await self._send(producer, list(self.snapshots(datetime.now(UTC))))

    async def trade(self, producer: AIOKafkaProducer, seconds: float, rate: int) -> None:
        started, sent = time.monotonic(), 0
        while (elapsed := time.monotonic() - started) < seconds:
            trades = list(islice(self._trades, min(int(elapsed * rate) - sent, rate)))
            for trade in trades:
                self._held[trade.account_id()][trade.instrument] += trade.quantity
            await self._send(producer, list(trades))
            sent += len(trades)
            self.trades_sent += len(trades)
            await asyncio.sleep(TICK_S)

    def snapshots(self, now: datetime) -> Iterator[Snapshot]:
        for name, held in self._held.items():
            yield Account(name, [Position(instrument, net) for instrument, net in held.items()]).snapshot(now)

    async def _send(self, producer: AIOKafkaProducer, changes: list[Change]) -> None:
        keyed = [(change.account_id().key(), encode(change)) for change in changes]
        await send_changes(producer, self._cluster.position_changes, self._partition_count, keyed)
