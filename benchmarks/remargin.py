"""Re-margining every account from scratch, as new parameters require, beside numpy's matrix product and partition.

    python -m benchmarks.remargin [FOLDER]

FOLDER is the output of `marginstream synth FOLDER --size full`; without it one is made and thrown away.
The accounts have the synthetic mix of sizes. Ours is one calculator that is given batch after batch, as in a worker,
and finds its second thread itself. numpy's batches are shared between two threads. Then both are held to one CPU.
"""

import os

# BLAS would not thread products this small, so the benchmark gives numpy its threads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.var_market import load_market, spread, verdict
from marginstream.methods import NOT_CACHED
from marginstream.synthetic.accounts import make_accounts

ACCOUNT_COUNT = 100_000
BATCH_SIZE = 2_000
# Small enough for a block's vectors to stay in the cache.
NUMPY_BLOCK = 50
SPEED_UP_TARGET = 4


def numpy_margins(market, pnl, accounts):
    """A product for each account, in floats, which BLAS needs and which are exact here; partitions by the block."""
    historical, stress, whole = market.historical_count, market.stress_count, market.whole_count
    vectors, margins = np.empty((NUMPY_BLOCK, pnl.shape[1])), []
    for start in range(0, len(accounts), NUMPY_BLOCK):
        block = accounts[start : start + NUMPY_BLOCK]
        for vector, (places, lots) in zip(vectors, block, strict=False):
            np.dot(lots, pnl[places], out=vector)
        # The last column is the option value.
        values = vectors[: len(block), -1].astype(np.int64)
        vectors[: len(block), historical:-1].partition(stress - 1, axis=1)
        pool = vectors[: len(block), : historical + stress]
        pool.partition(whole, axis=1)
        worst = pool[:, : whole + 1].astype(np.int64)
        totals = worst[:, :whole].sum(axis=1) * market.denominator
        totals += (market.length - whole * market.denominator) * worst[:, whole]
        margins += np.maximum(0, np.maximum(-(totals // market.length), -values)).tolist()
    return margins


def timed(work, batches, thread_count):
    with ThreadPoolExecutor(thread_count) as threads:
        started, cpu_started = time.perf_counter(), time.process_time()
        results = list(threads.map(work, batches))
        return (time.perf_counter() - started, time.process_time() - cpu_started), results


def hold_to(cpus):
    for thread in threading.enumerate():
        os.sched_setaffinity(thread.native_id, cpus)


def main():
    market, repeats = load_market(__doc__)
    sizes = [len(account.positions) for account in make_accounts([*map(str, market.rows)], ACCOUNT_COUNT, seed=1)]
    accounts = market.accounts(np.random.default_rng(1), sizes)
    parts = [accounts[start : start + BATCH_SIZE] for start in range(0, ACCOUNT_COUNT, BATCH_SIZE)]
    batches = [market.whole_batch(part, [NOT_CACHED] * len(part)) for part in parts]
    float_parts = [[(places, lots.astype(np.float64)) for places, lots in part] for part in parts]
    pnl = np.column_stack([market.pnl, market.option_values]).astype(np.float64)
    calculator = market.parameters.calculator(0)
    calculator.figures(batches[0])

    print(f"Seconds for {ACCOUNT_COUNT:,} accounts with {sum(sizes):,} positions; medians, with the range")
    print(f"{'CPUs':15}{'ours':>7}{'':18}{'numpy':>7}")
    for thread_count in (2, 1) if hasattr(os, "sched_setaffinity") else (2,):
        if thread_count == 1:
            hold_to({min(os.sched_getaffinity(0))})
        ours, theirs = [], []
        for _ in range(repeats):
            seconds, figures = timed(calculator.figures, batches, 1)
            ours.append(seconds)
            seconds, expected = timed(lambda part: numpy_margins(market, pnl, part), float_parts, thread_count)
            theirs.append(seconds)
            if [[margin.var.margin for margin in each.margins()] for each in figures] != expected:
                sys.exit("the kernel and numpy disagree")
        for clock, mine, peer in zip(("clock", "CPU"), zip(*ours, strict=True), zip(*theirs, strict=True), strict=True):
            ratio = statistics.median(peer) / statistics.median(mine)
            line = f"{thread_count:7}  {clock:6}{spread(mine):25}{spread(peer):25}{ratio:4.1f}× as fast"
            if (thread_count, clock) == (2, "clock"):
                line += f"; target {SPEED_UP_TARGET}×: {verdict(ratio >= SPEED_UP_TARGET)}"
            print(line)


if __name__ == "__main__":
    main()
