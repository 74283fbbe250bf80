"""One worker draining a backlog over 100,000 accounts, beside a bare aiokafka transactional echo.

    python -m benchmarks.drain FOLDER [--changes N] [--partitions N] [--rounds N]

FOLDER is the output of `marginstream synth FOLDER --size full`. Each backlog is written in one transaction, so all of
it appears at one instant; the clock stops when the last result is committed. Rounds alternate between the
contenders. At the end every last result is checked against a from-scratch calculation.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import psutil
from confluent_kafka import Consumer, Producer, TopicPartition

from marginstream.book import margin_snapshots
from marginstream.demo.board import Board
from marginstream.demo.broker import Broker
from marginstream.demo.synth.accounts import Account, trade_flow
from marginstream.formats.positions import read_position_file
from marginstream.messages import DEFAULT_HOUSE, AccountId, Position, decode_result, encode
from marginstream.parameters import load_local
from tests.support.waiting import wait_until
from tests.support.workers import Deployment

TARGET = 0.3
QUIET_S = 1.5


class Round(NamedTuple):
    changes_per_s: float
    results_per_s: float
    cpu_us_per_change: float


class Contender:
    def __init__(self, deployment, process, partitions):
        self.rounds = []
        self._prefix = deployment.prefix
        self._process = psutil.Process(process.pid)
        self._places = [TopicPartition(self._prefix + "results", number, 0) for number in range(partitions)]
        self._reader = Consumer({**deployment.config, "group.id": "bench", "enable.partition.eof": True})
        self._read_to = dict.fromkeys(range(partitions), 0)
        options = {"transactional.id": self._prefix, "transaction.timeout.ms": 600_000, "linger.ms": 50}
        self._producer = Producer(
            {**deployment.config, **options, "partitioner": "murmur2_random", "queue.buffering.max.messages": 0}
        )
        self._producer.init_transactions()

    def drain(self, changes, board=None):
        self._producer.begin_transaction()
        for key, payload in changes:
            self._producer.produce(self._prefix + "position-changes", payload, key)
        self._producer.flush()
        before, cpu_before = self._ends(), sum(self._process.cpu_times()[:2])
        self._producer.commit_transaction()
        started = finished = time.perf_counter()
        ends = before
        while ends == before or time.perf_counter() - finished < QUIET_S:
            time.sleep(0.02)
            if (now := self._ends()) != ends:
                ends, finished = now, time.perf_counter()
        cpu, seconds = sum(self._process.cpu_times()[:2]) - cpu_before, finished - started
        return Round(len(changes) / seconds, self._read(board) / seconds, 1e6 * cpu / len(changes))

    def _ends(self):
        return [self._reader.get_watermark_offsets(place)[1] for place in self._places]

    def _read(self, board):
        topic, count, unfinished = self._prefix + "results", 0, len(self._places)
        self._reader.assign([TopicPartition(topic, number, offset) for number, offset in self._read_to.items()])
        while unfinished:
            for record in self._reader.consume(10_000, 0.1):
                if record.error():
                    self._read_to[record.partition()] = record.offset()
                    unfinished -= 1
                    continue
                count += 1
                if board is not None:
                    board.add(decode_result(record.value()))
        self._reader.unassign()
        return count


def start_worker(deployment, folder, partitions):
    worker = deployment.start_worker("--cache-dir", deployment.folder / "cache", partitions=partitions).until_ready()
    deployment.publish((folder / "parameters").resolve())
    wait_until(lambda: worker.metric("parameters_info"), timeout=600)
    return Contender(deployment, worker.process, partitions)


def restart(deployment, partitions):
    """The worker's memory in MiB, and the seconds that its successor takes to restore a partition."""
    worker = deployment.workers[-1]
    memory = psutil.Process(worker.process.pid).memory_info().rss / 2**20
    worker.stop()
    successor = deployment.start_worker("--cache-dir", deployment.folder / "cache").until_ready()
    return memory, successor.metric("restore_duration_seconds") / partitions


