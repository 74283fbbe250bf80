"""Compares what the demo's worker and desk report with a from-scratch calculation, and describes each difference."""

from collections.abc import Iterable, Mapping

from marginstream.demo.latest_results import LatestResults, key_of
from marginstream.demo.orders import OrderFlow
from marginstream.desk.api.accounts import AccountSummary
from marginstream.messages import AccountId, Amount, Decision, MarginResult, Valuation


def result_differences(latest: LatestResults, expected: Iterable[MarginResult], version: str) -> list[str]:
    expected_by_key = {key_of(result): result for result in expected}
    differences = []
    for key in sorted(expected_by_key.keys() | latest.results.keys()):
        streamed, wanted = latest.results.get(key), expected_by_key.get(key)
        if not _agrees(streamed, wanted, version):
            amount = streamed.requirement if streamed else "no result"
            differences.append(f"{'|'.join(key)}: {amount} streamed, {wanted.requirement if wanted else 0} expected")
    return differences


def _agrees(streamed: MarginResult | None, expected: MarginResult | None, version: str) -> bool:
    if streamed is None:
        return False
    if expected is None:
        # The calculation has no result for a silo that has gone flat, but the stream's last one for it must be 0.
        return (streamed.status, streamed.requirement) == ("complete", 0)
    same = (streamed.status, streamed.requirement, streamed.var) == (
        expected.status,
        expected.requirement,
        expected.var,
    )
    return same and streamed.parameters == version


def valuation_differences(latest: LatestResults, expected: Iterable[Valuation]) -> list[str]:
    """A valuation may have gone stale since the prices stopped, but must not be incomplete."""
    streamed = {name: (one.owed, one.equity) for name, one in latest.valuations.items() if one.status != "incomplete"}
    return _account_differences(streamed, "streamed", expected)


def desk_differences(listed: Iterable[AccountSummary], expected: Iterable[Valuation]) -> list[str]:
    shown = {AccountId(one.house, one.firm, one.account, one.customer): (one.requirement, one.equity) for one in listed}
    return _account_differences(shown, "on the desk", expected)


def _account_differences(found: Mapping[AccountId, object], where: str, expected: Iterable[Valuation]) -> list[str]:
    wanted = {one.account_id(): (one.owed, one.equity) for one in expected}
    return [
        f"{'|'.join(name)}: margin and equity are {found.get(name)} {where}, {wanted.get(name)} expected"
        for name in sorted(wanted.keys() | found.keys())
        if found.get(name) != wanted.get(name)
    ]


def call_differences(
    latest: LatestResults, expected: Mapping[str, Mapping[AccountId, Amount]], deposits: Mapping[AccountId, int]
) -> list[str]:
    """`expected` has the amounts under each set that may have been the closing one."""
    differences = []
    for name in (
        sorted({name for calls in expected.values() for name in calls} | latest.calls.keys()) if expected else ()
    ):
        if (call := latest.calls.get(name)) is None:
            if all(name in calls for calls in expected.values()):
                differences.append(f"{'|'.join(name)}: no call streamed, one expected")
            continue
        amount = expected.get(call.parameters, {}).get(name, 0)
        left = max(0, amount - deposits.get(name, 0))
        if (call.amount, call.outstanding) != (amount, left):
            streamed = f"{call.outstanding} of a call for {call.amount} is outstanding"
            differences.append(f"{'|'.join(name)}: {streamed}, {left} of {amount} expected")
    return differences


def decision_differences(orders: OrderFlow, expected: Iterable[Decision]) -> list[str]:
    """`expected` are the decisions on the last orders, from a book that knows of no margin call and has no clock."""
    differences = [f"order {order_id} has had no answer" for order_id in orders.unanswered]
    if count := orders.counts["answered again"]:
        differences.append(f"{count:,} answers were for orders that had been answered already")
    for wanted in expected:
        streamed = orders.last_answers.get(wanted.id)
        reason = streamed and (wanted.reason if streamed.reason in ("stale", "call_overdue") else streamed.reason)
        found = streamed and (reason, streamed.reserved, streamed.available)
        if found != (figures := (wanted.reason, wanted.reserved, wanted.available)):
            name = "|".join(wanted.account_id())
            differences.append(f"{name}: reason, reserved and available are {found} streamed, {figures} expected")
    return differences
