"""By how much a reservation overstates the worst outcome of the working orders, on the synthetic markets.

    python -m benchmarks.reservation [FOLDER] [--cases N]

FOLDER is the output of `marginstream synth FOLDER --size full`; without it one is made and thrown away.
Each account has one order in each of some instruments of one silo. Half of the orders are in contracts that it holds,
if it holds enough, and sides are random. An order takes its margin, and an option also its premium.

Up to 4,096 outcomes are all tried. Past that, the worst is searched for among corners and random outcomes, and then
from the worst of those, one order at a time. That may miss the very worst, so those ratios can only be too high.
"""

import argparse
import math
import tempfile
import time
from collections import defaultdict
from itertools import accumulate, product
from pathlib import Path
from random import Random

import numpy as np

from benchmarks.harness.checking import Wrong
from benchmarks.harness.markets import span_market, var_market
from benchmarks.harness.tables import at_most, table, targets
from marginstream.book.orders.reservation import TradingAccount, reserve
from marginstream.book.valuation.marks import Marks
from marginstream.messages import AccountId
from marginstream.messages.money import BILLION
from marginstream.methods import DEFAULT_TERMS, Kind
from marginstream.methods.holding import Holding
from marginstream.methods.worst_case import WorstCases
from marginstream.synthetic import write_var

TARGET = 1.25
FEW, MANY = (1, 3), (10, 500)
# For each, the fewest and the most instruments with orders, and the fewest and the most lots of an order.
SHAPES = {
    "2 to 6 orders of 1 to 3 lots": ((2, 6), FEW),
    "2 to 6 orders of 10 to 500 lots": ((2, 6), MANY),
    "7 to 30 orders of 1 to 3 lots": ((7, 30), FEW),
    "7 to 30 orders of 10 to 500 lots": ((7, 30), MANY),
}
OUTCOMES_TRIED_MAX, SAMPLES, STARTS = 4096, 500, 4
# A SPAN account trades this many combined commodities, which are listed next to each other and so share spreads.
COMMODITIES = 3


def pools(market, group_of, together=1):
    """Returns the rows that one account may trade, with their popularity, for each group that has enough of them."""
    parameters, groups = market.version.parameters, defaultdict(dict)
    for instrument, weight in zip(market.instruments, market.weights, strict=True):
        row = parameters.find(instrument if isinstance(instrument, str) else instrument.contract())
        if row >= 0 and (group := group_of(row)) is not None:
            groups[group][row] = weight
    listed = list(groups.values())
    joined = (
        {r: w for one in listed[at : at + together] for r, w in one.items()} for at in range(0, len(listed), together)
    )
    return [(list(pool), list(accumulate(pool.values()))) for pool in joined if len(pool) >= 30]


def draw(random, pool, count, rows=()):
    rows = dict.fromkeys(rows)
    while len(rows) < count:
        rows[random.choices(pool[0], cum_weights=pool[1])[0]] = None
    return list(rows)


def lots(random, least, most):
    return random.choice((-1, 1)) * int(math.exp(random.uniform(math.log(least), math.log(most + 1))))


