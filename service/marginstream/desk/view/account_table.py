"""Every account, with its last results and what the state topic says of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal

import msgspec
from msgspec import Struct

from marginstream.desk.api.accounts import AccountSummary, Grouping, GroupTotal, Selection, StandingCounts
from marginstream.desk.view import history
from marginstream.desk.view.ranking import Ranking
from marginstream.desk.view.summaries import Figure, summarise
from marginstream.desk.view.totals import Share, Sums
from marginstream.desk.view.version_change import Step
from marginstream.messages import UNRESOLVED, AccountId
from marginstream.methods.house_rules import NO_RULES, HouseRules
from marginstream.state.records import Head

MAY_LACK_A_CHANGE = "a rejected change that named no account may have been this one's; send a later snapshot"

_decode_figure = msgspec.json.Decoder(Figure).decode


class Row(Struct, gc=False):
    number: int
    name: AccountId
    # By silo: what is read of the last result, and all of it as it came.
    figures: dict[str, Figure]
    messages: dict[str, bytes]
    steps: dict[str, Step]
    history: bytearray
    partition: int
    head: Head | None = None
    summary: AccountSummary | None = None
    shares: Sequence[Share] = ()


class AccountTable:
    """A row that changes is only noted. It is summed and ranked when there is time, or when a question needs it."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._by_key: dict[bytes, Row] = {}
        self._changed: set[int] = set()
        self._ranking = Ranking()
        self._sums = Sums()
        self._warn_at: dict[str, Decimal | None] = {}
        # The numbers of the rows that may be missing a lost change.
        self.may_lack_a_change: set[int] = set()
        self._snapshots_needed: Mapping[int, int] = {}
        # By house, how many accounts are not flat.
        self._not_flat = Counter[str]()

    def has_positions(self, house: str) -> bool:
        return self._not_flat[house] > 0

    def find(self, name: AccountId) -> Row | None:
        return self._by_key.get(name.key())

    def take_result(self, partition: int, key: bytes, message: bytes) -> None:
        """Raises ValueError for what is no result."""
        figure = _decode_figure(message)
        account_key = key.rpartition(b"|")[0]
        if (row := self._by_key.get(account_key)) is None:
            if (name := AccountId.from_key(account_key)) is None:
                raise ValueError("its key names no account")
            row = self._row(name, partition)
        if figure.silo == UNRESOLVED and figure.status == "complete":
            row.figures.pop(UNRESOLVED, None)
            row.messages.pop(UNRESOLVED, None)
        else:
            _note_step(row, figure)
            row.figures[figure.silo], row.messages[figure.silo] = figure, message
        history.record(row.history, figure, row.figures.values())
        self._changed.add(row.number)

    def take_head(self, partition: int, head: Head) -> None:
        row = self._row(AccountId(*head.id), partition)
        self._not_flat[row.name.house] += _is_not_flat(head) - _is_not_flat(row.head)
        row.head, row.partition = head, partition
        self._changed.add(row.number)
        self._check_snapshot(row)

    def need_snapshots(self, needed: Mapping[int, int]) -> None:
        """By partition, the arrival of a lost change that its accounts may be missing until they have snapshots."""
        was, self._snapshots_needed = self._snapshots_needed, needed
        # A faulty producer may lose a change in every transaction, and all rows are in doubt after the first.
        all_stay_in_doubt = len(self.may_lack_a_change) == len(self.rows) and needed.keys() >= was.keys()
        if needed != was and not all_stay_in_doubt:
            for row in self.rows:
                self._check_snapshot(row)

    def use_rules(self, house: str, rules: HouseRules | None) -> None:
        if (warn_at := lowest_threshold(rules)) != self._warn_at.get(house, _WARN_AT):
            self._warn_at[house] = warn_at
            self._changed.update(range(len(self.rows)))

    def refresh(self, most: int | None = None) -> bool:
        """Whether changed rows remain."""
        for _ in range(len(self._changed) if most is None else min(most, len(self._changed))):
            self._refresh(self.rows[self._changed.pop()])
        return bool(self._changed)

    def summary(self, row: Row) -> AccountSummary:
        if row.summary is None or row.number in self._changed:
            self._changed.discard(row.number)
            return self._refresh(row)
        return row.summary

    def window(self, selection: Selection, start: int, limit: int) -> tuple[int, list[AccountSummary]]:
        self.refresh()
        total, numbers = self._ranking.window(selection, start, limit)
        return total, [self.summary(self.rows[number]) for number in numbers]

    def counts(self) -> StandingCounts:
        self.refresh()
        return self._ranking.counts()

    def totals(self, by: Grouping, start: int, limit: int) -> tuple[int, list[GroupTotal]]:
        self.refresh()
        return self._sums.window(by, start, limit)

    def _check_snapshot(self, row: Row) -> None:
        needed, head = self._snapshots_needed.get(row.partition), row.head
        in_doubt = needed is not None and head is not None and (head.cutoff is None or head.cutoff < needed)
        # No change can reach an account that release 0.1.0 stored under a name that is not canonical.
        in_doubt = in_doubt and AccountId.checked(*row.name) == row.name
        if in_doubt != (row.number in self.may_lack_a_change):
            self.may_lack_a_change ^= {row.number}
            self._changed.add(row.number)

    def _row(self, name: AccountId, partition: int) -> Row:
        if (row := self._by_key.get(key := name.key())) is not None:
            return row
        row = self._by_key[key] = Row(len(self.rows), name, {}, {}, {}, bytearray(), partition)
        self.rows.append(row)
        self._ranking.add(name)
        if name.customer and not self._sums.is_omnibus(name):
            self._sums.note_omnibus(name)
            if own := self.find(name._replace(customer="")):
                self._changed.add(own.number)
        return row

    def _refresh(self, row: Row) -> AccountSummary:
        head, warn_at = row.head, self._warn_at.get(row.name.house, _WARN_AT)
        figures = list(row.figures.values())
        if head is None:
            posted = None
            doubt: str | None = "the desk has its results, but not yet its positions"
        else:
            posted, doubt = head.collateral, head.reason
            # A silo that has gone flat keeps its result of 0, but has no part in a total.
            figures = [one for one in figures if one.requirement != 0 or one.silo in head.silos or doubt]
            figures += [_unread(silo) for silo in head.silos if silo not in row.figures]
            if row.number in self.may_lack_a_change:
                doubt = "; ".join(filter(None, (doubt, MAY_LACK_A_CHANGE)))
            if head.raised:
                # Until its alert clears.
                warn_at = Decimal(0)
        row.summary = summary = summarise(row.name, figures, posted, doubt, warn_at, _computed_under(row))
        self._ranking.place(row.number, summary)
        self._sums.take_out(row.shares)
        row.shares = self._sums.put_in(row.name, figures, summary.status != "complete")
        return summary


def lowest_threshold(rules: HouseRules | None) -> Decimal | None:
    return min((rules or NO_RULES).alert_at, default=None)


def _is_not_flat(head: Head | None) -> bool:
    """Positions that cannot be priced are in no silo, and give the account a reason."""
    return head is not None and bool(head.silos or head.reason)


def _computed_under(row: Row) -> str | None:
    """The oldest version among the results of the silos that the account holds, or else that of its last result."""
    figures = [one for one in row.figures.values() if one.parameters]
    held = [one for one in figures if one.requirement != 0 or (row.head and one.silo in row.head.silos)]
    if not figures:
        return None
    return (min if held else max)(held or figures, key=lambda one: one.parameters_offset or 0).parameters


def _note_step(row: Row, figure: Figure) -> None:
    last = row.figures.get(figure.silo)
    if figure.silo == UNRESOLVED or (last and last.parameters_offset == figure.parameters_offset):
        return
    if last and last.requirement == 0:
        last = None
    if last or figure.cause == "parameters":
        row.steps[figure.silo] = Step(last, figure)


def _unread(silo: str) -> Figure:
    return Figure(silo, None, "incomplete", None, reason=f"the desk has read no result for {silo}")


_WARN_AT = lowest_threshold(None)
