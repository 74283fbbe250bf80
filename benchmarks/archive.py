"""What `audit --at` reads from an archive in a local folder, as the accounts and the days grow.

    python -m benchmarks.archive

Each synthetic account has its collateral sent once, and then a snapshot and three trades a day. There are twelve passes
of the archiver a day. The parameters are in memory before a lookup is timed.
"""

import asyncio
import json
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.harness.tables import table
from tests.support.archives import DAY, PastDays
from tests.support.changes import close, collateral, snapshot, trade
from tests.support.markets import write_market

SIZES = (1_000, 8), (10_000, 8), (1_000, 40)
PASSES, TRADES, LOOKUPS = 12, 3, 9


def fill(past, names, days):
    past.send(0, *(collateral(0, 10**6, account=name) for name in names))
    for start in range(0, days * DAY, DAY):
        past.publish(start + 1)
        past.append("controls", start + 1, b"JSCC", json.dumps(close(start, start + DAY)).encode())
        past.send(start + 10, *(snapshot(start + 10, {"N1": 2, "J1": 1}, account=name) for name in names))
        for number in range(PASSES):
            now, turn = start + 100 + number * DAY // PASSES, names[number % (PASSES // TRADES) :: PASSES // TRADES]
            past.send(now, *(trade(f"T{now}", "N2", 1, now, account=name) for name in turn))
            past.archive(now + 1)
    past.archive(days * DAY)


async def measure(folder, count, days):
    root, names = folder / f"{count}-{days}", [f"C{number:06}" for number in range(count)]
    past = PastDays(root, write_market(folder / "set"))
    fill(past, names, days)
    await past.ask(names[0], days * DAY - 1)
    seconds, read, files = [], [], []
    for name in names[count // LOOKUPS // 2 :: count // LOOKUPS]:
        started = time.perf_counter()
        answer = await past.ask(name, days * DAY - 1)
        seconds.append(time.perf_counter() - started)
        read.append(sum(past.store.reads))
        files.append(len(past.store.opened))
        assert (answer.verdict, answer.excess) == ("confirmed", 10**6 - (2 * 1000 + 70 + TRADES * 100)), answer
    size = sum(path.stat().st_size for path in root.rglob("*.parquet"))
    medians = statistics.median(files), statistics.median(read) / 1e6, statistics.median(seconds)
    return f"{count:,}", str(days), f"{size / 1e6:.1f}", f"{medians[0]:.0f}", *(f"{one:.2f}" for one in medians[1:])


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [asyncio.run(measure(Path(folder), count, days)) for count, days in SIZES]
    table(("Accounts", "Days", "Archive, MB", "Files opened", "Read, MB", "Lookup, s"), rows)


if __name__ == "__main__":
    main()
