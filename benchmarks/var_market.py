"""What the VaR kernel's benchmarks share: the full synthetic set, and its largest group as plain numpy sees it."""

import argparse
import math
import statistics
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from marginstream.methods import Batch, Entry, Kind
from marginstream.parameters import load_local
from marginstream.synthetic import write_var


def load_market(description):
    """Reads the command line. Returns the market and the number of repeats."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="marginstream-bench-") as scratch:
        if arguments.folder is None:
            write_var(Path(scratch), "full", 1)
        folder = (arguments.folder or Path(scratch)) / "parameters"
        return Market(load_local([folder], warn=print, note=lambda _: None).parameters), arguments.repeats


class Market:
    """Accounts hold one HS group, so that numpy's single vector is the whole VaR margin and can be checked.

    Ours also walks the group tree, and computes the add-on and SAM.
    """

    def __init__(self, parameters):
        self.parameters = parameters
        method = parameters.method
        ((group, _),) = Counter(instrument.group for instrument in method.instruments).most_common(1)
        self.rows = np.array([row for row, each in enumerate(method.instruments) if each.group == group], np.int32)
        self.silo = parameters.silo_of(self.rows[0])
        scenarios, tail = method.historical.scenarios, method.historical.tail(group)
        self.pnl = np.stack(
            [scenarios.tables[scenarios.table_numbers[r]].values[scenarios.places[r]] for r in self.rows]
        )
        self.option_values = np.array([method.valuation.option_value([(row, 1)]) for row in self.rows.tolist()])
        self.historical_count, self.stress_count = scenarios.set_of(self.rows[0]).historical_count, tail.stress_count
        length = (self.historical_count + tail.stress_count) * (100 - tail.confidence) / 100
        self.whole_count, self.length, self.denominator = math.floor(length), length.numerator, length.denominator

    def accounts(self, random, sizes):
        """For each size, places among `rows` and lots."""
        return [
            (
                random.choice(len(self.rows), size, replace=False),
                random.integers(1, 10, size) * random.choice([-1, 1], size),
            )
            for size in sizes
        ]

    def batch(self, slots, sizes, places, before, after, whole=None):
        return Batch(
            silos=np.full(len(slots), self.silo, np.int32),
            slots=np.array(slots, np.int32),
            starts=np.cumsum([0, *sizes], dtype=np.int64),
            rows=self.rows[places],
            kinds=np.zeros(len(places), np.int8),
            before=np.array(before, np.int64),
            after=np.array(after, np.int64),
            terms={},
            whole=whole,
        )

    def entries(self, places, lots):
        return [
            Entry(row, Kind.NET, count) for row, count in zip(self.rows[places].tolist(), lots.tolist(), strict=True)
        ]

    def whole_batch(self, accounts, slots):
        places, lots = (np.concatenate(column) for column in zip(*accounts, strict=True))
        sizes = [len(held) for held, _ in accounts]
        return self.batch(slots, sizes, places, np.zeros_like(lots), lots, lambda index: self.entries(*accounts[index]))


def spread(values):
    return f"{statistics.median(values):7.2f} ({min(values):.2f} to {max(values):.2f})"


def verdict(met):
    return "met" if met else "MISSED"
