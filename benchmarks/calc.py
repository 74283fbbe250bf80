"""`calc` on a quarter, a half and all of the full synthetic book, beside csv.reader on the same files.

    python -m benchmarks.calc [FOLDER]

FOLDER is the output of `marginstream synth FOLDER --size full`; without it one is made and thrown away.
Each run is the whole command in a process of its own, with the parameters already cached. What a run on
a hundredth of the book takes is start-up, and is taken off before the cost of an account is worked out.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

MARGINSTREAM = (sys.executable, "-m", "marginstream")
GROWTH_TARGET = 1.25


class Run(NamedTuple):
    accounts: int
    cpu_seconds: float
    peak_bytes: int
    reader_seconds: float


def write_share(source: Path, target: Path, one_in: int) -> int:
    """Spreads the choice evenly over the book, and returns the number of accounts."""
    count = 0
    with source.open(newline="") as lines, target.open("w", newline="") as out:
        rows, writer = csv.reader(lines), csv.writer(out)
        head = [next(rows) for _ in range(3)]
        writer.writerows(head)
        places = [head[2].index(column) for column in ("ClearingFirmID", "AccountID", "id")]
        for number, (_, own) in enumerate(groupby(rows, lambda row: [row[place] for place in places])):
            # Whole runs of accounts, since the large ones come at fixed intervals.
            if number // 1000 % one_in == 0:
                writer.writerows(own)
                count += 1
    return count


def run(folder: Path, scratch: Path, one_in: int) -> Run:
    positions, result = scratch / "positions.csv", scratch / "result.csv"
    accounts = write_share(folder / "positions.csv", positions, one_in)
    command = [*MARGINSTREAM, "calc", positions, "-p", folder / "parameters", "-o", result, "--overwrite"]
    with (scratch / "log").open("w") as log:
        process = subprocess.Popen(command, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((scratch / "log").read_text())
    with result.open(newline="") as lines:
        margined = {(row[6], row[7], row[0]) for row in csv.reader(lines) if row[1] == "JPY"}
    if len(margined) != accounts:
        sys.exit(f"{len(margined):,} of {accounts:,} accounts have a result")
    started = time.process_time()
    with positions.open(newline="") as lines:
        sum(map(len, csv.reader(lines)))
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(accounts, usage.ru_utime + usage.ru_stime, peak_bytes, time.process_time() - started)


def report(folder: Path, scratch: Path) -> None:
    # The first run fills the caches of parameters and kernels.
    _, start, *runs = (run(folder, scratch, one_in) for one_in in (100, 100, 4, 2, 1))
    print("accounts  CPU s  peak MB  csv.reader s  ratio")
    for each in (start, *runs):
        print(
            f"{each.accounts:8,}  {each.cpu_seconds:5.1f}  {each.peak_bytes / 1e6:7,.0f}  "
            f"{each.reader_seconds:12.2f}  {each.cpu_seconds / each.reader_seconds:5.0f}"
        )
    for field, unit, scale in (("cpu_seconds", "µs", 1e6), ("peak_bytes", "KB", 1e-3)):
        first, *_, last = (
            (getattr(each, field) - getattr(start, field)) / (each.accounts - start.accounts) * scale for each in runs
        )
        print(
            f"{unit} an account: {first:.1f} at {runs[0].accounts:,}, {last:.1f} at {runs[-1].accounts:,}; "
            f"ratio {last / first:.2f} (target: {GROWTH_TARGET} or less)"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        os.environ.setdefault("MARGINSTREAM_CACHE_DIR", str(scratch / "cache"))
        if folder is None:
            folder = scratch / "synthetic"
            subprocess.run([*MARGINSTREAM, "synth", folder, "--size", "full"], check=True)
        report(folder, scratch)


if __name__ == "__main__":
    main()
