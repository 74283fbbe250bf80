"""Keeps a row for every account, which joins its latest results and valuation with its header from the state topic."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from decimal import Decimal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from marginstream.book.records import OwedCalls
from marginstream.desk.api.accounts import AccountSummary, Flag, Grouping, GroupTotal, Rank, Selection
from marginstream.desk.view import history
from marginstream.desk.view.firms import EVERY_FIRM, AccountCounts, Firms
from marginstream.desk.view.ranking import Ranking, Traits
from marginstream.desk.view.summaries import SiloResult, summarise, warning_threshold
from marginstream.desk.view.totals import GroupTotals, Share
from marginstream.desk.view.valuations import as_stale, summarise_marked
from marginstream.desk.view.version_change import LastEquity, VersionSwitch, equity_on_leaving, note_switch
from marginstream.messages import UNRESOLVED, AccountId, Standing
from marginstream.methods.house_rules import NO_RULES, HouseRules
from marginstream.state.accounts import account_of
from marginstream.state.records import AccountHeader, AccountRecord

_MAY_LACK_A_CHANGE = "a rejected change that named no account may have been this one's; send a later snapshot"

_decode_result = msgspec.json.Decoder(SiloResult).decode


class AccountRow(Struct, gc=False):
    # This is the row's index in the table. It is not the number that the state topic gives the account.
    number: int
    id: AccountId
    partition: int
    # These three are keyed by silo. `messages` has the latest results whole, and is decoded only on request.
    results: dict[str, SiloResult] = {}
    messages: dict[str, bytes] = {}
    switches: dict[str, VersionSwitch] = {}
    history: bytearray = bytearray()
    # This is None while the desk has read the account's results but not yet its state.
    header: AccountHeader | None = None
    # The state topic holds a standing for a marked account, and for no other.
    stored_standing: Standing | None = None
    flags: tuple[Flag, ...] = ()
    # The latest valuation whole. It is decoded when the row is refreshed, so one that is soon replaced never is.
    valuation: bytes = b""
    last_equity: LastEquity | None = None
    # The share of its collateral at which the account is at `warning` under `rules`, whose patterns are slow to match.
    rules: HouseRules | None = None
    warning_at: Decimal | None = None
    summary: AccountSummary | None = None
    # These are the amounts that the account has added to the totals, kept so that they can be taken out again.
    shares: Sequence[Share] = ()

    @property
    def is_marked(self) -> bool:
        return self.stored_standing is not None

    @property
    def is_listed(self) -> bool:
        """A closed account is not. The row of one that has been removed stays, empty, until the desk starts again."""
        return bool(self.results) if self.header is None else not self.header.is_closed


class AccountTable:
    """A change only marks its row as changed. The row is summarised, ranked and totalled later, by `refresh`.

    That way a busy account is worked on once for many results. Every query refreshes what it needs first.
    """

    def __init__(
        self, record_of: Callable[[int, int], AccountRecord], stale_houses: Callable[[], Collection[str]]
    ) -> None:
        """`record_of` takes a partition and an account's number there. `stale_houses` gives those with silent feeds."""
        self.rows: list[AccountRow] = []
        # These are the numbers of the rows that may be missing a change that was rejected with no account.
        self.may_lack_a_change: set[int] = set()
        self._by_key: dict[bytes, AccountRow] = {}
        self._changed: set[int] = set()
        self._ranking = Ranking(stale_houses)
        self._totals = GroupTotals()
        self._snapshots_required: Mapping[int, int] = {}
        self._record_of = record_of
        self._stale_houses = stale_houses
        # The calls of the accounts that have any, by row number.
        self._calls: dict[int, OwedCalls] = {}
        # These are keyed by clearing house.
        self._rules: dict[str, HouseRules | None] = {}
        self.marked = AccountCounts()
        self.with_positions = AccountCounts()
        self.lacking_a_snapshot = AccountCounts()

    def rows_of(self, firms: Firms) -> Iterator[AccountRow]:
        return map(self.rows.__getitem__, self._ranking.belong_to(firms).nonzero()[0])

    def find(self, account: AccountId) -> AccountRow | None:
        row = self._by_key.get(account.key())
        return row if row is not None and row.is_listed else None

    def add_result(self, partition: int, key: bytes, message: bytes) -> None:
        """Takes a record of the results topic, or b"" for a tombstone. Raises ValueError if it is not a result."""
        if not message:
            # A removed account gets a tombstone in every silo at once.
            if removed := self._by_key.get(key.rpartition(b"|")[0]):
                removed.results, removed.messages, removed.switches, removed.history = {}, {}, {}, bytearray()
                self._changed.add(removed.number)
            return
        result = _decode_result(message)
        row = self._row_of(key.rpartition(b"|")[0], partition)
        # A complete UNRESOLVED result says that the account has nothing unresolved any more.
        if result.silo == UNRESOLVED and result.status == "complete":
            row.results.pop(UNRESOLVED, None)
            row.messages.pop(UNRESOLVED, None)
        else:
            note_switch(row.switches, row.results.get(result.silo), result)
            row.results[result.silo], row.messages[result.silo] = result, message
        history.append(row.history, result, row.results.values())
        self._changed.add(row.number)

    def add_valuation(self, partition: int, key: bytes, message: bytes) -> None:
        """Takes a record of the valuations topic. Raises ValueError if its key is not an account's."""
        row = self._row_of(key, partition)
        row.last_equity = equity_on_leaving(row.valuation, message) or row.last_equity
        row.valuation = message
        self._changed.add(row.number)

    def take_header(self, partition: int, header: AccountHeader) -> None:
        """Takes an account's header, each time that the state topic changes it or the account's funds."""
        row = self._find_or_add(AccountId(*header.id), partition)
        self.with_positions.add(row.id, _has_positions(header) - _has_positions(row.header))
        row.header, row.partition = header, partition
        record, was_marked = None if header.is_closed else self._record_of(partition, header.number), row.is_marked
        funds, row.flags = (record.funds, flags_of(record)) if record else (None, ())
        row.stored_standing = funds.standing if funds is not None and funds.opening != "none" else None
        self.marked.add(row.id, row.is_marked - was_marked)
        if header.calls is not None and not header.is_closed:
            self._calls[row.number] = header.calls
        else:
            self._calls.pop(row.number, None)
        self._changed.add(row.number)
        self._check_snapshot(row)

    def remove(self, partition: int, header: AccountHeader) -> None:
        """Takes the last header of an account that has been removed from the state."""
        row = self._find_or_add(AccountId(*header.id), partition)
        if row.header is not None and row.header.number == header.number:
            self.take_header(partition, replace(header, silos=(), reason=None, is_closed=True))
            row.header = None

    def require_snapshots(self, required: Mapping[int, int]) -> None:
        """Takes, by partition, the arrival time of a lost change. Each account there needs a snapshot from then on."""
        previous, self._snapshots_required = self._snapshots_required, required
        # A faulty producer may lose a change in every transaction. After the first, checking every row finds nothing.
        all_stay_affected = len(self.may_lack_a_change) == len(self.rows) and required.keys() >= previous.keys()
        if required != previous and not all_stay_affected:
            for row in self.rows:
                self._check_snapshot(row)

    def use_rules(self, house: str, rules: HouseRules | None) -> None:
        """Takes the broker's house rules for a clearing house, whose alert thresholds set the warning levels."""
        if rules != self._rules.get(house):
            self._rules[house] = rules
            self._changed.update(row.number for row in self.rows if row.id.house == house)

    def is_stale(self, row: AccountRow) -> bool:
        return row.is_marked and row.id.house in self._stale_houses()

    def refresh(self, rows_max: int | None = None) -> bool:
        """Brings changed rows up to date, by default all of them, and returns whether any are left."""
        for _ in range(len(self._changed) if rows_max is None else min(rows_max, len(self._changed))):
            self._refresh_row(self.rows[self._changed.pop()])
        return bool(self._changed)

    def summary(self, row: AccountRow) -> AccountSummary:
        if (summary := row.summary) is None or row.number in self._changed:
            self._changed.discard(row.number)
            summary = self._refresh_row(row)
        return as_stale(summary) if self.is_stale(row) else summary

    def rank_of(self, selection: Selection, firms: Firms) -> Rank:
        return selection.rank or ("shortfall" if self.marked.by_house(firms) else "use")

    def window(
        self, selection: Selection, start: int, limit: int, firms: Firms = EVERY_FIRM
    ) -> tuple[int, list[AccountRow]]:
        """Returns how many accounts match the selection, and up to `limit` of them from `start` on, worst first."""
        self.refresh()
        total, numbers = self._ranking.window(selection, self.rank_of(selection, firms), start, limit, firms)
        return total, [self.rows[number] for number in numbers]

    def selected(self, selection: Selection, firms: Firms) -> Iterator[AccountRow]:
        """Yields the rows that match the selection now, worst first."""
        self.refresh()
        return map(self.rows.__getitem__, self._ranking.selected(selection, self.rank_of(selection, firms), firms))

    def counts(self, firms: Firms) -> Counter[Traits]:
        self.refresh()
        return self._ranking.counts(firms)

    def called(self, search: str, firms: Firms) -> list[tuple[AccountId, OwedCalls]]:
        """Returns the accounts that fit the search and have calls, or could not be valued at the close."""
        fits = self._ranking.matches(search) & self._ranking.belong_to(firms)
        return [(self.rows[number].id, owed) for number, owed in self._calls.items() if fits[number]]

    def totals(self, by: Grouping, start: int, limit: int, firms: Firms = EVERY_FIRM) -> tuple[int, list[GroupTotal]]:
        self.refresh()
        count, totals = self._totals.window(by, start, limit, firms)
        stale = self._stale_houses()
        return count, [replace(total, stale=total.marked) if total.house in stale else total for total in totals]

    def _check_snapshot(self, row: AccountRow) -> None:
        """Notes whether the account has had a snapshot since its partition's lost change, if there is one."""
        required, header = self._snapshots_required.get(row.partition), row.header
        affected = required is not None and header is not None and (header.cutoff is None or header.cutoff < required)
        # No change can reach an account that release 0.1.0 stored under a name that is not canonical.
        affected = affected and row.is_listed and AccountId.checked(*row.id) == row.id
        if affected != (row.number in self.may_lack_a_change):
            self.may_lack_a_change ^= {row.number}
            self.lacking_a_snapshot.add(row.id, 1 if affected else -1)
            self._changed.add(row.number)

    def _row_of(self, key: bytes, partition: int) -> AccountRow:
        if (row := self._by_key.get(key)) is not None:
            return row
        if (account := AccountId.from_key(key)) is None:
            raise ValueError("its key names no account")
        return self._find_or_add(account, partition)

    def _find_or_add(self, account: AccountId, partition: int) -> AccountRow:
        if (row := self._by_key.get(key := account.key())) is not None:
            return row
        row = self._by_key[key] = AccountRow(len(self.rows), account, partition)
        self.rows.append(row)
        self._ranking.add(account)
        if account.customer and not self._totals.is_omnibus(account):
            # Its first customer makes an account an omnibus account, whose own positions then count in its total.
            self._totals.note_omnibus(account)
            if omnibus := self.find(account._replace(customer="")):
                self._changed.add(omnibus.number)
        return row

    def _refresh_row(self, row: AccountRow) -> AccountSummary:
        if (rules := self._rules.get(row.id.house) or NO_RULES) is not row.rules:
            row.rules, row.warning_at = rules, warning_threshold(rules, row.id)
        header, threshold = row.header, row.warning_at
        results = list(row.results.values())
        if header is None:
            collateral = None
            reason: str | None = "the desk has its results, but not yet its positions"
        else:
            collateral, reason = header.collateral, header.reason
            # A silo that has gone flat keeps its result of 0, but has no part in a total.
            results = [result for result in results if _is_held(row, result) or reason]
            results += [_placeholder(silo) for silo in header.silos if silo not in row.results]
            if row.number in self.may_lack_a_change:
                reason = with_lost_change(reason)
            if header.raised:
                # The account stays at `warning` until its alert clears, which is some way below the threshold.
                threshold = Decimal(0)
        if row.stored_standing is None:
            summary = summarise(row.id, results, collateral, reason, threshold, _version_used(row))
        else:
            summary = summarise_marked(
                row.id, results, row.valuation, row.stored_standing, reason, threshold, _version_used(row)
            )
        row.summary = summary
        expiring = header.expiring if header else ()
        traits = Traits(summary.house, summary.standing, summary.marked, summary.loss_cut, row.flags, expiring)
        # Ties go by the account's place in the state, which is the same on every desk.
        tie = header.number + row.partition / 2**16 if header else 2**36 + row.number
        self._ranking.update(row.number, summary, traits if row.is_listed else None, tie)
        self._totals.subtract(row.shares)
        row.shares = self._totals.add(row.id, results, summary) if row.is_listed else ()
        return summary


