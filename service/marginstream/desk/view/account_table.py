"""Keeps a row for every account, which joins its latest results and valuation with its record in the state.

There may be millions, so a row is no object. It is a place in some columns, and its figures are packed into bytes.
"""

from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from marginstream.book.records import OwedCalls
from marginstream.desk.api.accounts import AccountSummary, Grouping, GroupTotal, Rank, Selection
from marginstream.desk.view import history
from marginstream.desk.view.account_row import AccountRow, stored_standing
from marginstream.desk.view.figures import Figures
from marginstream.desk.view.firms import EVERY_FIRM, AccountCounts, Firms
from marginstream.desk.view.packed import PackedRecords
from marginstream.desk.view.ranking import Ranking, Traits
from marginstream.desk.view.summaries import SiloResult, warning_threshold
from marginstream.desk.view.totals import GroupTotals
from marginstream.desk.view.valuations import as_stale
from marginstream.messages import AccountId, MarginResult, Valuation, decode_result, decode_valuation
from marginstream.methods.house_rules import HouseRules
from marginstream.state.records import AccountHeader, AccountRecord

# A query first refreshes up to this many rows. With more than that to do, it would hold up every other request.
REFRESHED_FOR_A_QUERY_MAX = 5_000

_NOT_IN_STATE = -1
_EARLIEST, _LATEST = -(2**63), 2**63 - 1