def start_echo(stack, broker, scratch, partitions, *flags):
    deployment = stack.enter_context(
        Deployment(broker.address, f"echo{len(flags)}.", Path(tempfile.mkdtemp(dir=scratch)))
    )
    # A worker makes the topics, so that both have the same settings.
    deployment.start_worker(partitions=partitions).until_ready().stop()
    command = [sys.executable, "-m", "benchmarks.echo", broker.address, deployment.prefix, str(partitions), *flags]
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    stack.callback(process.kill)
    for _ in range(partitions):
        process.stdout.readline()
    return Contender(deployment, process, partitions)


def keyed(changes):
    return [(change.account_id().key(), encode(change)) for change in changes]


def check(board, folder, held):
    version, now = load_local([folder / "parameters"], warn=print, note=lambda _: None), datetime.now(UTC)
    snapshots = (Account(name, [Position(*one) for one in lots.items()]).snapshot(now) for name, lots in held.items())
    expected = [result for some in margin_snapshots(version, snapshots, now) for result in some]
    if differences := board.differences(expected, version.name):
        sys.exit(f"{len(differences):,} last results are wrong, such as {differences[0]}")
    print(f"All {len(expected):,} last results equal a from-scratch calculation.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--changes", type=int, default=300_000)
    parser.add_argument("--partitions", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    opening = read_position_file(options.folder / "positions.csv", None, print).accounts
    accounts = [
        Account(AccountId(DEFAULT_HOUSE, one.firm, one.account, one.customer), one.positions) for one in opening
    ]
    held = {one.id: Counter({p.instrument: p.net for p in one.positions}) for one in accounts}
    snapshots = keyed(one.snapshot(datetime.now(UTC)) for one in accounts)
    flow, board = trade_flow(accounts, 1, iter(lambda: datetime.now(UTC), None)), Board()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Broker(scratch / "kafka"))
        deployment = stack.enter_context(Deployment(broker.address, "worker.", scratch))
        worker = start_worker(deployment, options.folder, options.partitions)
        echoes = {
            "echo": start_echo(stack, broker, scratch, options.partitions),
            "stateless echo": start_echo(stack, broker, scratch, options.partitions, "--stateless"),
        }
        worker.drain(snapshots, board)
        for echo in echoes.values():
            echo.drain(snapshots)
        for _ in range(options.rounds):
            trades = list(islice(flow, options.changes))
            for trade in trades:
                held[trade.account_id()][trade.instrument] += trade.quantity
            changes = keyed(trades)
            worker.rounds.append(worker.drain(changes, board))
            for echo in echoes.values():
                echo.rounds.append(echo.drain(changes))
        memory, restore_s = restart(deployment, options.partitions)

    print(f"{options.changes:,} trades over {len(accounts):,} accounts and {options.partitions} partitions;", end=" ")
    print(f"medians of {options.rounds} rounds")
    print(f"{'':15}{'changes/s':>10}{'spread':>20}{'results/s':>12}{'CPU µs/change':>15}")
    medians = {}
    for name, contender in {"worker": worker, **echoes}.items():
        medians[name] = median = Round(*map(statistics.median, zip(*contender.rounds, strict=True)))
        spread = f"{min(contender.rounds)[0]:,.0f} to {max(contender.rounds)[0]:,.0f}"
        print(f"{name:15}{median[0]:>10,.0f}{spread:>20}{median[1]:>12,.0f}{median[2]:>15.1f}")
    ratios = ", ".join(f"worker / {name}: {medians['worker'][0] / medians[name][0]:.2f}" for name in echoes)
    print(f"{ratios} (target {TARGET} or more)")
    remembered = options.rounds * options.changes
    print(f"With {remembered:,} remembered trades the worker held {memory:,.0f} MiB; a restore took {restore_s:.1f} s")
    check(board, options.folder, held)


if __name__ == "__main__":
    main()
