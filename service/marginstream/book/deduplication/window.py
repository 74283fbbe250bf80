"""The deduplication window: the trades that each account remembers, and their revisions.

Originals are packed in the trade log. A trade that has been revised is rarer, and is kept whole in its account's
`revised`, in order of its last change. It is forgotten all at once, and never before its original.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from marginstream.book.accounts import Account
from marginstream.book.deduplication.log import TradeLog
from marginstream.book.deduplication.segments import PLACE_BITS, Segment
from marginstream.book.records import Fill, RevisedTrade
from marginstream.book.unsaved import Unsaved
from marginstream.messages.limits import TRADE_REVISIONS_MAX
from marginstream.messages.times import NEVER, NO_STAMP, Stamp

# An account with more trades than this keeps `last_traded`, the last segment in which it traded each key, so that
# `traded_keys` need not read them all. For the many accounts with few trades, that would cost too much memory.
_BUSY_FROM_TRADES = 64


class DeduplicationWindow:
    def __init__(self, retention: int, accounts: Sequence[Account], unsaved: Unsaved) -> None:
        self.log = TradeLog(retention)
        self._accounts = accounts
        self._unsaved = unsaved
        # For each segment, the account and id of the revised trades that last changed in it.
        self._revised_in_segment: defaultdict[int, set[tuple[int, str]]] = defaultdict(set)

    def find(self, account: Account, trade_id: str) -> RevisedTrade | None:
        """Returns all that the account remembers of a trade, whether or not it has been revised."""
        if account.revised and trade_id in account.revised:
            return account.revised[trade_id]
        original = self.log.find(account, trade_id)
        return None if original is None else RevisedTrade({0: original}, self.log.last)

    def remembers(self, account: Account) -> bool:
        """Tells whether any trade of the account is still in the window."""
        return bool(account.revised) or account.newest_trade >> PLACE_BITS >= self.log.first

    def add(self, account: Account, trade_id: str, fill: Fill) -> None:
        """Remembers an original trade whose id is new to the account."""
        self.log.add(account, trade_id, fill)
        account.trade_count += 1
        if account.trade_count > _BUSY_FROM_TRADES:
            self._last_traded(account)[fill.key] = self.log.last

    def add_revision(
        self, account: Account, trade_id: str, known: RevisedTrade, revision: int, fill: Fill
    ) -> RevisedTrade:
        """Remembers one more revision of a trade, and returns the trade with it."""
        disputed = known.disputed and {number: time for number, time in known.disputed.items() if number != revision}
        account.trade_count += 1
        return self._store(account, trade_id, known.fills | {revision: fill}, disputed)

    def dispute(self, account: Account, trade_id: str, revision: int, time: int) -> None:
        """Notes a revision whose content is unknown. A snapshot may hold it, and a later revision would build on it."""
        known = self.find(account, trade_id) or RevisedTrade({}, 0)
        disputed = known.disputed or {}
        if len(disputed) < TRADE_REVISIONS_MAX:
            self._store(account, trade_id, known.fills, disputed | {revision: min(time, disputed.get(revision, time))})

    def fills_since(self, account: Account, cutoff: Stamp) -> Iterator[tuple[str, int, Fill]]:
        """Yields the id, sign and fill of what the account's trades add to a snapshot with this cut-off."""
        for trade_id, original in self._originals_after(account, cutoff):
            yield trade_id, 1, original
        for trade_id, trade in self._revised_since(account, cutoff):
            for sign, fill in trade.fills_since(cutoff):
                yield trade_id, sign, fill

    def first_made_after(self, account: Account, cutoff: Stamp) -> Iterator[tuple[str, Fill]]:
        """Yields the id and highest revision of each trade that has no revision up to the cut-off."""
        yield from self._originals_after(account, cutoff)
        for trade_id, trade in self._revised_since(account, cutoff):
            if trade.fills and trade.first_stamp > cutoff:
                yield trade_id, trade.latest

    def find_orphans(self, account: Account) -> None:
        """Decides again which of the account's revised trades are orphans, after it has had a new snapshot."""
        if account.revised:
            recent = self._revised_since(account, account.cutoff)
            account.orphans = {trade_id for trade_id, trade in recent if trade.is_orphan(account.cutoff)}

    def traded_keys(self, account: Account) -> list[int]:
        """Returns the key of every position in which the account has a remembered trade."""
        return [key for key, segment in self._last_traded(account).items() if segment >= self.log.first]

    def revised_keys(self, house: str) -> Iterator[int]:
        """Yields the key of every revision that the accounts of a clearing house remember."""
        for trades in self._revised_in_segment.values():
            for number, trade_id in trades:
                account = self._accounts[number]
                if account.house == house and account.revised:
                    yield from (fill.key for fill in account.revised[trade_id].fills.values())

    def advance(self, arrival: int) -> None:
        """Moves the clock on, and forgets the trades that have left the window."""
        if not (expired := self.log.advance(arrival)):
            return
        latest = np.full(len(self._accounts), NEVER)
        for segment in expired:
            _, headers = segment.headers()
            np.maximum.at(latest, headers["account"], headers["time"].copy())
        numbers = (latest != NEVER).nonzero()[0]
        for number, time in zip(numbers.tolist(), latest[numbers].tolist(), strict=True):
            self._note_forgotten(self._accounts[number], time)
        for segment in expired:
            for number, trade_id in sorted(self._revised_in_segment.pop(segment.number, ())):
                self._forget_revised(self._accounts[number], trade_id)

    def restore(self, segments: Sequence[Segment], clock: int) -> None:
        """Takes over stored segments, once the accounts and their `revised` have been restored."""
        self.log.restore(segments, clock)
        self.log.index_all()
        self._recount_trades(segments)
        for account in self._accounts:
            if stored := account.revised:
                account.revised = None
                for trade_id, trade in sorted(stored.items(), key=lambda item: item[1].segment):
                    account.trade_count += 1
                    self._put(account, trade_id, trade)
        for earlier, later in pairwise(segments):
            later.latest = max(later.latest, earlier.latest)

    def _recount_trades(self, segments: Sequence[Segment]) -> None:
        """Works out again what `add` notes about each account and segment, a whole segment at a time."""
        newest, counts = np.full(len(self._accounts), -1), np.zeros(len(self._accounts), np.int64)
        for segment in segments:
            pointers, headers = segment.headers()
            segment.latest = int(headers["time"].max(initial=NEVER))
            np.maximum.at(newest, headers["account"], pointers)
            np.add.at(counts, headers["account"], 1)
        for account, pointer, count in zip(self._accounts, newest.tolist(), counts.tolist(), strict=True):
            account.newest_trade, account.trade_count = pointer, count
            account.last_traded = {} if count > _BUSY_FROM_TRADES else None
        for segment in segments:
            _, headers = segment.headers()
            is_busy = counts[headers["account"]] > _BUSY_FROM_TRADES
            pairs = zip(headers["account"][is_busy].tolist(), headers["key"][is_busy].tolist(), strict=True)
            for number, key in pairs:
                self._last_traded(self._accounts[number])[key] = segment.number

    def _last_traded(self, account: Account) -> dict[int, int]:
        """Returns the last segment in which the account traded each key. Only a busy account keeps the answer."""
        if account.last_traded is not None:
            return account.last_traded
        fills = [(segment, fill) for _, fill, segment in self.log.trades_after(account, NO_STAMP)]
        fills += [(trade.segment, fill) for trade in (account.revised or {}).values() for fill in trade.fills.values()]
        last_traded = {key: segment for segment, key in sorted((segment, fill.key) for segment, fill in fills)}
        if account.trade_count > _BUSY_FROM_TRADES:
            account.last_traded = last_traded
        return last_traded

    def _originals_after(self, account: Account, cutoff: Stamp) -> Iterator[tuple[str, Fill]]:
        for trade_id, original, _ in self.log.trades_after(account, cutoff):
            if not account.revised or trade_id not in account.revised:
                yield trade_id, original

    def _revised_since(self, account: Account, cutoff: Stamp) -> Iterator[tuple[str, RevisedTrade]]:
        """Yields the revised trades that may have a revision after the cut-off, the last to change first."""
        for trade_id, trade in reversed((account.revised or {}).items()):
            if self.log.segments[trade.segment].latest < cutoff[0]:
                return
            yield trade_id, trade

    def _store(
        self, account: Account, trade_id: str, fills: dict[int, Fill], disputed: dict[int, int] | None
    ) -> RevisedTrade:
        trade = RevisedTrade(fills, self.log.last, disputed or None)
        self._put(account, trade_id, trade)
        self._unsaved.revised.add((account.number, trade_id))
        return trade

    def _put(self, account: Account, trade_id: str, trade: RevisedTrade) -> None:
        account.revised = account.revised or {}
        if (earlier := account.revised.pop(trade_id, None)) and earlier.segment in self._revised_in_segment:
            self._revised_in_segment[earlier.segment].discard((account.number, trade_id))
        account.revised[trade_id] = trade
        self._revised_in_segment[trade.segment].add((account.number, trade_id))
        segment = self.log.segments[trade.segment]
        for fill in trade.fills.values():
            segment.latest = max(segment.latest, fill.time)
            if account.trade_count > _BUSY_FROM_TRADES:
                last_traded = self._last_traded(account)
                last_traded[fill.key] = max(trade.segment, last_traded.get(fill.key, 0))
        if trade.is_orphan(account.cutoff):
            account.orphans = account.orphans or set()
            account.orphans.add(trade_id)
        elif account.orphans:
            account.orphans.discard(trade_id)

    def _forget_revised(self, account: Account, trade_id: str) -> None:
        assert account.revised is not None
        trade = account.revised[trade_id]
        if trade.is_orphan(account.cutoff):
            # Forgetting an orphan would make the account look resolved, so it is kept for another window.
            self._store(account, trade_id, trade.fills, trade.disputed)
            return
        del account.revised[trade_id]
        self._unsaved.revised.add((account.number, trade_id))
        self._note_forgotten(account, max((fill.time for fill in trade.fills.values()), default=NEVER))

    def _note_forgotten(self, account: Account, time: int) -> None:
        account.forgotten = max(account.forgotten, time)
        self._unsaved.forgotten.add(account.number)