def worst_found(random, costs_of, quantities):
    """`costs_of` takes a list of outcomes, each with the lots that fill of every order."""
    steps = [range(min(0, one), max(0, one) + 1) for one in quantities]
    if math.prod(map(len, steps)) <= OUTCOMES_TRIED_MAX:
        return max(costs_of(list(product(*steps))))
    ends = [(0, one) for one in quantities]
    tried = list(product(*ends)) if 2 ** len(ends) <= SAMPLES else []
    tried += [tuple(map(random.choice, choices)) for choices in (ends, steps) for _ in range(SAMPLES)]
    found = []
    for best in sorted(zip(costs_of(tried), tried, strict=True))[-STARTS:]:
        while True:
            near = [
                (*best[1][:at], other, *best[1][at + 1 :])
                for at, one in enumerate(steps)
                for other in {*one[:: len(one) // 8 + 1], one[-1]}
            ]
            if (better := max(zip(costs_of(near), near, strict=True)))[0] <= best[0]:
                break
            best = better
        found.append(best[0])
    return max(found)


def one_account(random, marks, cases, pool, shape):
    """Returns what is reserved, the worst that was found, and the seconds that the reservation took."""
    (count, size), parameters = (random.randint(*shape[0]), shape[1]), cases.parameters
    held = draw(random, pool, random.choice((0, 1, 3, 10)))
    positions = {(row, Kind.NET): lots(random, size[0], 3 * size[1]) for row in held}
    orders = {(row, Kind.NET): lots(random, *size) for row in draw(random, pool, count, held[: count // 2])}
    holding = Holding(parameters, cases.calculator, parameters.silo_of(pool[0][0]), positions, DEFAULT_TERMS, None)
    name, currency = AccountId("H", "F", "A", ""), holding.margin.currency
    account = TradingAccount(
        name=name, terms=DEFAULT_TERMS, marks=marks, positions=positions, currency=currency, backing=0, gain=0
    )
    premiums = [mark.value * mark.pricing.is_premium_style for mark in (account.mark(row) for row, _ in orders)]

    def costs_of(outcomes):
        figures = holding.figures([dict(zip(orders, outcome, strict=True)) for outcome in outcomes])
        unit = BILLION // 10 ** figures.outcomes[0].decimals
        paid = (sum(map(int.__mul__, premiums, outcome)) for outcome in outcomes)
        return [owed * unit + cost for owed, cost in zip(figures.amounts[:, 0].tolist(), paid, strict=True)]

    with holding:
        worst = worst_found(random, costs_of, list(orders.values())) - costs_of([(0,) * count])[0]
    started = time.process_time()
    reserved = reserve(account, {key: [(quantity, None)] for key, quantity in orders.items()}, cases).reserved
    if reserved < worst:
        raise Wrong(f"{reserved:,} was reserved, and an outcome takes {worst:,}: {positions}, {orders}")
    return reserved, max(0, worst), time.process_time() - started


def measure(name, market, market_pools, count):
    marks, cases = Marks(market.version), WorstCases(market.version.parameters)
    for title, shape in SHAPES.items():
        random = Random(1)
        accounts = [one_account(random, marks, cases, random.choice(market_pools), shape) for _ in range(count)]
        reserved, worst, seconds = np.array(accounts, float).T
        # Orders that can only lower the margin have no ratio, and count in the totals alone.
        ratios = reserved[worst > 0] / worst[worst > 0]
        figures = ratios.mean(), np.median(ratios), np.percentile(ratios, 95), reserved.sum() / worst.sum()
        yield f"{name}, {title}", shape, figures, 1000 * seconds


def markets(folder, scratch):
    var, span = var_market(folder, "full"), span_market(scratch, "full")
    parameters = var.version.parameters
    for name, flag in (("HS-VaR", "H"), ("AS-VaR", "A")):
        is_wanted = [one.method == flag for one in parameters.method.instruments]
        yield name, var, pools(var, lambda row, wanted=is_wanted: parameters.silo_of(row) if wanted[row] else None)

    def commodity(row):
        listing = span.version.parameters.listing(row)
        return listing.underlying if listing.currency == "USD" else None

    yield "SPAN", span, pools(span, commodity, COMMODITIES)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--cases", type=int, default=200, help="accounts for each row (%(default)s)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="marginstream-bench-") as scratch:
        if arguments.folder is None:
            write_var(Path(scratch), "full", 1)
        each = markets(arguments.folder or Path(scratch), Path(scratch))
        rows = [row for market in each for row in measure(*market, arguments.cases)]
    table(
        ("Reserved against the worst", "Mean", "Median", "95th percentile", "Totals", "Median ms", "Mean ms"),
        [
            (title, *(f"{one:.3f}×" for one in figures), f"{np.median(ms):.1f}", f"{ms.mean():.1f}")
            for title, _, figures, ms in rows
        ],
    )
    targets([at_most(title, figures[0], TARGET) for title, shape, figures, _ in rows if shape[0][1] <= 6])


if __name__ == "__main__":
    main()
