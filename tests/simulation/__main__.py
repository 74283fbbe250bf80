"""python -m tests.simulation [--world margin|priced|expiry|orders] [--steps N] [--seed N]"""

import argparse
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

from tests.simulation.market import write_markets
from tests.simulation.orders.world import OrderWorld
from tests.simulation.priced.expiries import ExpiryWorld
from tests.simulation.priced.market import write_priced_markets
from tests.simulation.priced.world import PricedWorld
from tests.simulation.world import STEPS, World

WORLDS = {
    World.NAME: (World, write_markets),
    PricedWorld.NAME: (PricedWorld, write_priced_markets),
    ExpiryWorld.NAME: (ExpiryWorld, write_priced_markets),
    OrderWorld.NAME: (OrderWorld, write_priced_markets),
}

parser = argparse.ArgumentParser(description="Simulates the book and its state records, judged by the reference.")
parser.add_argument("--world", choices=WORLDS, help="by default, one after the other")
parser.add_argument("--steps", type=int, default=1_000_000, help="in each world")
parser.add_argument("--seed", type=int, default=1000, help=f"the first; each lasts {STEPS} steps")
arguments = parser.parse_args()

seeds = range(arguments.seed, arguments.seed + -(-arguments.steps // STEPS))
for name in [arguments.world] if arguments.world else WORLDS:
    (world, write), reached = WORLDS[name], Counter()
    with tempfile.TemporaryDirectory() as folder:
        with redirect_stdout(sys.stderr):
            markets = write(Path(folder))
        for count, seed in enumerate(seeds, 1):
            world.simulate(seed, markets, reached)
            if count % 125 == 0:
                print(f"{count * STEPS:,} steps", file=sys.stderr)
    for situation, count in sorted(reached.items()):
        print(f"{count:>10,}  {situation}")
    print(f"{name}: {len(seeds) * STEPS:,} steps, seeds {seeds[0]} to {seeds[-1]}: no difference from the reference")
