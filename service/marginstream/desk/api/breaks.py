"""The requests and answers of the routes that list breaks."""

from msgspec import Struct

from marginstream.desk.api.accounts import AccountBreak, Limit, Search, Start
from marginstream.desk.api.as_of import AsOf


class BreakSelection(Struct, kw_only=True, forbid_unknown_fields=True):
    search: Search = ""


class BreakWindow(BreakSelection, kw_only=True):
    """`start` and `limit` count accounts."""

    start: Start = 0
    limit: Limit = 100


class Breaks(Struct):
    """`total` accounts that fit the search have breaks, and `breaks` has all those of the accounts from `start` on.

    The account with the largest requirement comes first, and its breaks are in order of contract.
    """

    as_of: AsOf
    total: int
    start: int
    breaks: list[AccountBreak]
