"""The latency of trades while a worker loads a full parameter set cold, and then margins every account again.

    python -m benchmarks.switch FOLDER [--rate N] [--steady-seconds N] [--partitions N]

FOLDER is the output of `marginstream synth FOLDER --size full`. Its set is put in force first; the one that is timed is
a copy in which every file has another hash, so nothing is found in memory or in the cache. The load is open-loop: a
trade's latency runs from when it was due to be sent until a read_committed reader has a result that covers it.
"""

import argparse
import gc
import hashlib
import shutil
import sys
import tempfile
import threading
import time
import zipfile
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from marginstream.demo.broker import Broker
from marginstream.demo.synth.accounts import Account, trade_flow
from marginstream.formats.positions import read_position_file
from marginstream.messages import DEFAULT_HOUSE, AccountId, encode
from marginstream.stream.placing import partition_of
from marginstream.stream.settings import Settings
from tests.support.waiting import wait_until
from tests.support.workers import Deployment

TARGET = 3
WARM_UP_S = 3
PHASE_SECONDS_MAX = 900
SCRAPE_INTERVAL_S = 0.1


class Covered(msgspec.Struct):
    offset: int


class Load(ExitStack):
    """Sends trades on a schedule and reads their results, until it is left."""

    def __init__(self, deployment, trades, rate, partition_count):
        super().__init__()
        self._prefix, self._stopping = deployment.prefix, threading.Event()
        # One request at a time keeps the offsets in the order of sending, and batches when the broker is slow.
        options = {"linger.ms": 0, "socket.nagle.disable": True, "max.in.flight": 1}
        self._producer = Producer({**deployment.config, **options})
        self._consumer = Consumer({**deployment.config, "group.id": "bench", "enable.auto.commit": False})
        self.callback(self._consumer.close)
        numbers = range(partition_count)
        self._first_offsets = [self._end("position-changes", number) for number in numbers]
        results = self._prefix + "results"
        self._consumer.assign([TopicPartition(results, number, self._end("results", number)) for number in numbers])
        # For each partition: when each trade was due, and (the highest offset covered, when that was seen).
        self._due = [[] for _ in numbers]
        self._seen = [[(-1, 0.0)] for _ in numbers]
        self._sending = True
        self.latest_s = 0.0
        self._threads = [threading.Thread(target=self._send, args=(trades, rate)), threading.Thread(target=self._read)]
        for thread in self._threads:
            thread.start()
            self.callback(thread.join)
        self.callback(self._stopping.set)

    def _end(self, topic, partition):
        return self._consumer.get_watermark_offsets(TopicPartition(self._prefix + topic, partition))[1]

    def _send(self, trades, rate):
        started = time.perf_counter()
        for count, trade in enumerate(trades):
            if not self._sending or self._stopping.is_set():
                break
            key, payload, due = trade.account_id().key(), encode(trade), started + count / rate
            partition = partition_of(key, len(self._due))
            if (early_s := due - time.perf_counter()) > 0:
                self._producer.poll(0)
                time.sleep(early_s)
            self.latest_s = max(self.latest_s, time.perf_counter() - due)
            self._producer.produce(self._prefix + "position-changes", payload, key, partition)
            self._due[partition].append(due)
        self._producer.flush(60)

    def _read(self):
        decode = msgspec.json.Decoder(Covered).decode
        while not self._stopping.is_set():
            records, now = self._consumer.consume(1000, 0.001), time.perf_counter()
            for record in records:
                seen = self._seen[record.partition()]
                if (offset := decode(record.value()).offset) > seen[-1][0]:
                    seen.append((offset, now))

    def finish(self):
        """When each trade was due, and its latency in seconds, once all have their results."""
        self._sending = False
        self._threads[0].join()
        latencies = []
        for first, due, seen in zip(self._first_offsets, self._due, self._seen, strict=True):
            last = first + len(due) - 1
            wait_until(lambda last=last, seen=seen: seen[-1][0] >= last, "the last results", PHASE_SECONDS_MAX)
            offsets, times = np.array(seen).T
            latencies.append(times[np.searchsorted(offsets, np.arange(first, last + 1))] - due)
        return np.concatenate(self._due), np.concatenate(latencies)


def event_for_a_copy(source, target):
    """Made beforehand, so that the hashing is not done beside the timed load."""
    target.mkdir()
    for file in source.iterdir():
        if file.suffix == ".zip":
            with zipfile.ZipFile(shutil.copy(file, target), "a") as archive:
                archive.comment = b"again"
        else:
            with zipfile.ZipFile(target / f"{file.stem}.zip", "w") as archive:
                archive.write(file, file.name)
    files = [{"uri": f.as_uri(), "sha256": hashlib.sha256(f.read_bytes()).hexdigest()} for f in target.iterdir()]
    return msgspec.json.encode({"files": files})