class AccountTable:
    """A change only marks its row as changed. The row is ranked and totalled later, by `refresh`.

    That way a busy account is worked on once for many results. Every query refreshes the rows first, unless the table
    `is_behind`.
    """

    def __init__(
        self, record_of: Callable[[int, int], AccountRecord], stale_houses: Callable[[], Collection[str]]
    ) -> None:
        """`record_of` takes a partition and an account's number there. `stale_houses` gives those with silent feeds."""
        # These are the numbers of the rows that may be missing a change that was rejected with no account.
        self.may_lack_a_change: set[int] = set()
        self.marked = AccountCounts()
        self.with_positions = AccountCounts()
        self.lacking_a_snapshot = AccountCounts()
        # This is true while the desk is starting, if it has left the earlier results unread.
        self.may_lack_results = False
        self._numbers: dict[bytes, int] = {}
        # These are the columns. The cut-off is _LATEST for an account that needs no snapshot, such as a closed one.
        self._keys: list[bytes] = []
        self._partitions, self._state_numbers, self._cutoffs = array("i"), array("q"), array("q")
        self._is_marked, self._has_positions = bytearray(), bytearray()
        self._figures = PackedRecords(Figures)
        # The calls of the accounts that have any, by row number.
        self._calls: dict[int, OwedCalls] = {}
        self._changed: set[int] = set()
        self._ranking = Ranking(stale_houses)
        self._totals = GroupTotals()
        self._snapshots_required: Mapping[int, int] = {}
        self._rules: dict[str, HouseRules | None] = {}
        self._rules_number = 0
        self._record_of = record_of
        self._stale_houses = stale_houses

    @property
    def is_behind(self) -> bool:
        """Whether so many rows have changed that the order, the counts and the totals are out of date."""
        return len(self._changed) > REFRESHED_FOR_A_QUERY_MAX

    def row(self, number: int) -> AccountRow:
        partition, in_state = self._partitions[number], self._state_numbers[number]
        record = None if in_state == _NOT_IN_STATE else self._record_of(partition, in_state)
        return AccountRow(number, self._id(number), partition, record, self._figures.peek(number))

    def rows_of(self, firms: Firms) -> Iterator[AccountRow]:
        return map(self.row, map(int, self._ranking.belong_to(firms).nonzero()[0]))

    def numbers_by_partition(self) -> "array[int]":
        return array("q", np.argsort(np.array(self._partitions), kind="stable").tobytes())

    def find(self, account: AccountId) -> AccountRow | None:
        number = self._numbers.get(account.key())
        return row if number is not None and (row := self.row(number)).is_listed else None

    def add_result(self, partition: int, key: bytes, message: bytes) -> None:
        """Takes a record of the results topic, or b"" for a tombstone. Raises ValueError if it is not a result."""
        account_key = key.rpartition(b"|")[0]
        if message:
            result = decode_result(message)
            self.take_result(self._number_of(account_key, partition), result)
        elif (number := self._numbers.get(account_key)) is not None:
            # A removed account gets a tombstone in every silo at once.
            self._to_change(number).forget_results()

    def add_valuation(self, partition: int, key: bytes, message: bytes) -> None:
        """Takes a record of the valuations topic. After one that is no valuation, the account has none."""
        number, valuation = self._number_of(key, partition), None
        with suppress(ValueError, ArithmeticError, RecursionError):
            valuation = decode_valuation(message)
        self.take_valuation(number, valuation)

    def take_result(self, number: int, result: MarginResult, *, is_own: bool = False) -> None:
        figures = self._to_change(number)
        if (is_own or self.may_lack_results) and result.silo not in figures.results:
            # The totals so far have left out whatever the account owed in this silo.
            figures.history = b""
        figures.take_result(result, history.points_max(len(self._keys)))

    def take_valuation(self, number: int, valuation: Valuation | None, *, is_own: bool = False) -> None:
        self._to_change(number).take_valuation(valuation, is_own=is_own)

    def take_header(self, partition: int, header: AccountHeader) -> None:
        """Takes an account's header, each time that the state topic changes it or the account's funds."""
        account = AccountId(*header.id)
        number = self._find_or_add(account, partition)
        self._partitions[number] = partition
        self._take_record(number, account, self._record_of(partition, header.number))

    def remove(self, partition: int, header: AccountHeader) -> None:
        """Takes the last header of an account that has been removed from the state."""
        account = AccountId(*header.id)
        if self._state_numbers[number := self._find_or_add(account, partition)] == header.number:
            self._take_record(number, account, None)

    def require_snapshots(self, required: Mapping[int, int]) -> None:
        """Takes, by partition, the arrival time of a lost change. Each account there needs a snapshot from then on."""
        previous, self._snapshots_required = self._snapshots_required, required
        if required == previous:
            return
        # A faulty producer may lose a change in every transaction, so only the rows that this affects are looked at.
        partitions, cutoffs = np.array(self._partitions), np.array(self._cutoffs)
        before, now = (
            cutoffs < np.array([one.get(at, _EARLIEST) for at in range(partitions.max(initial=0) + 1)])[partitions]
            for one in (previous, required)
        )
        for number in np.flatnonzero(before != now).tolist():
            self._check_snapshot(number, self._id(number))

    def use_rules(self, house: str, rules: HouseRules | None) -> None:
        """Takes the broker's house rules for a clearing house, whose alert thresholds set the warning levels."""
        if rules != self._rules.get(house):
            self._rules[house] = rules
            self._rules_number += 1
            self._changed.update(self._numbers.values())

    def is_stale(self, row: AccountRow) -> bool:
        return row.is_marked and row.id.house in self._stale_houses()

    def refresh(self, rows_max: int) -> bool:
        """Brings changed rows up to date, and returns whether any are left."""
        for _ in range(min(rows_max, len(self._changed))):
            self._refresh_row(self._changed.pop())
        if not self._changed:
            # A set keeps its size as it is emptied, unless it is cleared.
            self._changed.clear()
        return bool(self._changed)

    def summary(self, row: AccountRow) -> AccountSummary:
        summary, _ = self._summarise(row)
        return as_stale(summary) if self.is_stale(row) else summary

    def rank_of(self, selection: Selection, firms: Firms) -> Rank:
        return selection.rank or ("shortfall" if self.marked.by_house(firms) else "use")

    def window(
        self, selection: Selection, start: int, limit: int, firms: Firms = EVERY_FIRM
    ) -> tuple[int, list[AccountRow]]:
        """Returns how many accounts match the selection, and up to `limit` of them from `start` on, worst first."""
        self._refresh_for_query()
        total, numbers = self._ranking.window(selection, self.rank_of(selection, firms), start, limit, firms)
        return total, list(map(self.row, numbers))

    def selected(self, selection: Selection, firms: Firms) -> Iterator[AccountRow]:
        """Yields the rows that match the selection now, worst first, each as it is when its turn comes."""
        self._refresh_for_query()
        return map(self.row, map(int, self._ranking.selected(selection, self.rank_of(selection, firms), firms)))

    def counts(self, firms: Firms) -> Counter[Traits]:
        self._refresh_for_query()
        return self._ranking.counts(firms)

    def called(self, search: str, firms: Firms) -> list[tuple[AccountId, OwedCalls]]:
        """Returns the accounts that fit the search and have calls, or could not be valued at the close, by name."""
        fits = self._ranking.matches(search) & self._ranking.belong_to(firms)
        numbers = sorted((number for number in self._calls if fits[number]), key=self._keys.__getitem__)
        return [(self._id(number), self._calls[number]) for number in numbers]

    def totals(self, by: Grouping, start: int, limit: int, firms: Firms = EVERY_FIRM) -> tuple[int, list[GroupTotal]]:
        self._refresh_for_query()
        count, totals = self._totals.window(by, start, limit, firms)
        stale = self._stale_houses()
        return count, [replace(total, stale=total.marked) if total.house in stale else total for total in totals]

    def _refresh_for_query(self) -> None:
        if not self.is_behind:
            self.refresh(REFRESHED_FOR_A_QUERY_MAX)

    def _id(self, number: int) -> AccountId:
        return AccountId.split(self._keys[number].decode())

    def _to_change(self, number: int) -> Figures:
        self._changed.add(number)
        self._figures.pack()
        return self._figures[number]

    def _take_record(self, number: int, account: AccountId, record: AccountRecord | None) -> None:
        header = record.header if record and not record.header.is_closed else None
        # Positions that cannot be priced are in no silo, but they give the account a reason for being incomplete.
        has_positions, is_marked = bool(header and (header.silos or header.reason)), stored_standing(record) is not None
        self.with_positions.add(account, has_positions - self._has_positions[number])
        self.marked.add(account, is_marked - self._is_marked[number])
        self._has_positions[number], self._is_marked[number] = has_positions, is_marked
        self._state_numbers[number] = record.header.number if record else _NOT_IN_STATE
        self._cutoffs[number] = _LATEST if header is None else _EARLIEST if header.cutoff is None else header.cutoff
        if header and header.calls is not None:
            self._calls[number] = header.calls
        else:
            self._calls.pop(number, None)
        self._changed.add(number)
        self._check_snapshot(number, account)

    def _check_snapshot(self, number: int, account: AccountId) -> None:
        """Notes whether the account has had a snapshot since its partition's lost change, if there is one."""
        affected = self._cutoffs[number] < self._snapshots_required.get(self._partitions[number], _EARLIEST)
        # No change can reach an account that release 0.1.0 stored under a name that is not canonical.
        affected = affected and AccountId.checked(*account) == account
        if affected != (number in self.may_lack_a_change):
            self.may_lack_a_change ^= {number}
            self.lacking_a_snapshot.add(account, 1 if affected else -1)
            self._changed.add(number)

    def _number_of(self, key: bytes, partition: int) -> int:
        if (number := self._numbers.get(key)) is not None:
            return number
        if (account := AccountId.from_key(key)) is None:
            raise ValueError("its key names no account")
        return self._find_or_add(account, partition)

    def _find_or_add(self, account: AccountId, partition: int) -> int:
        if (number := self._numbers.get(key := account.key())) is not None:
            return number
        number = self._numbers[key] = len(self._keys)
        self._keys.append(key)
        self._partitions.append(partition)
        self._state_numbers.append(_NOT_IN_STATE)
        self._cutoffs.append(_LATEST)
        self._is_marked.append(False)
        self._has_positions.append(False)
        self._figures.pack()
        self._figures[number] = Figures()
        self._ranking.add(account)
        if account.customer and not self._totals.is_omnibus(account):
            # Its first customer makes an account an omnibus account, whose own positions then count in its total.
            self._totals.note_omnibus(account)
            if (omnibus := self._numbers.get(account._replace(customer="").key())) is not None:
                self._changed.add(omnibus)
        return number

    def _summarise(self, row: AccountRow) -> tuple[AccountSummary, list[SiloResult]]:
        figures = row.figures
        if figures.rules_number != self._rules_number:
            figures.warning_at = warning_threshold(self._rules.get(row.id.house), row.id)
            figures.rules_number = self._rules_number
        return row.summarise(figures.warning_at, may_lack_a_change=row.number in self.may_lack_a_change)

    def _refresh_row(self, number: int) -> None:
        self._figures.pack()
        figures, row = self._figures[number], self.row(number)
        (summary, results), header, is_listed = self._summarise(row), row.header, row.is_listed
        expiring = header.expiring if header else ()
        traits = Traits(summary.house, summary.standing, summary.marked, summary.loss_cut, row.flags, expiring)
        # Ties go by the account's place in the state, which is the same on every desk.
        tie = header.number + row.partition / 2**16 if header else 2**36 + number
        self._ranking.update(number, summary, traits if is_listed else None, tie)
        self._totals.subtract(figures.shares)
        figures.shares = self._totals.add(row.id, results, summary) if is_listed else ()
