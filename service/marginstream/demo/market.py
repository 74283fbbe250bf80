"""A synthetic market that sends trades to Kafka. It keeps its own positions, to check the results against."""

import asyncio
import random
import shutil
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from itertools import islice
from pathlib import Path

from aiokafka import AIOKafkaProducer
from msgspec.structs import replace

from marginstream.book import margin_snapshots
from marginstream.formats.positions import read_position_file
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import ensure_topic, send_changes, send_event
from marginstream.messages import (
    DEFAULT_HOUSE,
    AccountId,
    Change,
    Collateral,
    MarginResult,
    Position,
    Snapshot,
    Trade,
    encode,
)
from marginstream.parameters import load_local, make_event
from marginstream.synthetic import write_var
from marginstream.synthetic.accounts import Account, trade_flow
from marginstream.synthetic.var.dataset import today_in_tokyo

TICK_S = 0.02
# The market alternates between two parameter sets, each in a folder of this name.
SET_NAMES = ("first", "second")
# Each opening position is enlarged by this many lots, so that one trade moves a margin by only a few percent.
LOTS_ADDED = 50
# A position that has drifted this far from its opening size trades back, or in time every account would be short.
DRIFT_MAX = 0.08
# The first omnibus customers get these made-up names.
JAPANESE_NAMES = ("架空商事", "見本 太郎", "サンプル投資顧問", "試験 花子", "例示アセット", "ためし物産")


def _ignore(_: str) -> None:
    pass


def _enlarged(net: int) -> int:
    return net - LOTS_ADDED if net < 0 else net + LOTS_ADDED


def _collateral(results: list[MarginResult], now: datetime) -> Iterator[Collateral]:
    """Gives each account collateral such that most have headroom, some are near their limit, and a few are short."""
    owed: Counter[AccountId] = Counter()
    for result in results:
        owed[result.account_id()] += int(result.requirement or 0)
    draws = random.Random(1)
    for (house, firm, account, customer), total in owed.items():
        use = draws.triangular(0.2, 1.2, 0.45) if customer not in JAPANESE_NAMES else draws.uniform(0.8, 1.1)
        amount = max(int(float(f"{total / use:.3g}")), 1_000_000)
        yield Collateral(
            time=now, house=house, firm=firm, account=account, customer=customer, amount=amount, currency="JPY"
        )


class Market:
    """Writes its parameter sets and opening positions under `folder`. Both sets have the same instruments."""

    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self.trades_sent = 0
        self._cluster = cluster
        # The set to publish next comes first.
        self._folders = [folder / name for name in SET_NAMES]
        self._seeds = {one: seed for seed, one in enumerate(self._folders, 1)}
        self._dates: dict[Path, date] = {}
        self._write_for_today(self._folders[0])
        opening = read_position_file(self._folders[0] / "positions.csv", None, _ignore)
        names = iter(JAPANESE_NAMES)
        self._accounts = [
            Account(
                AccountId(DEFAULT_HOUSE, one.firm, one.account, one.customer and next(names, one.customer)),
                [Position(held.instrument, _enlarged(held.net or 0)) for held in one.positions],
            )
            for one in opening.accounts
        ]
        self._opening = {one.id: {p.instrument: p.net or 0 for p in one.positions} for one in self._accounts}
        self._held = {name: Counter(held) for name, held in self._opening.items()}
        # Ids differ from run to run, so that a market can start again on topics that it has used before.
        self._trades = trade_flow(self._accounts, int(time.time()), iter(lambda: datetime.now(UTC), None))
        self._partition_count = 0

    @property
    def parameters(self) -> Path:
        """The folder of the parameter set that was published last."""
        return self._folders[-1] / "parameters"

    async def publish_parameters(self) -> None:
        """Puts the other parameter set in force, dated today."""
        await asyncio.to_thread(self._write_for_today, self._folders[0])
        self._folders.append(self._folders.pop(0))
        event = make_event(
            [str(self.parameters)], house=DEFAULT_HOUSE, options={}, date=None, cycle=None, update_of=None,
            warn=_ignore, note=_ignore,
        )  # fmt: skip
        await send_event(self._cluster, event)

    async def open(self, producer: AIOKafkaProducer) -> None:
        """Sends each account's opening snapshot and its collateral."""
        self._partition_count = await ensure_topic(self._cluster, self._cluster.position_changes)
        _, results = await asyncio.to_thread(self.from_scratch)
        now = datetime.now(UTC)
        await self._send(producer, [*self.snapshots(now), *_collateral(results, now)])

    async def trade(self, producer: AIOKafkaProducer, seconds: float, rate: int) -> None:
        started, sent = time.monotonic(), 0
        while (elapsed := time.monotonic() - started) < seconds:
            trades = [self._book(one) for one in islice(self._trades, min(int(elapsed * rate) - sent, rate))]
            await self._send(producer, trades)
            sent += len(trades)
            self.trades_sent += len(trades)
            await asyncio.sleep(TICK_S)

    def snapshots(self, now: datetime) -> Iterator[Snapshot]:
        for name, held in self._held.items():
            yield Account(name, [Position(instrument, net) for instrument, net in held.items()]).snapshot(now)

    def from_scratch(self) -> tuple[str, list[MarginResult]]:
        """Returns the name of the version last published, and what the present positions owe under it."""
        version, now = load_local([self.parameters], warn=_ignore, note=_ignore), datetime.now(UTC)
        return version.name, [one for some in margin_snapshots(version, self.snapshots(now), now) for one in some]

    def _write_for_today(self, folder: Path) -> None:
        """Writes the set again if the date has changed, because a desk is not current under an earlier day's set."""
        if self._dates.get(folder) != (today := today_in_tokyo()):
            if folder in self._dates:
                shutil.rmtree(folder / "parameters")
            write_var(folder, "small", self._seeds[folder], today)
            self._dates[folder] = today

    def _book(self, trade: Trade) -> Trade:
        """Adds the trade to the market's positions and returns it, reversed if the position has drifted too far."""
        held, opening = self._held[trade.account_id()], self._opening[trade.account_id()][trade.instrument]
        drift = held[trade.instrument] - opening
        if drift * trade.quantity > 0 and abs(drift) > abs(opening) * DRIFT_MAX:
            trade = replace(trade, quantity=-trade.quantity)
        held[trade.instrument] += trade.quantity
        return trade

    async def _send(self, producer: AIOKafkaProducer, changes: Iterable[Change]) -> None:
        keyed = [(change.account_id().key(), encode(change)) for change in changes]
        await send_changes(producer, self._cluster.position_changes, self._partition_count, keyed)
