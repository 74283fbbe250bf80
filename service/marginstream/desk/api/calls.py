"""The requests and answers of the routes that list margin calls."""

from datetime import date

from msgspec import Struct

from marginstream.desk.api.accounts import Limit, Search, Start
from marginstream.desk.api.as_of import AsOf
from marginstream.messages import Amount, Call, CallState


class CallSelection(Struct, kw_only=True, forbid_unknown_fields=True):
    search: Search = ""
    state: CallState | None = None
    business_date: date | None = None


class CallWindow(CallSelection, kw_only=True):
    start: Start = 0
    limit: Limit = 100


class CallCounts(Struct):
    """The fields are in the order in which calls are listed."""

    overdue: int = 0
    open: int = 0
    met: int = 0
    withdrawn: int = 0


class CallTotal(Struct):
    """Sums in one currency. An account's calls overlap, so each of the `accounts` counts only with its largest.

    `doubtful` of them have a call that is incomplete.
    """

    currency: str
    accounts: int = 0
    doubtful: int = 0
    amount: Amount = 0
    outstanding: Amount = 0


class UnvaluedAccount(Struct, frozen=True, gc=False):
    """An account that could not be valued in full at the latest close, so that a call may be missing or too low."""

    house: str
    firm: str
    account: str
    customer: str
    reason: str


class Calls(Struct):
    """Each account's call for the latest close, and its earlier calls that it had not met by then.

    `total` calls fit the selection, `totals` adds them up, and `calls` are those from `start` on: by state, and then
    the most outstanding first. `counts` ignores the selection's `state`. `unvalued_total` accounts that fit the search
    could not be valued, and `unvalued` has the first `limit` of them.
    """

    as_of: AsOf
    total: int
    start: int
    counts: CallCounts
    totals: list[CallTotal]
    calls: list[Call]
    unvalued_total: int
    unvalued: list[UnvaluedAccount]
