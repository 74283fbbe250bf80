"""Judges every message about a margin call, and that none is missing."""

from collections import defaultdict
from datetime import datetime, timedelta
from fractions import Fraction

from tests.reference.calls import Shortfalls, outstanding, payable, shortfalls, state
from tests.reference.positions import time_of
from tests.simulation.priced.market import EVERY_LISTING
from tests.support.changes import OPENING


def _told(call):
    return (
        call.time,
        call.due,
        _shortfalls(call),
        call.outstanding and call.freed,
        call.outstanding,
        call.state,
        call.reason,
    )


def _demanded(call):
    return call.time, call.due, _shortfalls(call), call.reason


def _shortfalls(call):
    return Shortfalls(Fraction(call.margin_shortfall), Fraction(call.cash_shortfall))


def _seconds(time):
    return (time - OPENING).total_seconds()


class CallAuditor:
    def __init__(self, auditor, traffic, markets, window_s, reached):
        self._auditor, self._traffic, self._markets = auditor, traffic, markets
        self._window_s, self._reached = window_s, reached
        # Of the close that counts: its day and revision, its business date, cut-off and deadline, and its set.
        self._rank = self._date = self._cutoff = self._due = self._market = None
        # By account and business date, the last that was published.
        self._calls = defaultdict(dict)

    def take_close(self, close):
        day = (time_of(close) - OPENING).days
        if self._rank is None or (day, close["revision"]) >= self._rank:
            self._rank, self._market = (day, close["revision"]), self._markets[2 * day + 1]
            self._date = f"{OPENING + timedelta(days=day):%Y-%m-%d}"
            self._cutoff, self._due = time_of(close), datetime.fromisoformat(close["due"])

    def judge(self, calls, now, *, is_done):
        """`is_done` says that the book has the closing set, and has got through all its accounts."""
        assert len({call.key() for call in calls}) == len(calls), ("two messages about one call", calls)
        for call in calls:
            self._judge_call(tuple(call.account_id()), call, now, is_done)
        for name in self._auditor.valuations:
            for call in self._calls[name].values():
                self._judge_payment(name, call, now, is_done)
            if is_done and self._is_decided(name):
                self._judge_amount(name)

    def _judge_call(self, name, call, now, is_done):
        last = self._calls[name].get(call.business_date)
        assert last is None or _told(call) != _told(last), ("a call was sent twice", call)
        assert last or call.amount, ("a call that was never made is withdrawn", call)
        if last is None or _demanded(call) != _demanded(last):
            self._judge_valuation(name, call, last)
        left = outstanding(_shortfalls(call), call.time, self._auditor.ledger(name).payments, Fraction(call.freed))
        assert (call.amount, call.outstanding) == (_shortfalls(call).amount, left), call
        assert call.state == state(call.amount, left, call.due, now), call
        if is_done and call.freed and (last is None or call.freed != last.freed) and call.outstanding:
            assert self._may_free(name, call) in (None, call.freed), (call, self._may_free(name, call))
        self._calls[name][call.business_date] = call
        self._reached[f"call {call.state}"] += 1
        self._reached[f"call {call.status}"] += 1
        self._reached["call corrected"] += last is not None and last.amount != call.amount
        self._reached["call for cash"] += call.cash_shortfall > call.margin_shortfall
        self._reached["call met by closing"] += call.state == "met" and call.freed >= call.amount
        self._reached["call outlasts the next close"] += call.business_date != self._date

    def _judge_valuation(self, name, call, last):
        """A call that is new, or is corrected, must be of the latest close and of all that has come."""
        assert (call.business_date, call.time, call.due) == (self._date, self._cutoff, self._due), call
        assert (call.parameters, call.currency) == (self._market.version.name, "JPY"), call
        ledger = self._auditor.ledger(name, self._cutoff)
        worth, owed = self._at_close(ledger)
        about = call, worth, owed, self._auditor.histories[name].accepted
        if call.status == "complete":
            assert not worth.doubts, about
            assert (call.equity, call.owed, _shortfalls(call)) == (worth.equity, owed, shortfalls(worth, owed)), about
            return
        is_sure = not self._auditor.may_lack_something(name, ledger, self._market, _seconds(self._cutoff))
        is_in_doubt = worth.doubts or self._may_have_dropped_lots(name)
        assert is_in_doubt or not is_sure or self._auditor.valuations[name].status == "incomplete", about
        if is_sure and "no cash" not in worth.doubts and self._auditor.expected(name).worth is not None:
            assert (call.equity, call.owed) == (worth.equity, owed), about
        at_least, short = _shortfalls(last) if last else (0, 0), payable(call.owed - call.equity)
        assert call.margin_shortfall == max(at_least[0], short), ("a doubt lowered a call", about)
        assert call.cash_shortfall >= at_least[1], ("a doubt lowered a call", about)

    def _judge_payment(self, name, call, now, is_done):
        """What is outstanding is always up to date, except that an earlier day's call is let go once it is met."""
        if call.business_date != self._date and not call.outstanding:
            return
        payments, freed = self._auditor.ledger(name).payments, Fraction(call.freed)
        if call.outstanding and is_done and self._is_decided(name) and call.business_date == self._date:
            freed = self._may_free(name, call) or 0
        left = outstanding(_shortfalls(call), call.time, payments, freed)
        assert call.outstanding == left, ("a call is out of date", call, left, freed, payments)
        assert call.state == state(call.amount, left, call.due, now), ("a call is out of date", call)

    def _judge_amount(self, name):
        call, ledger = self._calls[name].get(self._date), self._auditor.ledger(name, self._cutoff)
        worth, owed = self._at_close(ledger)
        found, about = _shortfalls(call) if call else (0, 0), (name, call, self._auditor.histories[name].accepted)
        assert found == shortfalls(worth, owed), ("a call is missing or out of date", worth, owed, about)
        assert call is None or (call.status, call.time, call.due) == ("complete", self._cutoff, self._due), about
        if self._has_had(name, lambda _: True) and (books := self._auditor.true_ledger(name, self._cutoff)):
            assert found == shortfalls(*self._at_close(books)), ("not what the true books say", about)
            self._reached["call agrees with the true books"] += call is not None
            self._reached["call agrees after a later roll"] += bool(call) and self._is_later(ledger.snapshot)

    def _at_close(self, ledger):
        return ledger.value(EVERY_LISTING | self._market.listings, {}), self._market.owed(ledger.positions)

    def _may_free(self, name, call):
        """The margin that the account has freed since the cut-off, or None if that is not known here."""
        if call.business_date != self._date or self._auditor.valuations[name].status == "incomplete":
            return None
        if not self._market.closing_meets_call:
            return 0
        if self._auditor.histories[name].revises_the_forgotten(_seconds(self._cutoff)):
            return None
        if not self._has_had_all_in_snapshot(name):
            return None
        owed = self._market.owed(self._auditor.ledger(name).positions)
        if owed is None:
            return 0
        now, then = (self._option_value(self._auditor.ledger(name, cutoff)) for cutoff in (None, self._cutoff))
        return max(0, call.owed - owed - max(0, now - then))

    def _option_value(self, ledger):
        lot_values = {code: one.size * one.price for code, one in self._market.listings.items() if one.right}
        return sum(count * lot_values.get(code, 0) for code, count, *_ in ledger.lots if code not in ledger.settled)

    def _is_later(self, snapshot):
        return bool(snapshot) and time_of(snapshot) > self._cutoff

    def _may_have_dropped_lots(self, name):
        """Whether a snapshot is later than an expiry that is later than the cut-off, and so cannot be taken back."""
        snapshot, settled = self._auditor.ledger(name).snapshot, self._auditor.settled
        return self._is_later(snapshot) and (
            settled(time_of(snapshot)) != settled(self._cutoff) or name[2] in getattr(self._traffic, "dropped", ())
        )

    def _has_had(self, name, is_wanted):
        """Whether the book has taken each such trade and transfer of the true books."""
        taken = {(c["type"], c.get("id"), c.get("revision", 0)) for c in self._auditor.histories[name].accepted}
        made = (one for one in self._traffic.customers[name].books if "id" in one and is_wanted(one))
        return all((one["type"], one["id"], one.get("revision", 0)) in taken for one in made)

    def _has_had_all_in_snapshot(self, name):
        """A later snapshot is taken back to the cut-off, for which all that it holds must have come."""
        snapshot = self._auditor.ledger(name).snapshot
        return not self._is_later(snapshot) or self._has_had(name, lambda one: time_of(one) <= time_of(snapshot))

    def _is_decided(self, name):
        """Whether the rules give the account's call one amount, whatever the order in which its changes came."""
        auditor, history = self._auditor, self._auditor.histories[name]
        ledger, cutoff_s = auditor.ledger(name, self._cutoff), _seconds(self._cutoff)
        if auditor.valuations[name].status == "incomplete" or self._may_have_dropped_lots(name):
            return False
        if auditor.may_lack_something(name, ledger, self._market, cutoff_s):
            return False
        if max(history.may_have_forgotten(auditor.clock), history.cutoff - self._window_s) > cutoff_s:
            return False
        # An account whose money was first given after the deadline is not called for that day.
        with_cash = [one for one in history.accepted if one.get("cash") is not None]
        first_snapshot = [one for one in with_cash if one["type"] == "snapshot"][:1]
        if any(time_of(one) > self._due for one in (with_cash[0], *first_snapshot)):
            return False
        # Nor is a call corrected if the account's cash was unknown when the first snapshot with cash came.
        snapshots = [one for one in history.accepted if one["type"] == "snapshot"]
        if any(map(self._is_later, first_snapshot)) and any(self._is_later(s) and "cash" not in s for s in snapshots):
            return False
        if (self._is_later(ledger.snapshot) and not ledger.has_cash) or not self._has_had_all_in_snapshot(name):
            return False
        return not self._at_close(ledger)[0].doubts
