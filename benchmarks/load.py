"""Loading the full index BPF, beside polars.read_csv on the same file.

    python -m benchmarks.load [FOLDER]

FOLDER is the output of `marginstream synth FOLDER --size full`; without it one is made and thrown away.
Each run is a process of its own, so that its peak memory is its own. Imports and start-up are not timed.
"""

import argparse
import importlib.util
import multiprocessing
import os
import resource
import shutil
import statistics
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

PEAK_BYTES_TARGET = 1e9
CACHE_SPEED_UP_TARGET = 20


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    # What was read, so that the contenders can be checked against each other.
    checksum: int | None


class Files(NamedTuple):
    vpf: Path
    zipped: Path
    unpacked: Path
    # A small set, read first so that no run pays for loading code.
    warm_up: Path
    cache: Path


def timed(work, checksum=lambda _: None):
    started, cpu_started = time.perf_counter(), time.process_time()
    result = work()
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(seconds, cpu_seconds, peak, checksum(result))


def polars_alone(files):
    """Only the HSPL rows and the columns that matter, on every core, with no checks and no matrix."""
    import polars as pl

    with files.unpacked.open("rb") as stream:
        before = next(number for number, line in enumerate(stream) if line.startswith(b"3,"))
    schema = dict.fromkeys(("id", "name", "code", "scenario", "type"), pl.String) | {"pnl": pl.Int64}

    def read(**limit):
        return pl.read_csv(
            files.unpacked,
            has_header=False,
            skip_lines=before,
            schema=schema,
            columns=[2, 3, 4, 5],
            quote_char=None,
            ignore_errors=True,
            truncate_ragged_lines=True,
            **limit,
        )

    read(n_rows=100)
    return timed(read, lambda rows: rows.filter(pl.col("type").is_in(["H", "S"]))["pnl"].sum())


def reader_alone(files):
    from marginstream.formats.jscc.parameters import read

    load([files.warm_up], files.cache)
    with files.unpacked.open("rb") as stream:
        return timed(
            lambda: read("bpf", stream, files.unpacked.name, print),
            lambda bpf: sum(int(table.values.sum()) for table in bpf.hs_tables),
        )


def load(paths, cache):
    from marginstream.parameters import load_local

    os.environ["MARGINSTREAM_CACHE_DIR"] = str(cache)
    return load_local(paths, warn=print, note=lambda _: None)


def whole_load(files, bpf, cold):
    if cold:
        shutil.rmtree(files.cache, ignore_errors=True)
    load([files.warm_up], files.cache)
    return timed(lambda: load([files.vpf, bpf], files.cache))


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def prepare(folder, scratch):
    from marginstream.synthetic import write_var

    if folder is None:
        write_var(folder := scratch / "full", "full", 1)
    write_var(scratch / "small", "small", 1)
    zipped = next(folder.glob("parameters/BPF_IDX_*.zip"))
    with zipfile.ZipFile(zipped) as archive:
        unpacked = Path(archive.extract(archive.namelist()[0], scratch))
    with unpacked.open("rb") as written:
        os.fsync(written.fileno())
    vpf = next(folder.glob("parameters/VaRParameter_*"))
    return Files(vpf, zipped, unpacked, scratch / "small" / "parameters", scratch / "cache")


def report(runs, size_bytes):
    print(f"The index BPF, {size_bytes / 1e6:,.0f} MB unpacked; medians, with the range of the time")
    print(f"{'':28}{'seconds':>8}{'':16}{'CPU s':>7}{'peak MB':>9}")
    seconds, cpu = {}, {}
    for name, own in runs.items():
        times = [run.seconds for run in own]
        seconds[name], cpu[name] = statistics.median(times), statistics.median(run.cpu_seconds for run in own)
        spread = f"({min(times):.2f} to {max(times):.2f})"
        print(
            f"{name:28}{seconds[name]:8.2f} {spread:15}{cpu[name]:7.2f}{max(run.peak_bytes for run in own) / 1e6:9.0f}"
        )
    peer, _, cold, cached, zipped, zipped_cached = runs
    peak = max(run.peak_bytes for name in (cold, zipped) for run in runs[name])
    print()
    for label, ratio, target in (
        ("whole load against polars, by the clock", seconds[peer] / seconds[cold], 1),
        ("whole load against polars, by CPU time", cpu[peer] / cpu[cold], 1),
        ("from the cache against cold, unpacked", seconds[cold] / seconds[cached], CACHE_SPEED_UP_TARGET),
        ("from the cache against cold, zipped", seconds[zipped] / seconds[zipped_cached], CACHE_SPEED_UP_TARGET),
    ):
        print(f"{label:42}{ratio:6.2f}× as fast; target {target}×: {'met' if ratio >= target else 'MISSED'}")
    verdict = "met" if peak <= PEAK_BYTES_TARGET else "MISSED"
    print(f"{'peak memory':42}{peak / 1e9:6.2f} GB; target {PEAK_BYTES_TARGET / 1e9:g} GB: {verdict}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if not importlib.util.find_spec("polars"):
        sys.exit("polars is missing: pip install -e '.[bench]'")
    with tempfile.TemporaryDirectory(prefix="marginstream-load-") as scratch:
        files = in_own_process(prepare, arguments.folder, Path(scratch))
        contenders = {
            "polars.read_csv alone": (polars_alone, files),
            "our reader alone": (reader_alone, files),
            "whole load, cold": (whole_load, files, files.unpacked, True),
            "whole load, cached": (whole_load, files, files.unpacked, False),
            "whole load, zipped, cold": (whole_load, files, files.zipped, True),
            "whole load, zipped, cached": (whole_load, files, files.zipped, False),
        }
        runs = {name: [] for name in contenders}
        for _ in range(arguments.repeats):
            for name, contender in contenders.items():
                runs[name].append(in_own_process(*contender))
        checksums = {run.checksum for own in runs.values() for run in own} - {None}
        if len(checksums) != 1:
            sys.exit(f"polars and our reader disagree on the sum of Unit PnL: {checksums}")
        report(runs, files.unpacked.stat().st_size)


if __name__ == "__main__":
    main()
