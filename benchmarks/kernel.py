"""The cost of one change in the VaR kernel, beside plain incremental numpy (a vector update and np.partition).

    python -m benchmarks.kernel [FOLDER]

FOLDER is the output of `marginstream synth FOLDER --size full`; without it one is made and thrown away.
Each batch changes 500 different accounts of 2,000, so nothing is merged. The two alternate, and are timed in CPU time.
"""

import statistics
import sys
import time

import numpy as np

from benchmarks.var_market import load_market, spread, verdict
from marginstream.methods import NOT_CACHED

SIZES = (3, 20, 200, 5_000)
ACCOUNT_COUNT = 2_000
BATCH_SIZE = 500
BATCHES_A_RUN = 20
SPEED_UP_TARGET = 4
GROWTH_TARGET = 2


class IncrementalNumpy:
    """Keeps a scenario vector for every account."""

    def __init__(self, market, accounts):
        self.market = market
        self.pnl = market.pnl.astype(np.int64)
        self.option_values = market.option_values.tolist()
        dense = np.zeros((len(accounts), len(market.rows)))
        for row, (places, lots) in zip(dense, accounts, strict=True):
            row[places] = lots
        self.vectors = list((dense @ market.pnl.astype(np.float64)).astype(np.int64))
        self.values = (dense @ market.option_values).astype(np.int64).tolist()

    def margins(self, changes):
        market, pnl, vectors, values = self.market, self.pnl, self.vectors, self.values
        historical, stress, whole = market.historical_count, market.stress_count, market.whole_count
        length, denominator = market.length, market.denominator
        margins = []
        for account, place, lots in changes:
            vector = vectors[account]
            vector += lots * pnl[place]
            values[account] += lots * self.option_values[place]
            pool = vector.copy()
            pool[historical:].partition(stress - 1)
            pool = pool[: historical + stress]
            pool.partition(whole)
            total = int(pool[:whole].sum()) * denominator + (length - whole * denominator) * int(pool[whole])
            margins.append(max(0, -(total // length), -values[account]))
        return margins


class Desk:
    """Accounts of one size, and batches of changes to them as the book would make them."""

    def __init__(self, market, size):
        self.market, self.random = market, np.random.default_rng(size)
        self.accounts = market.accounts(self.random, [size] * ACCOUNT_COUNT)
        self.peer = IncrementalNumpy(market, self.accounts)
        self.calculator = market.parameters.calculator(2**30)
        self.slots = [self.calculator.new_slot(market.silo, size) for _ in self.accounts]
        self.calculator.figures(market.whole_batch(self.accounts, self.slots))

    def next_changes(self, count):
        chosen = self.random.choice(ACCOUNT_COUNT, count, replace=False).tolist()
        changes, before = [], []
        for account in chosen:
            places, lots = self.accounts[account]
            index, traded = self.random.integers(len(places)), int(self.random.choice([-3, -2, -1, 1, 2, 3]))
            changes.append((account, int(places[index]), traded))
            before.append(lots[index])
            lots[index] += traded
        slots = [self.slots[account] for account in chosen]
        if slots[0] == NOT_CACHED:
            return changes, self.market.whole_batch([self.accounts[account] for account in chosen], slots)
        _, places, traded = np.array(changes).T
        batch = self.market.batch(slots, [1] * count, places, before, before + traded)
        batch.whole = lambda index: self.market.entries(*self.accounts[chosen[index]])
        return changes, batch

    def run(self, batch_size, batch_count):
        """Microseconds a change: ours, then numpy's."""
        ours = theirs = 0
        for _ in range(batch_count):
            changes, batch = self.next_changes(batch_size)
            started = time.thread_time()
            figures = self.calculator.figures(batch)
            between = time.thread_time()
            expected = self.peer.margins(changes)
            ours, theirs = ours + between - started, theirs + time.thread_time() - between
            if [margin.var.margin for margin in figures.margins()] != expected:
                sys.exit("the kernel and numpy disagree")
        return ours * 1e6 / (batch_size * batch_count), theirs * 1e6 / (batch_size * batch_count)


def main():
    market, repeats = load_market(__doc__)
    print(f"Microseconds a change, {market.pnl.shape[1]:,} scenarios; medians, with the range")
    print(f"{'positions':>9}  {'ours':>7}{'':18}{'numpy':>7}{'':18}{'alone':>7}")
    medians = {}
    for size in SIZES:
        desk = Desk(market, size)
        ours, theirs = zip(*(desk.run(BATCH_SIZE, BATCHES_A_RUN) for _ in range(repeats)), strict=True)
        alone, _ = desk.run(1, BATCH_SIZE)
        medians[size] = statistics.median(ours)
        ratio = statistics.median(theirs) / medians[size]
        print(
            f"{size:9,}  {spread(ours):25}{spread(theirs):25}{alone:7.1f}"
            f"  {ratio:4.1f}× as fast; target {SPEED_UP_TARGET}×: {verdict(ratio >= SPEED_UP_TARGET)}"
        )
    growth = medians[5_000] / medians[20]
    print("'alone' is ours in a batch of one")
    print(f"5,000 positions cost {growth:.2f}× what 20 do; target {GROWTH_TARGET}×: {verdict(growth <= GROWTH_TARGET)}")


if __name__ == "__main__":
    main()
