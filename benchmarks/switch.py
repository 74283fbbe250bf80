"""The latency of trades while a worker loads a full parameter set cold, and then margins every account again.

The set that is timed is a copy of the one in force in which every file has another hash, so nothing is found in memory
or in the cache.
"""

import shutil
import time
import uuid
import zipfile

import numpy as np

from benchmarks.harness.checking import Wrong
from benchmarks.harness.open_loop import Load
from benchmarks.harness.tables import table, verdict

TARGET = 3
WARM_UP_S = 3
# Of `--seconds`: the steady p99 is the yardstick, so it needs more samples.
STEADY_RUNS = 4
SWITCH_SECONDS_MAX = 120


def repacked(market, folder):
    for file in market.files:
        if file.suffix == ".zip":
            archive = zipfile.ZipFile(shutil.copy(file, folder), "a")
        else:
            archive = zipfile.ZipFile(folder / f"{file.stem}.zip", "w")
            archive.write(file, file.name)
        with archive:
            archive.comment = uuid.uuid4().bytes
    return market.in_files(sorted(folder.iterdir()))


def switch(worker, second, steady_s):
    """When each phase began and ended."""
    time.sleep(WARM_UP_S)
    began, first_offset = time.monotonic(), worker.metric("parameters_offset")
    # Scraped as in the other phases, since a scrape takes the worker's time too.
    published = worker.until("time", lambda: worker.metric("accounts") and time.monotonic() > began + steady_s)
    worker.publish(second)
    loaded = worker.until("the second set", lambda: worker.metric("parameters_offset") > first_offset)
    # A partition task takes up the new version between two transactions.
    switched = worker.metric("transactions_total") + 2 * worker.partitions
    worker.until("the switch", lambda: worker.metric("transactions_total") >= switched)
    done = worker.until("re-margining", lambda: not worker.metric("remargin_pending_accounts"))
    return {"Steady": (began, published), "Loading": (published, loaded), "Re-margining": (loaded, done)}


def run(rig):
    options, market = rig.options, rig.whole_set
    rate, steady_s, partitions = options.rates[0], STEADY_RUNS * options.seconds, (options.partitions or [1])[0]
    second = repacked(market, rig.new_folder())
    # Hashed now, and not beside the timed load.
    assert second.event != market.event
    worker = rig.worker("worker", market, rig.mix(market), "--cache-dir", rig.new_folder(), partitions=partitions)
    counters = "rebalances_total", "lane_restarts_total"
    before = list(map(worker.metric, counters))
    with Load(worker, worker.accounts.trades(int(rate * (WARM_UP_S + steady_s + SWITCH_SECONDS_MAX))), rate) as load:
        phases = switch(worker, second, steady_s)
        timings = load.finish(early=True)
    if any(line.get("from_cache") for line in worker.workers[0].logs()):
        raise Wrong("a set came from the cache")

    print(f"{rate:,} trades a second over {len(worker.accounts):,} accounts. Partitions: {partitions}.")
    rows, steady_p99 = [], np.percentile(timings.between(*phases["Steady"]).latency, 99)
    for name, (start, end) in phases.items():
        own = timings.between(start, end)
        seconds = *np.percentile(own.latency, [50, 99, 100]), np.percentile(own.lateness, 99)
        ratio = seconds[1] / steady_p99
        against = f"{ratio:.1f}×, {verdict(ratio <= TARGET)}" if rows else ""
        rows.append((name, f"{end - start:.1f}", *(f"{1000 * one:.1f}" for one in seconds), against))
    headings = "While", "Seconds", "p50, ms", "p99, ms", "Longest, ms", "Sender late, p99 ms"
    table((*headings, f"p99 against steady; the target is {TARGET}×"), rows)
    rebalances, restarts = np.subtract(list(map(worker.metric, counters)), before)
    print(f"Rebalances: {rebalances:.0f}; task restarts: {restarts:.0f}. The target is none.")
    # Every account has a result under the second set, which holds the same figures as the first.
    worker.market = market
    rig.retire([worker])
