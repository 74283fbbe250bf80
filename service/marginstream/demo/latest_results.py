"""The last result of every account and silo, as a terminal shows it."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

from rich.console import Group
from rich.table import Table
from rich.text import Text

from marginstream.desk.api.accounts import AccountSummary
from marginstream.messages import AccountId, Amount, MarginResult

Place = tuple[str, str, str, str, str]


def place_of(result: MarginResult) -> Place:
    return (*result.account_id(), result.silo)


class Board:
    def __init__(self) -> None:
        # The latest last.
        self.results: dict[Place, MarginResult] = {}
        self.count = 0
        self._moves: dict[Place, Amount] = {}

    def add(self, result: MarginResult) -> None:
        place = place_of(result)
        before = self.results.pop(place, result)
        self.results[place] = result
        self._moves[place] = (result.requirement or 0) - (before.requirement or 0)
        self.count += 1

    def summary(self, trades_sent: int) -> str:
        latest = next(reversed(self.results.values()), None)
        total = sum(result.requirement or 0 for result in self.results.values())
        version = latest.parameters if latest else "none"
        return f"{trades_sent:,} trades, {self.count:,} results, total margin ¥{total:,}, parameters {version}"

    def view(self, heading: str, trades_sent: int, rows: int) -> Group:
        """The largest requirements, so that rows keep their places while their figures move."""
        table = Table("Account", "Silo", box=None, header_style="bold", padding=(0, 1))
        for title in ("Margin ¥", "Last move", "Cause"):
            table.add_column(title, justify="right", no_wrap=True, min_width=13)
        for place, result in islice(sorted(self.results.items(), key=lambda item: -(item[1].requirement or 0)), rows):
            move = self._moves[place]
            table.add_row(
                Text(f"{result.account} {result.customer}".strip()),
                Text(result.silo),
                result.status if result.requirement is None else f"{result.requirement:,}",
                Text(f"{move:+,}" if move else "", style="red" if move > 0 else "green"),
                Text(result.cause),
            )
        return Group(Text(heading), Text(self.summary(trades_sent), style="bold"), Text(), table)

    def differences(self, expected: Iterable[MarginResult], version: str) -> list[str]:
        """A silo that is not expected must have gone to 0."""
        wanted = {place_of(result): result for result in expected}
        found = []
        for place in sorted(wanted.keys() | self.results.keys()):
            ours, theirs = self.results.get(place), wanted.get(place)
            if ours is not None and theirs is not None:
                same = (ours.status, ours.requirement, ours.var) == (theirs.status, theirs.requirement, theirs.var)
                same &= ours.parameters == version
            else:
                same = ours is not None and (ours.status, ours.requirement) == ("complete", 0)
            if not same:
                streamed = ours.requirement if ours else "no result"
                found.append(f"{'|'.join(place)}: {streamed} streamed, {theirs.requirement if theirs else 0} expected")
        return found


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
