"""Keeps running totals of the accounts' requirements and equity, by silo, by firm and by omnibus account."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable

from msgspec import Struct
from msgspec.structs import replace

from marginstream.desk.api.accounts import AccountSummary, Grouping, GroupTotal
from marginstream.desk.view.firms import EVERY_FIRM, Firms
from marginstream.desk.view.summaries import SiloResult, excess_of
from marginstream.messages import AccountId, Amount

# A group is named by clearing house, firm, account, silo and currency, with None for those that it spans.
# Even a silo's totals are kept by firm, so that they can be added up for the firms that a user may see.
_Group = tuple[str, str | None, str | None, str | None, str | None]
_EQUITY_SUMS = ("marked", "equity", "total_pnl", "shortfall", "stale")
_MARGIN_SUMS = ("requirement", "house_requirement", "accounts", "doubtful")


class Share(Struct, gc=False):
    """What one account has added to one total."""

    total: GroupTotal
    requirement: Amount
    house_requirement: Amount
    doubtful: bool
    # This is given if the account's equity and shortfall count in the total.
    summary: AccountSummary | None = None

    def apply(self, sign: int) -> None:
        self.total.requirement += sign * self.requirement
        self.total.house_requirement += sign * self.house_requirement
        self.total.accounts += sign
        self.total.doubtful += sign * self.doubtful
        if (summary := self.summary) is not None:
            total = self.total
            total.marked = (total.marked or 0) + sign * summary.marked
            total.equity = (total.equity or 0) + sign * (summary.equity or 0)
            total.total_pnl = (total.total_pnl or 0) + sign * (summary.total_pnl or 0)
            total.shortfall = (total.shortfall or 0) - sign * min(0, excess_of(summary) or 0)
            total.stale = (total.stale or 0) + sign * (summary.valuation_status == "stale")


class GroupTotals:
    def __init__(self) -> None:
        self._totals: dict[Grouping, dict[_Group, GroupTotal]] = {"silo": {}, "firm": {}, "omnibus": {}}
        self._omnibus_accounts: set[tuple[str, ...]] = set()

    def is_omnibus(self, account: AccountId) -> bool:
        return account[:3] in self._omnibus_accounts

    def note_omnibus(self, account: AccountId) -> None:
        self._omnibus_accounts.add(account[:3])

    def add(self, account_id: AccountId, results: Collection[SiloResult], summary: AccountSummary) -> tuple[Share, ...]:
        """Adds an account's results to its groups' totals, and returns what `subtract` needs to undo that."""
        house, firm, account, _ = account_id
        shares = []
        # A marked account with no positions still has equity, and may be short of it.
        by_currency = defaultdict[str | None, list[SiloResult]](list, {summary.currency: []} if summary.marked else {})
        for result in results:
            shares.append(self._add_share("silo", (house, firm, None, result.silo, result.currency), [result], summary))
            by_currency[result.currency].append(result)
        for currency, some in by_currency.items():
            shares.append(self._add_share("firm", (house, firm, None, None, currency), some, summary))
            if self.is_omnibus(account_id):
                shares.append(self._add_share("omnibus", (house, firm, account, None, currency), some, summary))
        # Every account keeps its shares. The garbage collector stops scanning a tuple of such structs, unlike a list.
        return tuple(shares)

    def subtract(self, shares: Iterable[Share]) -> None:
        for share in shares:
            share.apply(-1)

    def window(self, by: Grouping, start: int, limit: int, firms: Firms = EVERY_FIRM) -> tuple[int, list[GroupTotal]]:
        """Returns how many groups there are, and copies of up to `limit` totals from `start` on, largest first."""
        kept = self._totals["firm" if by == "house" else by].values()
        totals = [total for total in kept if total.accounts and (total.firm or "") in firms]
        if by in ("house", "silo"):
            totals = _over_firms(totals, _MARGIN_SUMS if by == "silo" else _MARGIN_SUMS + _EQUITY_SUMS)
        largest = heapq.nlargest(start + limit, totals, key=lambda total: total.requirement)
        return len(totals), [replace(total) for total in largest[start:]]

    def _add_share(self, by: Grouping, group: _Group, results: list[SiloResult], summary: AccountSummary) -> Share:
        if (total := self._totals[by].get(group)) is None:
            equity_sums = dict.fromkeys(_EQUITY_SUMS, None if by == "silo" else 0)
            total = self._totals[by][group] = GroupTotal(*group, 0, 0, 0, 0, **equity_sums)
        has_equity = by != "silo" and total.currency == summary.currency
        share = Share(total, 0, 0, summary.status != "complete", summary if has_equity else None)
        for result in results:
            share.requirement += result.requirement or 0
            share.house_requirement += result.owed
        share.apply(+1)
        return share


def _over_firms(firms: Iterable[GroupTotal], sums: Collection[str]) -> list[GroupTotal]:
    groups = defaultdict(list)
    for firm in firms:
        groups[firm.house, firm.silo, firm.currency].append(firm)
    return [
        replace(some[0], firm=None, **{field: sum(getattr(firm, field) for firm in some) for field in sums})
        for some in groups.values()
    ]
