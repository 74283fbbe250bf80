"""SPAN beside marginism 0.1.1, on one synthetic NSE-shaped file of about 50 MB.

    python -m benchmarks.span [FILE]

Without FILE one is written and thrown away. The two alternate and are timed in CPU time. Loading starts from the XML
each time, with the code already compiled. Every portfolio's answers are compared.

For a portfolio's target both sides start from descriptions of contracts. marginism's `calculate` finds them in its
index, and ours in a dictionary of those seen before, as the book does. Two more lines give ours when every contract is
new to it, and both sides with no look-up, which also spares marginism NSE's exposure margin.
"""

import gc
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import marginism
import numpy as np

from benchmarks.var_market import spread, verdict
from marginstream.formats.span.parameters import XML, read
from marginstream.methods import NOT_CACHED, Batch, Kind
from marginstream.methods.span import build
from tests.support.nse_shaped import write_nse_shaped

LOAD_TARGET = 3
PORTFOLIO_TARGET = 30
LOAD_RUNS = 3
PORTFOLIO_RUNS = 7
PORTFOLIO_COUNT = 500
# By the number of positions, the number of combined commodities that they lie in.
COMMODITY_COUNTS = {10: 3, 100: 10}
PAISA = 0.01
FLOAT_NOISE = 1e-5


def timed(work, *arguments):
    # Collections would mostly walk marginism's parsed file, whichever side set them off.
    gc.collect()
    gc.freeze()
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def load(path):
    with path.open("rb") as stream:
        return build([read(XML, stream, path.name, print)], {})


def compare(title, ours, theirs, target=None):
    ratio = statistics.median(theirs) / statistics.median(ours)
    judged = f"  target {target}×: {verdict(ratio >= target)}" if target else ""
    print(f"{title:<36} ours {spread(ours):<27} marginism {spread(theirs):<31} {ratio:6.1f}×{judged}")


class Portfolios:
    """The same random portfolios, as each side takes them."""

    def __init__(self, parameters, peer, by_commodity, size, rng):
        self.parameters, self.peer, self.size = parameters, peer, size
        self.calculator = parameters.calculator(0)
        self.contracts, self.quantities = [], []
        for _ in range(PORTFOLIO_COUNT):
            codes = rng.sample(list(by_commodity), COMMODITY_COUNTS[size])
            self.contracts += rng.sample([contract for code in codes for contract in by_commodity[code]], size)
            self.quantities += [rng.choice((-25, 25)) * rng.randint(1, 40) for _ in range(size)]
        self.seen = {contract: parameters.find(contract) for contract in self.contracts}
        self.batch = self.look_up(self.seen.get)
        positions = [
            marginism.Position(each.product, each.right or "FUT", quantity, each.period, float(each.strike or 0))
            for each, quantity in zip(self.contracts, self.quantities, strict=True)
        ]
        self.positions = [positions[start : start + size] for start in range(0, len(positions), size)]
        self.resolved = [self.resolve(each) for each in self.positions]

    def look_up(self, find):
        count = len(self.contracts)
        return Batch(
            silos=np.zeros(PORTFOLIO_COUNT, np.int32),
            slots=np.full(PORTFOLIO_COUNT, NOT_CACHED, np.int32),
            starts=np.arange(0, count + 1, self.size),
            rows=np.array(list(map(find, self.contracts)), np.int32),
            kinds=np.full(count, Kind.NET, np.int8),
            before=np.zeros(count, np.int64),
            after=np.array(self.quantities),
            terms={},
            whole=None,
        )

    def resolve(self, positions):
        held = defaultdict(list)
        for position in positions:
            held[position.symbol].append(marginism.ResolvedPosition(self.peer._resolve(position)[0], position.quantity))
        return [(self.peer.span_file.get(code), resolved) for code, resolved in held.items()]

    def ours(self):
        return self.calculator.figures(self.look_up(self.seen.get))

    def ours_all_new(self):
        return self.calculator.figures(self.look_up(self.parameters.find))

    def ours_without_look_up(self):
        return self.calculator.figures(self.batch)

    def theirs(self):
        return [self.peer.calculate(positions) for positions in self.positions]

    def theirs_without_look_up(self):
        return [[marginism.compute_commodity(*held) for held in portfolio] for portfolio in self.resolved]


def check(margins, results):
    """marginism floors each combined commodity's total at 0, so its components are added here without that."""
    for margin, result in zip(margins, results, strict=True):
        lines = result.by_commodity.values()
        risk = sum(max(line.scan_risk + line.calendar_spread_charge, line.short_option_minimum) for line in lines)
        expected = risk - result.net_option_value
        if result.unmatched or not -FLOAT_NOISE < float(margin.span.initial) - expected < PAISA + FLOAT_NOISE:
            sys.exit(f"The answers differ: ours is {margin}, and marginism's is {expected}.")


def compare_loading(path):
    load(path)
    ours, theirs = [], []
    for _ in range(LOAD_RUNS):
        seconds, parameters = timed(load, path)
        ours.append(seconds)
        seconds, peer = timed(marginism.SpanCalculator.from_file, str(path))
        theirs.append(seconds)
    print(f"{path.stat().st_size / 1e6:.0f} MB, {parameters.instrument_count:,} contracts; median (least to most)")
    compare("Load, s", ours, theirs, LOAD_TARGET)
    return parameters, peer


def compare_portfolios(portfolios):
    p = portfolios
    works = (p.ours, p.theirs, p.ours_all_new, p.ours_without_look_up, p.theirs_without_look_up)
    check(portfolios.ours().margins(), portfolios.theirs())
    runs = [[timed(work)[0] / PORTFOLIO_COUNT * 1e6 for work in works] for _ in range(PORTFOLIO_RUNS)]
    ours, theirs, ours_all_new, ours_without_look_up, theirs_without_look_up = zip(*runs, strict=True)
    title = f"{portfolios.size} positions, {COMMODITY_COUNTS[portfolios.size]} commodities, µs"
    compare(title, ours, theirs, PORTFOLIO_TARGET)
    compare("  every contract new to ours", ours_all_new, theirs)
    compare("  both with no look-up", ours_without_look_up, theirs_without_look_up)


def main(path):
    parameters, peer = compare_loading(path)
    by_commodity = defaultdict(list)
    for contract in map(parameters.contract, range(parameters.instrument_count)):
        # marginism cannot hold a physical.
        if contract.type != "PHY":
            by_commodity[contract.product].append(contract)
    for size in COMMODITY_COUNTS:
        compare_portfolios(Portfolios(parameters, peer, by_commodity, size, random.Random(size)))
    print(f"All {len(COMMODITY_COUNTS) * PORTFOLIO_COUNT:,} answers agree: ours is marginism's, rounded up to a paisa.")


if __name__ == "__main__":
    if sys.argv[1:]:
        main(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            write_nse_shaped(Path(folder) / "synthetic.spn")
            main(Path(folder) / "synthetic.spn")
