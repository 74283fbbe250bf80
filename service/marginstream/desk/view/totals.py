"""Keeps running totals of the accounts' requirements by silo, by firm and by omnibus account."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable

from msgspec import Struct
from msgspec.structs import replace

from marginstream.desk.api.accounts import Grouping, GroupTotal
from marginstream.desk.view.summaries import SiloResult
from marginstream.messages import AccountId, Amount

# A group is named by clearing house, firm, account, silo and currency, with None for those that it spans.
_Group = tuple[str, str | None, str | None, str | None, str | None]


class Share(Struct, gc=False):
    """What one account has added to one total."""

    total: GroupTotal
    requirement: Amount
    house_requirement: Amount
    doubtful: bool

    def apply(self, sign: int) -> None:
        self.total.requirement += sign * self.requirement
        self.total.house_requirement += sign * self.house_requirement
        self.total.accounts += sign
        self.total.doubtful += sign * self.doubtful


class GroupTotals:
    def __init__(self) -> None:
        self._totals: dict[Grouping, dict[_Group, GroupTotal]] = {"silo": {}, "firm": {}, "omnibus": {}}
        self._omnibus_accounts: set[tuple[str, ...]] = set()

    def is_omnibus(self, account: AccountId) -> bool:
        return account[:3] in self._omnibus_accounts

    def note_omnibus(self, account: AccountId) -> None:
        self._omnibus_accounts.add(account[:3])

    def add(self, account_id: AccountId, results: Collection[SiloResult], doubtful: bool) -> tuple[Share, ...]:
        """Adds an account's results to its groups' totals, and returns what `subtract` needs to undo that."""
        house, firm, account, _ = account_id
        shares = []
        by_currency = defaultdict(list)
        for result in results:
            shares.append(
                self._add_share("silo", (house, None, None, result.silo, result.currency), [result], doubtful)
            )
            by_currency[result.currency].append(result)
        for currency, some in by_currency.items():
            shares.append(self._add_share("firm", (house, firm, None, None, currency), some, doubtful))
            if self.is_omnibus(account_id):
                shares.append(self._add_share("omnibus", (house, firm, account, None, currency), some, doubtful))
        # Every account keeps its shares. The garbage collector stops scanning a tuple of such structs, unlike a list.
        return tuple(shares)

    def subtract(self, shares: Iterable[Share]) -> None:
        for share in shares:
            share.apply(-1)

    def window(self, by: Grouping, start: int, limit: int) -> tuple[int, list[GroupTotal]]:
        """Returns how many groups there are, and copies of up to `limit` totals from `start` on, largest first."""
        totals = [total for total in self._totals[by].values() if total.accounts]
        largest = heapq.nlargest(start + limit, totals, key=lambda total: total.requirement)
        return len(totals), [replace(total) for total in largest[start:]]

    def _add_share(self, by: Grouping, group: _Group, results: list[SiloResult], doubtful: bool) -> Share:
        if (total := self._totals[by].get(group)) is None:
            total = self._totals[by][group] = GroupTotal(*group, 0, 0, 0, 0)
        share = Share(total, 0, 0, doubtful)
        for result in results:
            share.requirement += result.requirement or 0
            share.house_requirement += result.owed
        share.apply(+1)
        return share
