"""Sums of accounts' requirements by silo, firm and omnibus account, kept as results come."""

import heapq
from collections.abc import Collection, Iterable

from msgspec import Struct
from msgspec.structs import replace

from marginstream.desk.api.accounts import Grouping, GroupTotal
from marginstream.desk.view.summaries import Figure
from marginstream.messages import AccountId, Amount

# House, firm, account, silo and currency.
_Group = tuple[str, str | None, str | None, str | None, str | None]


class Share(Struct, gc=False):
    """What one account has put into one total."""

    total: GroupTotal
    requirement: Amount
    asked: Amount
    doubtful: bool


class Sums:
    def __init__(self) -> None:
        self._totals: dict[Grouping, dict[_Group, GroupTotal]] = {"silo": {}, "firm": {}, "omnibus": {}}
        self._omnibus: set[tuple[str, ...]] = set()

    def is_omnibus(self, name: AccountId) -> bool:
        return name[:3] in self._omnibus

    def note_omnibus(self, name: AccountId) -> None:
        self._omnibus.add(name[:3])

    def put_in(self, name: AccountId, figures: Collection[Figure], doubtful: bool) -> tuple[Share, ...]:
        house, firm, account, _ = name
        shares = []
        by_currency: dict[str | None, tuple[Amount, Amount]] = {}
        for figure in figures:
            currency, owed, asked = figure.currency, figure.requirement or 0, figure.asked
            shares.append(self._share("silo", (house, None, None, figure.silo, currency), owed, asked, doubtful))
            so_far = by_currency.get(currency, (0, 0))
            by_currency[currency] = so_far[0] + owed, so_far[1] + asked
        for currency, (owed, asked) in by_currency.items():
            shares.append(self._share("firm", (house, firm, None, None, currency), owed, asked, doubtful))
            if self.is_omnibus(name):
                shares.append(self._share("omnibus", (house, firm, account, None, currency), owed, asked, doubtful))
        # The collector stops looking at a tuple of such structs, and there is one for every account.
        return tuple(shares)

    def take_out(self, shares: Iterable[Share]) -> None:
        for share in shares:
            total = share.total
            total.requirement -= share.requirement
            total.house_requirement -= share.asked
            total.accounts -= 1
            total.doubtful -= share.doubtful

    def window(self, by: Grouping, start: int, limit: int) -> tuple[int, list[GroupTotal]]:
        totals = [total for total in self._totals[by].values() if total.accounts]
        largest = heapq.nlargest(start + limit, totals, key=lambda total: total.requirement)
        return len(totals), [replace(total) for total in largest[start:]]

    def _share(self, by: Grouping, group: _Group, requirement: Amount, asked: Amount, doubtful: bool) -> Share:
        if (total := self._totals[by].get(group)) is None:
            total = self._totals[by][group] = GroupTotal(*group, 0, 0, 0, 0)
        total.requirement += requirement
        total.house_requirement += asked
        total.accounts += 1
        total.doubtful += doubtful
        return Share(total, requirement, asked, doubtful)
