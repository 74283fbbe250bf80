"""Revaluing a million accounts of 5 positions after a price, beside scipy's sparse product on the same positions.

    python -m benchmarks.revalue FOLDER

FOLDER is the output of `marginstream synth FOLDER --size full`. Ours is all that a book does with a quote of the most
popular future before it values any account exactly: it marks every contract on that underlying, options too,
multiplies, and compares each account with its range. scipy is given the lot values, and only multiplies.
"""

import sys
import time
from datetime import UTC, datetime
from math import inf
from pathlib import Path
from statistics import median

import numpy as np
from scipy.sparse import csr_array

from benchmarks.harness import markets
from benchmarks.harness.checking import Wrong
from benchmarks.harness.prices import listings_of
from benchmarks.harness.tables import spread, table, targets, verdict
from benchmarks.harness.traffic import Accounts
from marginstream.book.instruments import InstrumentRecord
from marginstream.book.valuation.instruments import MarkedInstruments
from marginstream.book.valuation.marks import Marks
from marginstream.book.valuation.revaluation import EXACT_AT_A_TIME, Revaluation, exposure_of
from marginstream.messages import Price
from marginstream.messages.money import BILLION
from marginstream.messages.times import microseconds

ACCOUNT_COUNT = 1_000_000
POSITIONS = 5
ROUNDS = 31
TARGET = 2
# An account is to be valued exactly if its positions lose this much.
ROOM = 5_000_000


def timed(work, *arguments):
    started = time.perf_counter()
    result = work(*arguments)
    return 1000 * (time.perf_counter() - started), result


def main(folder):
    market = markets.var_market(folder, "full")
    accounts, marks = Accounts.alike(market, ACCOUNT_COUNT, POSITIONS), Marks(market.version)
    instruments = MarkedInstruments([InstrumentRecord([code]) for code in market.instruments].__getitem__, marks)
    revaluation = Revaluation()
    rows = zip(
        accounts.held.reshape(-1, POSITIONS).tolist(), accounts.lots.reshape(-1, POSITIONS).tolist(), strict=True
    )
    for number, (held, lots) in enumerate(rows):
        exposure = exposure_of(dict(zip(held, lots, strict=True)), instruments.mark, "JPY", True, (ROOM, inf), 1)
        revaluation.note_valued(number, exposure, None, is_published=True, is_waiting=False)
    matrix = csr_array((accounts.lots.astype(float), accounts.held.astype(np.int32), accounts.starts.astype(np.int32)))

    def lot_values():
        return np.array([instruments.mark(number).value / BILLION for number in range(matrix.shape[1])])

    listings, vector = listings_of(market), lot_values()
    future = max((at for at, one in enumerate(listings) if not one.is_premium_style), key=market.weights.__getitem__)

    def move_to(factor):
        now = datetime.now(UTC)
        quote = Price(instrument=market.instruments[future], price=int(listings[future].price * factor), time=now)
        marks.take(quote, microseconds(now))
        revaluation.take_prices(instruments)

    ours, theirs = [], []
    for number in range(ROUNDS):
        ours.append(timed(move_to, 1 + (number + 1) / 1e5)[0])
        theirs.append(timed(matrix.dot, vector)[0])
    move_to(0.95)
    # A loss of exactly ROOM counts. The book takes up the first thousand accounts first.
    fallen = (matrix @ (lot_values() - vector) < 0.01 - ROOM).nonzero()[0].tolist()
    if not fallen or revaluation.urgent() != fallen[:EXACT_AT_A_TIME]:
        raise Wrong("the accounts that were found to have fallen are not those that scipy's product gives")

    rows = [(name, f"{median(ms):.1f}", spread(ms[1:], ".1f")) for name, ms in (("Ours", ours), ("scipy", theirs))]
    table(("", "ms", "Range"), rows)
    ratio = median(ours) / median(theirs)
    targets([("Against scipy.sparse", f"{ratio:.2f}×", f"{TARGET}× or less", verdict(ratio <= TARGET))])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
