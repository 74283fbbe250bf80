"""Changes a second on one partition: the worker beside its peers and a pass-through baseline, and on other markets."""

from benchmarks.harness import markets
from benchmarks.harness.backlog import HEADINGS, alternate, warm_up
from benchmarks.harness.tables import at_least, table, targets

CONTENDERS = {
    "worker": "Worker, HS-VaR",
    "kafka-streams": "Kafka Streams, HS-VaR",
    "quix": "Quix Streams, HS-VaR",
    "pass-through": "Pass-through",
    "pass-through-state": "Pass-through with a state record for each change",
    "whole": "Worker, the whole set (AS-VaR, APF, SPF)",
    "span": "Worker, SPAN",
}
# One contender's rate against another's, and the least that it should be.
TARGETS = (
    ("worker", "kafka-streams", 1),
    ("worker", "quix", 5),
    ("worker", "pass-through", 0.5),
    ("worker", "pass-through-state", 0.5),
    ("span", "whole", 1),
)


def start(rig, name):
    if name == "whole":
        return rig.worker(name, rig.whole_set, rig.mix(rig.whole_set))
    if name == "span":
        market = markets.span_market(rig.new_folder(), rig.options.size)
        return rig.worker(name, market, rig.mix(market))
    return rig.side_by_side(name, "throughput")


def run(rig):
    options = rig.options
    contenders = [start(rig, name) for name in rig.chosen(CONTENDERS)]
    warm_up(contenders, options.changes)
    rounds = alternate(contenders, options.changes, options.rounds)
    print(f"{contenders[0].accounts}.")
    smaller = "".join(f"; {one.name} gets {one.share:.0%}" for one in contenders if one.share < 1)
    print(f"Medians of {options.rounds} backlogs of {options.changes:,} trades{smaller}.")
    table(("", *HEADINGS), [(CONTENDERS[name], *own.cells()) for name, own in rounds.items()])
    rates = {name: own.median.changes_per_s for name, own in rounds.items()}
    targets(
        [
            at_least(f"{CONTENDERS[one]} against {CONTENDERS[other]}", rates[one] / rates[other], target)
            for one, other, target in TARGETS
            if {one, other} <= rates.keys()
        ]
    )
    rig.retire(contenders)
