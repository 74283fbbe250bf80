"""Which trades each account remembers: originals in the trade log, revised ones beside the account."""

from collections.abc import Iterator

from marginstream.book.accounts import Account, Accounts
from marginstream.book.facts import Fill, Revised, stamp_of
from marginstream.book.store.layout import NEVER
from marginstream.book.trade_log import TradeLog
from marginstream.book.unsaved import Unsaved
from marginstream.messages.limits import TRADE_REVISIONS_MAX


class Memory:
    """A revised trade is forgotten all at once, and never before its original, which the log may still hold."""

    def __init__(self, log: TradeLog, accounts: Accounts, unsaved: Unsaved) -> None:
        self.log = log
        self._accounts = accounts
        self._unsaved = unsaved
        self._revised_in_segment: dict[int, set[tuple[int, str]]] = {}

    def advance(self, arrival: int) -> None:
        first = self.log.first
        self._unsaved.forgot.update(self.log.advance(arrival))
        for segment in range(first, self.log.first):
            for number, trade_id in self._revised_in_segment.pop(segment, ()):
                self._forget(self._accounts[number], trade_id, segment)

    def fills(self, account: Account, trade_id: str) -> dict[int, Fill]:
        """By revision."""
        if account.revised and trade_id in account.revised:
            return account.revised[trade_id].fills
        original = self.log.find(account, trade_id.encode())
        return {0: original} if original else {}

    def revise(self, account: Account, trade_id: str, revision: int, fills: dict[int, Fill]) -> None:
        """`fills` are all of the trade's, with that revision."""
        disputed = {number: time for number, time in self._disputed(account, trade_id).items() if number != revision}
        self._keep(account, trade_id, fills, disputed)

    def dispute(self, account: Account, trade_id: str, revision: int, time: int) -> None:
        """A snapshot may hold this revision, whose content is unknown, and a later one would build on it."""
        disputed = self._disputed(account, trade_id)
        if len(disputed) < TRADE_REVISIONS_MAX:
            earliest = min(time, disputed.get(revision, time))
            self._keep(account, trade_id, self.fills(account, trade_id), disputed | {revision: earliest})

    def restore(self, account: Account, trade_id: str, revised: Revised) -> None:
        rare = account.rare()
        rare.revised = rare.revised or {}
        rare.revised[trade_id] = revised
        account.name_trade(trade_id)
        self._revised_in_segment.setdefault(revised.segment, set()).add((account.number, trade_id))
        if revised.is_orphan(account.cutoff_stamp):
            rare.orphans = rare.orphans or {}
            rare.orphans[trade_id] = None
        elif account.orphans:
            account.orphans.pop(trade_id, None)

    def cover(self, account: Account) -> None:
        """Finds the orphans under the account's new snapshot."""
        if revised := account.revised:
            account.rare().orphans = {
                name: None for name, trade in revised.items() if trade.is_orphan(account.cutoff_stamp)
            }

    def since(self, account: Account, cutoff: int) -> Iterator[tuple[int, int]]:
        """The (key, quantity) that the account's trades add to a snapshot with that stamp."""
        revised = account.revised or {}
        for trade_id, original in self.log.after(account, cutoff):
            if trade_id not in revised:
                yield original.key, original.quantity
        for trade in revised.values():
            yield from trade.since(cutoff)

    def keys(self, account: Account) -> Iterator[int]:
        yield from (original.key for _, original in self.log.after(account, stamp_of(NEVER)))
        yield from (fill.key for trade in (account.revised or {}).values() for fill in trade.fills.values())

    def revised_keys(self, house_address: int) -> Iterator[int]:
        for trades in self._revised_in_segment.values():
            for number, trade_id in trades:
                account = self._accounts[number]
                if account.house == house_address and account.revised and trade_id in account.revised:
                    yield from (fill.key for fill in account.revised[trade_id].fills.values())

    def _disputed(self, account: Account, trade_id: str) -> dict[int, int]:
        trade = account.revised.get(trade_id) if account.revised else None
        return (trade.disputed or {}) if trade else {}

    def _keep(self, account: Account, trade_id: str, fills: dict[int, Fill], disputed: dict[int, int] | None) -> None:
        self.restore(account, trade_id, Revised(fills, self.log.last, disputed or None))
        self._unsaved.revised.add((account.number, trade_id))

    def _forget(self, account: Account, trade_id: str, segment: int) -> None:
        trade = account.revised.get(trade_id) if account.revised else None
        if account.revised is None or trade is None or trade.segment != segment:
            return
        if trade.is_orphan(account.cutoff_stamp):
            # Forgetting it would make the account look resolved.
            self._keep(account, trade_id, trade.fills, trade.disputed)
            return
        del account.revised[trade_id]
        account.drop_spent_names()
        account.forgotten = max([account.forgotten, *(fill.time for fill in trade.fills.values())])
        self._unsaved.revised.add((account.number, trade_id))
        self._unsaved.forgot.add(account.number)
