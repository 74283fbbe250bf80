"""Latency at steady rates, open-loop: the worker beside its peers and the pass-through baseline, each one process."""

from collections import defaultdict
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.harness.backlog import warm_up
from benchmarks.harness.open_loop import SETTLING_S, run_load
from benchmarks.harness.rig import PEERS
from benchmarks.harness.tables import spread, table, targets, verdict

CONTENDERS = {
    "worker": "Worker",
    "kafka-streams": "Kafka Streams",
    "quix": "Quix Streams",
    "pass-through": "Pass-through",
    "baseline": "The worker of --baseline",
}
PLOTTED_RATES = (300, 3_000, 30_000, 60_000, 100_000)
PASS_THROUGH_TARGET = 1.5
# Of `--seconds`. Java's compiler takes over a minute of small transactions to finish with the broker.
WARM_UP_RUNS = {"worker": 10, "baseline": 2, "kafka-streams": 12, "quix": 1, "pass-through": 2}
# A contender has fallen behind if the last tenth of the trades mostly wait this much longer than the first tenth.
BEHIND_S = 0.25


class Run(NamedTuple):
    p50_ms: float
    p99_ms: float
    cpu_us_per_change: float
    lateness_p99_ms: float
    behind: bool


def measure(contender, trades, rate):
    cpu_before = contender.cpu_s()
    timings = run_load(contender, trades, rate)
    cpu_us = 1e6 * (contender.cpu_s() - cpu_before) / len(trades.payloads)
    first, *_, last = map(np.median, np.array_split(timings.latency, 10))
    lateness_ms = 1000 * np.percentile(timings.lateness, 99)
    return Run(*1000 * np.percentile(timings.latency, [50, 99]), cpu_us, lateness_ms, bool(last - first > BEHIND_S))


def middle(runs):
    *figures, behind = map(median, zip(*runs, strict=True))
    return Run(*figures, behind >= 0.5)


def compare(rig, partitions, rates):
    """{(rate, name): its Runs}. One that falls behind at a rate is not given the plot's higher ones."""
    options = rig.options
    names = [*rig.chosen(CONTENDERS.keys() - {"baseline"}), *["baseline"] * bool(options.baseline)]
    contenders = [rig.side_by_side(name, "latency", partitions) for name in sorted(names, key=list(CONTENDERS).index)]
    accounts = contenders[0].accounts
    # The compilers of the broker and of Kafka Streams need both many records and many transactions.
    warm_up(contenders, options.changes)
    for contender in contenders:
        measure(contender, accounts.trades(int(1000 * WARM_UP_RUNS[contender.name] * options.seconds)), 1000)
    runs, behind = defaultdict(list), set()
    for rate in rates:
        able = [one for one in contenders if rate in options.rates or one.name not in behind]
        for number in range(options.rounds if rate in options.rates else 1):
            trades = accounts.trades(int(rate * (SETTLING_S + options.seconds)))
            for contender in able[:: -1 if number % 2 else 1]:
                runs[rate, contender.name].append(measure(contender, trades, rate))
        behind |= {one.name for one in able if middle(runs[rate, one.name]).behind}
    report(options, partitions, runs)
    rig.retire(contenders)
    return runs


def report(options, partitions, runs):
    print(f"\nPartitions: {partitions}.")
    print(f"Medians of {options.rounds} runs of {options.seconds:g} s; one for the plot's rates.")
    rows = []
    for (rate, name), own in runs.items():
        p50, p99, cpu, lateness, behind = middle(own)
        p50s, p99s, *_ = zip(*own, strict=True)
        figures = f"{p50:,.1f}", spread(p50s, ",.1f"), f"{p99:,.1f}", spread(p99s, ",.1f"), f"{cpu:.0f}"
        rows.append((CONTENDERS[name] + " (falls behind)" * behind, f"{rate:,}", *figures, f"{lateness:.1f}"))
    table(("", "A second", "p50, ms", "Range", "p99, ms", "Range", "CPU µs a change", "Sender late, p99 ms"), rows)
    rows = []
    for (rate, name), own in runs.items():
        # With several partitions, the target is set against the pass-through baseline alone.
        if (
            (name == "pass-through" or (name in PEERS and partitions == 1))
            and rate in options.rates
            and (rate, "worker") in runs
        ):
            ours, theirs = middle(runs[rate, "worker"]), middle(own)
            ratios = ours.p50_ms / theirs.p50_ms, ours.p99_ms / theirs.p99_ms
            met = not ours.behind and (max(ratios) < 1 if name in PEERS else max(ratios) <= PASS_THROUGH_TARGET)
            target = "below 1×" if name in PEERS else f"{PASS_THROUGH_TARGET}× or less"
            measured = "p50 {:.2f}×, p99 {:.2f}×".format(*ratios)
            rows.append((f"Worker against {CONTENDERS[name]} at {rate:,}", measured, target, verdict(met)))
    targets(rows)


def run(rig):
    options = rig.options
    print(f"{rig.mix(rig.historical_set)}.")
    for partitions in options.partitions or (1, 8):
        plotted = options.plot and partitions == 1
        runs = compare(rig, partitions, sorted({*options.rates, *(PLOTTED_RATES if plotted else ())}))
        if plotted:
            from benchmarks.harness.plot import plot_latency

            plot_latency(options.plot, {(rate, CONTENDERS[name]): middle(own) for (rate, name), own in runs.items()})
