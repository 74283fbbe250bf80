"""Puts the lines of a file through a book, as a worker puts the records of its topics."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import NamedTuple

from marginstream.book import Book, Report
from marginstream.book.expiries import check_expiry
from marginstream.book.records import Closing
from marginstream.formats.change_lines import feed_type, find_feed_type, find_order_type
from marginstream.messages import (
    AccountId,
    Change,
    Close,
    Expiry,
    Order,
    OrderEnd,
    Price,
    Refusal,
    Restriction,
    Valuation,
    decode_change,
    decode_control,
    decode_price,
)
from marginstream.messages.times import datetime_of, microseconds
from marginstream.methods import Version
from marginstream.parameters.checks.expiries import warn_until
from marginstream.parameters.checks.freshness import prices_stale_at, session_end
from marginstream.state.lost_changes import LostChanges
from marginstream.state.records import StateSummary

# A file has no arrival times. Its prices, controls and orders are taken to arrive this long after today or the set's
# business date, whichever is later, so that one with a mistyped year cannot keep all the others out.
ARRIVAL_AHEAD = timedelta(weeks=1)
# The clock of a file that has had no line yet.
_START = datetime.fromtimestamp(0, UTC)

# A message, with its line number in the file.
Line = tuple[int, bytes]


class Fault(NamedTuple):
    summary: str
    details: list[str]


def can_go_stale(version: Version) -> bool:
    """A file often has only a few prices, so they go stale only if the house rules say when."""
    return version.rules is not None and version.rules.stale_after_seconds is not None


class Replay:
    """Takes many lines between reports. That gives the last results, but not every alert and call on the way.

    It decides no orders, since no result depends on one.
    """

    def __init__(self, version: Version, now: datetime) -> None:
        self.has_prices_or_controls = False
        self._book = Book(
            partition=0, every_house=version, valuations_per_second=0, session_end=session_end, warn_until=warn_until
        )
        self._version = version
        self._clock = _START
        business_date = datetime.fromisoformat(version.parameters.business_date).replace(tzinfo=UTC)
        self._arrival = max(now, business_date) + ARRIVAL_AHEAD
        self._valuations: dict[AccountId, Valuation] = {}
        # By business date, the line of each close that the parameter set is not the closing set of.
        self._waiting: dict[str, int] = {}

    def take(self, lines: Sequence[Line]) -> dict[Line, Refusal]:
        """Applies the lines in order, and returns those that were refused."""
        if not find_feed_type(_joined(lines)):
            return self._take_changes(lines)
        refusals: dict[Line, Refusal] = {}
        for kind, alike in groupby(lines, lambda line: feed_type(line[1])):
            if kind is None:
                refusals |= self._take_changes(list(alike))
                continue
            self.has_prices_or_controls = True
            for number, payload in alike:
                try:
                    if kind == "price":
                        self._take_price(decode_price(payload), number)
                    else:
                        self._take_control(decode_control(payload), number)
                except Refusal as refusal:
                    refusals[number, payload] = refusal
        return refusals

    def report(self, now: datetime) -> Report:
        report = self._book.report(now)
        self._book.unsaved.clear()
        for valuation in report.valuations:
            self._valuations[valuation.account_id()] = valuation
        return report

    def finish(self) -> Iterator[Fault]:
        """Values the accounts at the last prices, and yields what is not well with the closes and the valuations."""
        for _ in self._settle():
            pass
        self._book.catch_up(publish_moved=True)
        self.report(self._clock)
        houses, version = self._book.houses.values(), self._version
        is_of = f"{'an intraday' if version.intraday_silos else 'the'} set of {version.parameters.business_date}"
        faults = {
            "clearing houses that have prices, a close or a restriction but no account": [
                f"{house.name}: check `house`" for house in houses if self._book.accounts and not house.accounts
            ],
            "closes that still wait for their parameter set": [
                f"line {line}: it needs the closing set of {day}, and this is {is_of}"
                for day, line in self._waiting.items()
            ],
            "accounts that could not be valued in full at the close": [
                f"{account.key.decode()}: {account.calls.doubt}"
                for house in houses
                for account in house.calls.called.values()
                if account.calls and account.calls.doubt
            ],
            "last valuations incomplete or stale": [
                f"{one.account_id().key().decode()}: {one.reason}"
                for one in self.last_valuations()
                if one.status != "complete"
            ],
        }
        return (Fault(summary, details) for summary, details in faults.items() if details)

    def last_valuations(self) -> list[Valuation]:
        return [self._valuations[name] for name in sorted(self._valuations)]

    def _settle(self) -> Iterator[Report]:
        """Does all that the lines so far and the clock have made due."""
        book = self._book
        for name, house in book.houses.items() if can_go_stale(self._version) else ():
            if marks := house.marked.marks:
                last_price = None if marks.latest_time is None else datetime_of(marks.latest_time)
                marks.is_stale = self._clock > prices_stale_at(name, self._version, last_price)
        while True:
            book.advance(self._clock)
            book.catch_up()
            # Results alone may wait, since no alert, call or valuation follows from them.
            if book.has_report or any(house.to_recheck or house.orders.answers for house in book.houses.values()):
                yield self.report(self._clock)
            if not book.is_behind:
                return

    def _take_changes(self, lines: Sequence[Line]) -> dict[Line, Refusal]:
        if not find_order_type(_joined(lines)):
            return self._apply(lines)
        others, refusals = [], {}
        for line in lines:
            if (order := _order_in(line[1])) is None:
                others.append(line)
            elif order.time > self._arrival:
                refusals[line] = _too_far_ahead(order.account_id().key())
            else:
                self._book.open(order.account_id())
        return refusals | self._apply(others)

    def _apply(self, lines: Sequence[Line]) -> dict[Line, Refusal]:
        outcomes = self._book.take_all((None, payload, number - 1, None) for number, payload in lines)
        return {line: outcome for line, outcome in zip(lines, outcomes, strict=True) if isinstance(outcome, Refusal)}

    def _take_price(self, price: Price, line: int) -> None:
        self._check_time(price)
        marks = self._book.house(price.house).marked.marks
        assert marks is not None
        marks.take(price, microseconds(self._arrival))
        marks.offset = line - 1

    def _take_control(self, control: Close | Expiry | Restriction, line: int) -> None:
        self._check_time(control)
        house = self._book.house(control.house)
        self._book.restrictions.offset = line - 1
        if isinstance(control, Restriction):
            self._book.restrictions.take(control)
            return
        if isinstance(control, Expiry):
            check_expiry(control, self._version.parameters)
            self._book.expire(control, line - 1)
            self._book.settle()
            self._book.remargin(sys.maxsize)
            return
        self._book.close(control)
        if house.calls.is_waiting and not Closing(control).accepts(self._version):
            self._waiting.setdefault(control.day, line)

    def _check_time(self, message: Price | Close | Expiry | Restriction) -> None:
        if message.time > self._arrival:
            raise _too_far_ahead()


class LineByLine(Replay):
    """Takes one line at a time, by a clock that is the latest `time` of the lines accepted so far."""

    def __init__(self, version: Version, now: datetime) -> None:
        super().__init__(version, now)
        self._lost_changes = LostChanges(self._book, StateSummary())

    def follow(self, lines: Sequence[Line], refusals: dict[Line, Refusal]) -> Iterator[Report]:
        """It must be told which lines will be refused, because the clock moves on before a line is applied.

        That is how a call that is paid late is overdue first, as it would be under a worker. It adds to `refusals` the
        orders that are too old to be answered.
        """
        for line in lines:
            if line not in refusals:
                message = _decoded(line[1])
                if message.time > self._clock or message.house not in self._book.houses:
                    self._clock = max(self._clock, message.time)
                    self._book.house(message.house)
                    yield from self._settle()
            refusals |= self.take([line])
            yield from self._settle()

    def _take_changes(self, lines: Sequence[Line]) -> dict[Line, Refusal]:
        (line,), book, lost = lines, self._book, self._lost_changes
        if (order := _order_in(line[1])) is not None:
            if order.time > self._arrival:
                return {line: _too_far_ahead(order.account_id().key())}
            book.house(order.house).orders.lost_change_arrival = lost.snapshots_needed_from
        refusals = self._apply(lines)
        arrival_ms = microseconds(self._clock) // 1000
        lost.note_rejects(refusal.reject("", 0, line[0] - 1, line[1], arrival_ms) for refusal in refusals.values())
        lost.note_snapshots(book.unsaved.headers)
        book.unsaved.headers.clear()
        return refusals


def _order_in(payload: bytes) -> Order | OrderEnd | None:
    """Returns None for an order that cannot be read too, since that goes to the book to be rejected."""
    with suppress(Refusal):
        if find_order_type(payload) and isinstance(change := decode_change(payload), Order | OrderEnd):
            return change
    return None


def _too_far_ahead(account: bytes | None = None) -> Refusal:
    refusal = Refusal("invalid", "`time` is more than a week after both today and the parameters' business date")
    refusal.account = account
    return refusal


def _joined(lines: Sequence[Line]) -> bytes:
    return b"\n".join([payload for _, payload in lines])


def _decoded(payload: bytes) -> Change | Price | Close | Expiry | Restriction:
    if kind := feed_type(payload):
        return decode_price(payload) if kind == "price" else decode_control(payload)
    return decode_change(payload)
