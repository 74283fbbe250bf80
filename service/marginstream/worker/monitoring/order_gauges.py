"""A worker's gauges of working orders, restrictions and expiries."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from marginstream.worker.feeds import Feeds
from marginstream.worker.group.membership import GroupMember


def _family(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"marginstream_{name}", text, labels=labels)


class OrderGauges(Collector):
    def __init__(self, member: GroupMember, feeds: Feeds) -> None:
        self._member = member
        self._feeds = feeds

    def collect(self) -> Iterator[Metric]:
        in_force = self._feeds.parameters.in_force
        place = "partition", "house"
        working = _family("working_orders", "Orders that are reserved.", *place)
        outlived = _family("outlived_orders", "Working orders that have outlived their trading session.", *place)
        halted = _family("orders_halted", "1 while it is not known which restrictions are in force.", *place)
        text = "Accounts that hold a contract which is about to expire, or has expired with no final price."
        expiries = _family("expiry_accounts", text, *place, "state")
        for partition, task in self._member.tasks.items():
            for name, house in task.status.book.houses.items() if task.status.book else ():
                if name in in_force:
                    labels = [str(partition), name]
                    working.add_metric(labels, house.orders.working_count)
                    outlived.add_metric(labels, house.orders.outlived_count)
                    halted.add_metric(labels, house.orders.halt is not None)
                    for state in ("expiring", "expired"):
                        expiries.add_metric([*labels, state], house.expiry_tally.counts[state])
        yield from (working, outlived, halted, expiries)

        restrictions = _family("restrictions", "Restrictions in force.", "house", "scope", "level")
        counts = Counter((one.house, len(one.scope), one.level) for one in self._feeds.controls.restrictions.in_force())
        for name in in_force:
            for length, scope in enumerate(("house", "firm", "account", "customer"), 1):
                for level in ("close_only", "blocked"):
                    restrictions.add_metric([name, scope, level], counts[name, length, level])
        yield restrictions
