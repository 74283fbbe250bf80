"""Keeps the latest results, valuation and call of every account, and draws them for a terminal."""

from collections import Counter

from rich.console import Group
from rich.table import Table
from rich.text import Text

from marginstream.messages import AccountId, Amount, Call, MarginResult, Valuation

# A result is identified by its account's four names and its silo.
ResultKey = tuple[str, str, str, str, str]
# The standings, from best to worst.
_COLOURS = {"ok": "green", "warning": "yellow", "short": "red", "loss_cut": "bold red"}


def key_of(result: MarginResult) -> ResultKey:
    return (*result.account_id(), result.silo)


class LatestResults:
    def __init__(self) -> None:
        self.results: dict[ResultKey, MarginResult] = {}
        self.valuations: dict[AccountId, Valuation] = {}
        self.calls: dict[AccountId, Call] = {}
        self.count = 0
        self._version: str | None = "none"

    def add(self, result: MarginResult) -> None:
        self.results[key_of(result)], self._version = result, result.parameters
        self.count += 1

    def add_valuation(self, valuation: Valuation) -> None:
        self.valuations[valuation.account_id()] = valuation

    def add_call(self, call: Call) -> None:
        """An account's call for a later day takes the place of an earlier day's."""
        if call.business_date >= self.calls.get(call.account_id(), call).business_date:
            self.calls[call.account_id()] = call

    def summary(self, sent: str) -> str:
        total = sum(result.requirement or 0 for result in self.results.values())
        standings = Counter(one.standing for one in self.valuations.values())
        states = Counter(one.state for one in self.calls.values())
        return (
            f"{sent}, {self.count:,} results, total margin ¥{total:,}, parameters {self._version}; "
            f"{standings['warning']} warned, {standings['short']} short, {standings['loss_cut']} at loss-cut; "
            f"calls: {states['open']} open, {states['met']} met, {states['overdue']} overdue"
        )

    def table_for_terminal(self, heading: str, sent: str, rows: int) -> Group:
        """Shows the worst standings first. Within one the order is by size, so that rows mostly keep their places."""

        def rank(name: AccountId) -> tuple[int, bool, Amount]:
            one = self.valuations[name]
            return list(_COLOURS).index(one.standing), name in self.calls, one.owed

        table = Table("Account", box=None, header_style="bold", padding=(0, 1))
        for title in ("Margin ¥", "Equity ¥", "Standing", "Call"):
            table.add_column(title, justify="right", no_wrap=True, min_width=15 if "¥" in title else 8)
        for name in sorted(self.valuations, key=rank, reverse=True)[:rows]:
            one = self.valuations[name]
            table.add_row(
                Text(name.customer or name.account),
                f"{one.owed:,.0f}",
                f"{one.equity:,.0f}",
                Text(one.standing if one.status == "complete" else one.status, style=_COLOURS[one.standing]),
                self.calls[name].state if name in self.calls else "",
            )
        return Group(Text(heading), Text(self.summary(sent), style="bold"), Text(), table)