def until(worker, what, condition):
    """The time at which the worker's metrics were first seen to meet it."""
    deadline = time.perf_counter() + PHASE_SECONDS_MAX
    while not condition():
        if worker.process.poll() is not None or time.perf_counter() > deadline:
            sys.exit(f"gave up waiting for {what}:\n{worker.log_file.read_text()[-2000:]}")
        time.sleep(SCRAPE_INTERVAL_S)
    return time.perf_counter()


def open_accounts(deployment, worker, folder):
    opening = read_position_file(folder / "positions.csv", None, print).accounts
    accounts = [
        Account(AccountId(DEFAULT_HOUSE, one.firm, one.account, one.customer), one.positions) for one in opening
    ]
    now = datetime.now(UTC)
    for first in range(0, len(accounts), 10_000):
        for account in accounts[first : first + 10_000]:
            topic = deployment.prefix + "position-changes"
            deployment.producer.produce(topic, encode(account.snapshot(now)), account.id.key())
        deployment.producer.flush(PHASE_SECONDS_MAX)
    until(worker, "the first set", lambda: worker.metric("parameters_info"))
    until(worker, "the accounts", lambda: worker.metric("changes_total") == len(accounts))
    until(worker, "their margins", lambda: not worker.metric("remargin_pending_accounts"))
    return accounts


def report(phases, due, latencies):
    print(f"{'':14}{'seconds':>8}{'trades':>9}{'p50 ms':>9}{'p99 ms':>9}{'max ms':>9}{'p99 / steady':>14}")
    steady = None
    for name, (start, end) in phases.items():
        of_phase = 1000 * latencies[(start <= due) & (due < end)]
        p50, p99, longest = np.percentile(of_phase, [50, 99, 100])
        line = f"{name:14}{end - start:8.1f}{len(of_phase):9,}{p50:9.1f}{p99:9.1f}{longest:9.1f}"
        if steady is None:
            steady = p99
        else:
            line += f"{p99 / steady:13.1f}×  target {TARGET}×: {'met' if p99 <= TARGET * steady else 'missed'}"
        print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rate", type=int, default=1000)
    parser.add_argument("--steady-seconds", type=float, default=30)
    parser.add_argument("--partitions", type=int, default=1)
    options = parser.parse_args()
    first = (options.folder / "parameters").resolve()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        event = event_for_a_copy(first, scratch / "second")
        broker = stack.enter_context(Broker(scratch / "kafka"))
        deployment = stack.enter_context(Deployment(broker.address, "switch.", scratch))
        flags = ("--cache-dir", scratch / "cache", "--session-timeout-seconds", Settings.session_timeout_s)
        worker = deployment.start_worker(*flags, partitions=options.partitions).until_ready()
        deployment.publish(first)
        accounts = open_accounts(deployment, worker, options.folder)
        counters = ("rebalances_total", "lane_restarts_total", "change_latency_seconds_sum")
        before = {name: worker.metric(name) for name in counters}

        flow = trade_flow(accounts, 1, iter(lambda: datetime.now(UTC), None))
        seconds_max = WARM_UP_S + options.steady_seconds + 2 * PHASE_SECONDS_MAX
        trades = islice(flow, int(seconds_max * options.rate))
        # The collector's passes over the accounts would be taken for the worker's latency.
        gc.freeze()
        load = stack.enter_context(Load(deployment, trades, options.rate, options.partitions))
        time.sleep(WARM_UP_S)
        # Scraped as in the other phases, since a scrape takes the worker's time too.
        began = time.perf_counter()
        steady_until = began + options.steady_seconds
        published = until(worker, "time", lambda: worker.metric("accounts") and time.perf_counter() > steady_until)
        deployment.send(event, topic="parameter-files")
        loaded = until(worker, "the second set", lambda: worker.metric("parameters_offset"))
        # A lane takes up the new version between two transactions.
        switched = worker.metric("transactions_total") + 2 * options.partitions
        until(worker, "the switch", lambda: worker.metric("transactions_total") >= switched)
        done = until(worker, "the re-margining", lambda: not worker.metric("remargin_pending_accounts"))
        due, latencies = load.finish()
        rebalances, restarts, own_s = (worker.metric(name) - before[name] for name in counters)
        if any(line.get("from_cache") for line in worker.logs()) or worker.metric("rejects_total"):
            sys.exit("a set came from the cache, or something was rejected")

    print(f"{options.rate:,} trades a second over {len(accounts):,} accounts and {options.partitions} partitions")
    report(
        {"steady": (began, published), "loading": (published, loaded), "re-margining": (loaded, done)}, due, latencies
    )
    print(f"The sender itself was at most {1000 * load.latest_s:.1f} ms late, which the latencies include")
    print(f"Mean: {1000 * latencies.mean():.1f} ms, of which {1000 * own_s / len(due):.1f} from append to commit")
    print(f"Rebalances: {rebalances:.0f}; lane restarts: {restarts:.0f} (target 0)")


if __name__ == "__main__":
    main()
