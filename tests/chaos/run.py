"""`make chaos`: three workers on three brokers, a seeded series of faults, and the auditor's verdict."""

import itertools
import math
import random
import statistics
import time
from collections import Counter, defaultdict
from typing import NamedTuple

from tests.chaos.brokers import Brokers
from tests.chaos.command import conclude, log, parser_with_folder, workspace
from tests.chaos.faults import WORKERS, Faults, Missed
from tests.chaos.rig import Rig

RATE = 200
# Enough for each partition's re-margining to take more than one transaction.
IDLE_ACCOUNTS = 1_800
TRIES_MAX = 5


class Kind(NamedTuple):
    title: str
    count: int


KINDS = {
    Faults.kill: Kind("Worker killed", 20),
    Faults.kill_in_transaction: Kind("Worker killed with a transaction open", 15),
    Faults.kill_in_restore: Kind("Worker killed during restore", 12),
    Faults.kill_in_remargining: Kind("Worker killed during re-margining", 12),
    Faults.freeze: Kind("Worker frozen past its session, then resumed", 35),
    Faults.freeze_in_transaction: Kind("The same, and its commit arrives after the takeover", 30),
    Faults.commit_times_out: Kind("Commit times out but succeeded", 20),
    Faults.cut_connections: Kind("Every worker's connections cut during a commit", 45),
    Faults.rolling_restart: Kind("Rolling restart of all three workers", 4),
    Faults.scale: Kind("Scaling to 1, 4 and 1 workers", 2),
    Faults.kill_broker: Kind("Broker killed", 8),
    Faults.kill_all_brokers: Kind("All brokers killed, and down for a minute", 2),
}


class Outcome(NamedTuple):
    # By fault: the longest that any change waited for its result, each time.
    waits_s: dict
    missed: int
    counts: Counter
    findings: list


def run(folder, plan, seed, sets_cached=1):
    waits_s, missed = defaultdict(list), 0
    with Brokers(folder, 3) as brokers:
        brokers.start()
        with Rig(folder, brokers.direct, brokers.relayed, "chaos.", seed) as rig:
            rig.start(WORKERS, RATE, IDLE_ACCOUNTS, sets_cached)
            faults, audit = Faults(rig, brokers), rig.auditor.audit
            for number, fault in enumerate(plan, 1):
                for tries in range(1, TRIES_MAX + 1):
                    try:
                        waits_s[fault].append(_inflict(faults, fault, number))
                        break
                    except Missed as miss:
                        log(f"{fault.__name__} missed: {miss}")
                        if tries == TRIES_MAX:
                            raise
                        missed += 1
                        faults.recover()
                progress = f"{audit.counts['results']:,} results, {len(audit.findings)} findings"
                log(f"{number} {fault.__name__}: waited {waits_s[fault][-1]:.1f} s; {progress}")
            findings = rig.verdict()
            return Outcome(waits_s, missed, audit.counts + Counter({"parameter switches": rig.switches}), findings)


def _inflict(faults, fault, number):
    rig = faults.rig
    if number % 10 == 1:
        rig.send_bad_event()
    if number % 10 == 3 and fault is not Faults.kill_in_remargining:
        rig.switch_parameters()
    waits = rig.auditor.audit.waits
    waits.clear()
    started = time.time()
    started = fault(faults) or started
    faults.recover()
    return max(read - max(sent, started) for sent, read in waits.copy())


def table(outcome):
    lines = ["| Fault | Times | Median wait, s | Longest wait, s |", "|---|--:|--:|--:|"]
    for fault, kind in KINDS.items():
        if waits := outcome.waits_s.get(fault):
            lines.append(f"| {kind.title} | {len(waits)} | {statistics.median(waits):.1f} | {max(waits):.1f} |")
    landed = sum(map(len, outcome.waits_s.values()))
    return "\n".join([*lines, "", f"{landed} faults; {outcome.missed} more missed their moment and are not counted."])


def _for_at_most(minutes, plan):
    deadline = time.monotonic() + 60 * minutes
    return itertools.takewhile(lambda _: time.monotonic() < deadline, plan)


def main():
    names = {fault.__name__: fault for fault in KINDS}
    parser = parser_with_folder(__doc__)
    parser.add_argument("faults", nargs="*", help=f"in place of the full series: {', '.join(names)}")
    parser.add_argument("--minutes", type=float, default=math.inf, help="after which no more faults are begun")
    arguments = parser.parse_args()
    if unknown := set(arguments.faults) - names.keys():
        parser.error(f"no such fault: {', '.join(unknown)}")
    series = [fault for fault, kind in KINDS.items() for _ in range(kind.count - 1)]
    random.Random(arguments.seed).shuffle(series)
    # Every kind comes once at the start, so that most failures show early.
    plan = [names[name] for name in arguments.faults] or [*KINDS, *series]
    with workspace(arguments) as folder:
        outcome = run(folder, _for_at_most(arguments.minutes, plan), arguments.seed, sets_cached=4)
        print(table(outcome))
        conclude(outcome.counts, outcome.findings)


if __name__ == "__main__":
    main()
