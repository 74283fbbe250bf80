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


class Share(Struct, array_like=True, omit_defaults=True, gc=False):
    """What one account has added to one total."""

    total_number: int
    requirement: Amount
    house_requirement: Amount
    doubtful: bool
    # These are the amounts of _EQUITY_SUMS, if the account has any that count in the total.
    equity_sums: tuple[Amount, ...] = ()

    def apply(self, total: GroupTotal, sign: int) -> None:
        total.requirement += sign * self.requirement
        total.house_requirement += sign * self.house_requirement
        total.accounts += sign
        total.doubtful += sign * self.doubtful
        for name, amount in zip(_EQUITY_SUMS, self.equity_sums, strict=False):
            setattr(total, name, getattr(total, name) + sign * amount)


class GroupTotals:
    def __init__(self) -> None:
        self._totals: list[GroupTotal] = []
        # For each group, the place of its total in that list.
        self._numbers: dict[Grouping, dict[_Group, int]] = {"silo": {}, "firm": {}, "omnibus": {}}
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
        return tuple(shares)

    def subtract(self, shares: Iterable[Share]) -> None:
        for share in shares:
            share.apply(self._totals[share.total_number], -1)

    def window(self, by: Grouping, start: int, limit: int, firms: Firms = EVERY_FIRM) -> tuple[int, list[GroupTotal]]:
        """Returns how many groups there are, and copies of up to `limit` totals from `start` on, largest first."""
        kept = map(self._totals.__getitem__, self._numbers["firm" if by == "house" else by].values())
        totals = [total for total in kept if total.accounts and (total.firm or "") in firms]
        if by in ("house", "silo"):
            totals = _over_firms(totals, _MARGIN_SUMS if by == "silo" else _MARGIN_SUMS + _EQUITY_SUMS)
        largest = heapq.nsmallest(start + limit, totals, key=_largest_first)
        return len(totals), [replace(total) for total in largest[start:]]

    def _add_share(self, by: Grouping, group: _Group, results: list[SiloResult], summary: AccountSummary) -> Share:
        if (number := self._numbers[by].setdefault(group, len(self._totals))) == len(self._totals):
            equity_sums = dict.fromkeys(_EQUITY_SUMS, None if by == "silo" else 0)
            self._totals.append(GroupTotal(*group, 0, 0, 0, 0, **equity_sums))
        total, share = self._totals[number], Share(number, 0, 0, summary.status != "complete")
        if by != "silo" and total.currency == summary.currency:
            shortfall, is_stale = -min(0, excess_of(summary) or 0), summary.valuation_status == "stale"
            if summary.marked or shortfall:
                amounts = summary.equity or 0, summary.total_pnl or 0, shortfall
                share.equity_sums = int(summary.marked), *amounts, int(is_stale)
        for result in results:
            share.requirement += result.requirement or 0
            share.house_requirement += result.owed
        share.apply(total, +1)
        return share


def _largest_first(total: GroupTotal) -> tuple[Amount, list[str]]:
    """Equal totals go by their names, so that every desk gives them in one order."""
    return -total.requirement, [
        name or "" for name in (total.house, total.firm, total.account, total.silo, total.currency)
    ]


def _over_firms(firms: Iterable[GroupTotal], sums: Collection[str]) -> list[GroupTotal]:
    groups = defaultdict(list)
    for firm in firms:
        groups[firm.house, firm.silo, firm.currency].append(firm)
    return [
        replace(some[0], firm=None, **{field: sum(getattr(firm, field) for firm in some) for field in sums})
        for some in groups.values()
    ]
