"""Compares what the demo's worker and desk report with a from-scratch calculation, and describes each difference."""

from collections import defaultdict
from collections.abc import Iterable

from marginstream.demo.latest_results import LatestResults, key_of
from marginstream.desk.api.accounts import AccountSummary
from marginstream.messages import AccountId, Amount, MarginResult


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


def desk_differences(listed: Iterable[AccountSummary], expected: Iterable[MarginResult]) -> list[str]:
    wanted: defaultdict[AccountId, Amount] = defaultdict(int)
    for result in expected:
        wanted[result.account_id()] += result.requirement or 0
    shown = {AccountId(one.house, one.firm, one.account, one.customer): one.requirement for one in listed}
    return [
        f"{'|'.join(name)}: {shown.get(name, 'nothing')} on the desk, {wanted[name]} expected"
        for name in sorted(wanted.keys() | shown.keys())
        if shown.get(name) != wanted[name]
    ]
