"""Lists an account's working orders, and the refusals that its worker still remembers."""

import heapq

from marginstream.book.orders.records import OrderRecord
from marginstream.book.positions import GROSS_BY_KIND
from marginstream.desk.api.orders import OrderTerms, RefusedOrder, WorkingOrder
from marginstream.desk.view.portfolios import PartitionState
from marginstream.messages import Identifier, Instrument
from marginstream.messages.money import from_billionths
from marginstream.messages.times import NEVER, datetime_of


class AccountOrderLists:
    """Each list comes with the number of orders that it would have without the limit."""

    def __init__(self, state: PartitionState, number: int) -> None:
        account = state.accounts[number]
        self._state, self._house, self._working = state, account.header.id[0], state.working(number)
        self._records = {} if account.orders is None else account.orders.records

    def working(self, limit: int) -> tuple[int, list[WorkingOrder]]:
        records = ((order_id, record) for order_id in self._working if (record := self._records[order_id]))
        first = heapq.nlargest(limit, records, key=lambda pair: (*_urgency(pair[1]), pair[0]))
        return len(self._working), [self._working_order(*pair) for pair in first]

    def refused(self, limit: int) -> tuple[int, list[RefusedOrder]]:
        found = [
            (one, order_id, one.answer.reason)
            for order_id, record in self._records.items()
            for one in (record.revisions if record else ())
            if one.answer.reason
        ]
        return len(found), [
            RefusedOrder(
                order_id,
                one.revision,
                datetime_of(one.time),
                self._terms(one.key, one.quantity, one.price),
                reason,
                one.answer.detail,
                one.is_placed,
            )
            for one, order_id, reason in heapq.nlargest(limit, found, key=lambda each: (each[0].time, each[1]))
        ]

    def _working_order(self, order_id: str, record: OrderRecord) -> WorkingOrder:
        latest = max(record.in_force or record.revisions, key=lambda one: one.revision, default=None)
        is_placed, expires = latest is not None and latest.is_placed, record.expires
        return WorkingOrder(
            order_id,
            None if latest is None else latest.revision,
            None if latest is None else datetime_of(latest.time),
            "unreadable"
            if record.is_unreadable
            else "ended"
            if record.ended
            else "placed"
            if is_placed
            else "accepted",
            record.is_outlived,
            None if expires is None else datetime_of(expires),
            sum(record.filled.values()),
            [self._terms(*lots) for lots in self._working[order_id]],
        )

    def _terms(self, key: int, quantity: int, price: int | None) -> OrderTerms:
        contract, kind, identifiers = self._state.named(self._house, key)
        description = None if isinstance(contract, str) else contract.description()
        limit = None if price is None else from_billionths(price)
        return OrderTerms(_as_sent((*identifiers, contract)[0]), description, GROSS_BY_KIND.get(kind), quantity, limit)


def _urgency(record: OrderRecord) -> tuple[bool, bool, int]:
    return record.is_unreadable, record.is_outlived, record.revisions[-1].time if record.revisions else NEVER


def _as_sent(identifier: Identifier) -> Instrument:
    return identifier if isinstance(identifier, str) else identifier.description()
