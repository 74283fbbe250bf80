"""Keeps the latest result of every account and silo, and draws them for a terminal."""

from itertools import islice

from rich.console import Group
from rich.table import Table
from rich.text import Text

from marginstream.messages import Amount, MarginResult

# A result is identified by its account's four names and its silo.
ResultKey = tuple[str, str, str, str, str]


def key_of(result: MarginResult) -> ResultKey:
    return (*result.account_id(), result.silo)


class LatestResults:
    def __init__(self) -> None:
        # The most recently updated result comes last.
        self.results: dict[ResultKey, MarginResult] = {}
        self.count = 0
        self._moves: dict[ResultKey, Amount] = {}

    def add(self, result: MarginResult) -> None:
        key = key_of(result)
        before = self.results.pop(key, result)
        self.results[key] = result
        self._moves[key] = (result.requirement or 0) - (before.requirement or 0)
        self.count += 1

    def summary(self, trades_sent: int) -> str:
        latest = next(reversed(self.results.values()), None)
        total = sum(result.requirement or 0 for result in self.results.values())
        version = latest.parameters if latest else "none"
        return f"{trades_sent:,} trades, {self.count:,} results, total margin ¥{total:,}, parameters {version}"

    def table_for_terminal(self, heading: str, trades_sent: int, rows: int) -> Group:
        """Shows the largest requirements, not the latest, so that rows keep their places while their figures move."""
        table = Table("Account", "Silo", box=None, header_style="bold", padding=(0, 1))
        for title in ("Margin ¥", "Last move", "Cause"):
            table.add_column(title, justify="right", no_wrap=True, min_width=13)
        for key, result in islice(sorted(self.results.items(), key=lambda item: -(item[1].requirement or 0)), rows):
            move = self._moves[key]
            table.add_row(
                Text(f"{result.account} {result.customer}".strip()),
                Text(result.silo),
                result.status if result.requirement is None else f"{result.requirement:,}",
                Text(f"{move:+,}" if move else "", style="red" if move > 0 else "green"),
                Text(result.cause),
            )
        return Group(Text(heading), Text(self.summary(trades_sent), style="bold"), Text(), table)
