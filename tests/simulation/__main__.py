"""python -m tests.simulation [--steps N] [--seed N]"""

import argparse
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

from tests.simulation.market import write_markets
from tests.simulation.world import STEPS, simulate

parser = argparse.ArgumentParser(description="Simulates the book and its state records, judged by the reference.")
parser.add_argument("--steps", type=int, default=1_000_000)
parser.add_argument("--seed", type=int, default=1000, help=f"the first; each lasts {STEPS} steps")
arguments = parser.parse_args()

reached = Counter()
seeds = range(arguments.seed, arguments.seed + -(-arguments.steps // STEPS))
with tempfile.TemporaryDirectory() as folder:
    with redirect_stdout(sys.stderr):
        markets = write_markets(Path(folder))
    for count, seed in enumerate(seeds, 1):
        simulate(seed, markets, reached)
        if count % 125 == 0:
            print(f"{count * STEPS:,} steps", file=sys.stderr)
for situation, count in sorted(reached.items()):
    print(f"{count:>10,}  {situation}")
print(f"{len(seeds) * STEPS:,} steps, seeds {seeds[0]} to {seeds[-1]}: no difference from the reference")
