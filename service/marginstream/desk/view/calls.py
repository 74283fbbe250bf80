"""Selects, orders and adds up the margin calls that the accounts' headers hold."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from marginstream.book.records import OwedCalls
from marginstream.desk.api.calls import CallCounts, CallSelection, CallTotal, UnvaluedAccount
from marginstream.messages import AccountId, Call

_STATE_RANKS = {state: rank for rank, state in enumerate(CallCounts.__struct_fields__)}
_WAITING = "it is waiting for the closing parameter set"


class SelectedCalls(NamedTuple):
    """`by_account` has each account's calls that fit the selection, if it has any. A header's calls never change."""

    by_account: list[list[Call]]
    counts: CallCounts
    unvalued: list[UnvaluedAccount]

    def in_order(self) -> list[Call]:
        calls = [call for own in self.by_account for call in own]
        return sorted(calls, key=lambda call: (_STATE_RANKS[call.state], -call.outstanding, -call.amount))

    def totals(self) -> list[CallTotal]:
        totals: dict[str, CallTotal] = {}
        for own in self.by_account:
            for currency, largest in largest_calls(own).items():
                if (total := totals.get(currency)) is None:
                    total = totals[currency] = CallTotal(currency)
                total.accounts += 1
                total.doubtful += any(call.status != "complete" for call in own)
                total.amount += max(call.amount for call in own if call.currency == currency)
                total.outstanding += largest.outstanding
        return [totals[currency] for currency in sorted(totals)]


def largest_calls(own: Iterable[Call]) -> Mapping[str, Call]:
    """Returns, in each currency, the one of an account's calls with the most outstanding.

    That is all that the account must pay, since a later call covers the same shortfall and a deposit counts for both.
    """
    return {call.currency: call for call in sorted(own, key=lambda call: call.outstanding)}


def doubt_at_close(owed: OwedCalls) -> str | None:
    """Says why the account could not be valued in full at the latest close, if it could not."""
    return _WAITING if owed.needs_valuing else owed.doubt


def select_calls(called: Iterable[tuple[AccountId, OwedCalls]], selection: CallSelection) -> SelectedCalls:
    day = selection.business_date and selection.business_date.isoformat()
    by_account, counts, unvalued = [], Counter[str](), []
    for account, owed in called:
        own = []
        for call in owed.calls:
            if day in (None, call.business_date):
                counts[call.state] += 1
                if selection.state in (None, call.state):
                    own.append(call)
        if own:
            by_account.append(own)
        if reason := doubt_at_close(owed):
            unvalued.append(UnvaluedAccount(*account, reason))
    return SelectedCalls(by_account, CallCounts(**counts), unvalued)