def with_lost_change(reason: str | None) -> str:
    """Adds to the reason why an account is incomplete, if it has one, that it may be missing a lost change."""
    return f"{reason}; {_MAY_LACK_A_CHANGE}" if reason else _MAY_LACK_A_CHANGE


def flags_of(record: AccountRecord) -> tuple[Flag, ...]:
    header = record.header
    raised: dict[Flag, object] = {
        "breaks": header.breaks and header.breaks.uncleared,
        "no_snapshot_or_collateral": header.cutoff is None and account_of(record).lacks_snapshot_and_collateral,
        "expiring": header.expiring,
        "expired": any(reason.code == "expired_instrument" for reason in header.coded_reasons),
    }
    return tuple([flag for flag, is_raised in raised.items() if is_raised])


def _has_positions(header: AccountHeader | None) -> bool:
    # Positions that cannot be priced are in no silo, but they give the account a reason for being incomplete.
    return header is not None and bool(header.silos or header.reason)


def _is_held(row: AccountRow, result: SiloResult) -> bool:
    """Whether the account still has positions in the result's silo."""
    return result.requirement != 0 or (row.header is not None and result.silo in row.header.silos)


def _version_used(row: AccountRow) -> str | None:
    """Returns the oldest version behind the silos that the account holds, or for a flat account the latest version."""
    results = [result for result in row.results.values() if result.parameters]
    results.sort(key=lambda result: result.parameters_offset or 0)
    if held := [result for result in results if _is_held(row, result)]:
        return held[0].parameters
    return results[-1].parameters if results else None


def _placeholder(silo: str) -> SiloResult:
    """Stands in for a result that the state topic promises, and that the desk has not read yet."""
    return SiloResult(silo, None, "incomplete", None, reason=f"the desk has read no result for {silo}")
