"""The requests and answers of the routes that report what workers have published."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from marginstream.desk.api.as_of import AsOf
from marginstream.messages import (
    DEFAULT_HOUSE,
    AccountId,
    AccountType,
    Alert,
    Amount,
    Call,
    Instrument,
    MarginResult,
    Position,
    RejectReason,
    Restriction,
    Status,
    Valuation,
    ValuationStatus,
)
from marginstream.messages.fields import Name, OptionalName, Time

WINDOW_MAX = 1_000
RECENT_MAX = 1_000

Standing = Literal["short", "unknown", "warning", "no_collateral", "ok"]
Grouping = Literal["silo", "firm", "omnibus", "house"]
Rank = Literal["shortfall", "use", "requirement"]
Flag = Literal["breaks", "no_snapshot_or_collateral", "expiring", "expired"]
Search = Annotated[
    str,
    Meta(
        max_length=200,
        description="Words that must each be in one of the four names, whatever their case, width, spaces or kana.",
    ),
]
Start = Annotated[int, Meta(ge=0, le=10**9, description="How many rows to skip.")]
Limit = Annotated[int, Meta(ge=0, le=WINDOW_MAX, description="The most rows to give.")]


class Named(Struct, kw_only=True, forbid_unknown_fields=True):
    """The names that identify an account. `house` is the clearing house."""

    house: Name = DEFAULT_HOUSE
    firm: Name
    account: Name
    customer: OptionalName = ""

    def account_id(self) -> AccountId:
        return AccountId(self.house, self.firm, self.account, self.customer)


class Selection(Struct, kw_only=True, forbid_unknown_fields=True):
    """Without a `rank`, accounts go by shortfall if any account is marked, and by use if none is."""

    search: Search = ""
    standing: Standing | None = None
    marked: bool | None = None
    loss_cut: bool | None = None
    flag: Flag | None = None
    rank: (
        Annotated[Rank, Meta(description="Worst first: by standing and then shortfall or use, or by requirement.")]
        | None
    ) = None


class Window(Selection, kw_only=True):
    start: Start = 0
    limit: Limit = 100


class AccountSummary(Struct, frozen=True, gc=False):
    """What an account owes over all its silos, against its collateral. Only the standing `ok` means that it is safe.

    An account is `short` if it owes more than its collateral, if only on the part that is known, `unknown` if it is
    incomplete or failed, and `warning` if it is at or past the lowest alert threshold.

    `house_requirement` is null without house rules. `time` is the time of the account's latest result.
    `headroom` is `collateral` less `house_requirement`, or else less `requirement`; it is null without
    collateral, and on a figure that is not complete unless that is already short. `use` is the share of collateral
    taken, and null where that is no number. All amounts are in `currency`: collateral in another counts as 0.
    `parameters` is the version that the amounts were computed under, which need not be the one in force.

    For a `marked` account, `collateral` is its `equity` as of `valued_at`, and `total_pnl` is all of that but its cash
    and securities. It is `short` if it is due a `loss_cut`. Unless `valuation_status` is complete, it is `short` or
    `unknown`, and `equity`, `total_pnl` and `excess` are only the best that is known. `cash_time` is the time of the
    snapshot that its cash starts from. Any `ignored_option_loss` is added to `collateral`, and so to `headroom`.
    """

    house: str
    firm: str
    account: str
    customer: str
    standing: Standing
    status: Status
    reason: str | None
    currency: str | None
    requirement: Amount | None
    house_requirement: Amount | None
    collateral: Amount | None
    headroom: Amount | None
    use: float | None
    time: Time | None
    parameters: str | None
    marked: bool = False
    equity: Amount | None = None
    total_pnl: Amount | None = None
    excess: Amount | None = None
    loss_cut: bool = False
    valuation_status: ValuationStatus | None = None
    valued_at: Time | None = None
    cash_time: Time | None = None
    ignored_option_loss: Amount | None = None


class StandingCounts(Struct):
    short: int
    unknown: int
    warning: int
    no_collateral: int
    ok: int


class FlagCounts(Struct):
    """How many accounts have each flag. A flag calls for attention, and leaves the standing as it is.

    `breaks` are differences between an account's latest snapshot and the book. One with `no_snapshot_or_collateral`
    may have a mistyped name. `expiring` is for holding a contract that expires by the next business day, and `expired`
    for one that has expired and has no final price.
    """

    breaks: int
    no_snapshot_or_collateral: int
    expiring: int
    expired: int


class AccountList(Struct):
    """`total` accounts fit the selection, and `accounts` are those from `start` on, in the order of `rank`.

    `counts` covers all accounts. `marked` of them are marked, and `loss_cut` of the short are due a loss-cut.
    `flags` covers all accounts too, and `expiring` names the contract months behind that flag.
    """

    as_of: AsOf
    total: int
    start: int
    counts: StandingCounts
    accounts: list[AccountSummary]
    rank: Rank
    marked: int
    loss_cut: int
    flags: FlagCounts
    expiring: list[str]


class AccountBreak(Struct, frozen=True, gc=False):
    """A position in which the account's latest snapshot differs from the book. The fields are as in a Break."""

    house: str
    firm: str
    account: str
    customer: str
    instrument: Instrument
    description: Instrument | None
    gross: Literal["long", "short"] | None
    book_lots: int
    snapshot_lots: int
    difference: int
    cutoff: Time
    revision: int


class HeldPosition(Struct):
    """A position, as a snapshot would give it. `silo` is UNRESOLVED for an instrument that the parameters lack."""

    silo: str
    position: Position
    description: Instrument | None


class HistoryPoint(Struct):
    """The account's total in `currency` after a result. Under house rules, it is the total house requirement."""

    time: Time
    requirement: Amount
    currency: str
    complete: bool
    cause: str


class AccountDetail(Struct):
    """Everything that the desk holds about one account. `history` is oldest first, and other lists newest first.

    `doubt_at_close` says why the account could not be valued in full at the latest close, if it could not.
    `restriction` is the strictest that covers it, and `working_orders` counts the orders for which money is reserved.
    `expiring` names the contract months that it holds and that expire by the next business day.
    """

    as_of: AsOf
    summary: AccountSummary
    account_type: AccountType
    results: list[MarginResult]
    positions: list[HeldPosition]
    history: list[HistoryPoint]
    alerts: list[Alert]
    valuation: Valuation | None
    calls: list[Call]
    doubt_at_close: str | None
    restriction: Restriction | None
    working_orders: int
    flags: list[Flag]
    breaks: list[AccountBreak]
    expiring: list[str]
    rejects: list["RecentReject"]


class TotalsQuery(Struct, kw_only=True, forbid_unknown_fields=True):
    by: Grouping = "silo"
    start: Start = 0
    limit: Limit = 100


class GroupTotal(Struct):
    """A sum of accounts' requirements in one currency, never netted. Names that are not the group's are null.

    `doubtful` of its `accounts` are incomplete or failed; unless that is 0, the sums may be too low.
    `house_requirement` equals `requirement` where there are no house rules.

    `equity` and `total_pnl` are sums over the `marked` accounts, and `shortfall` is over all that are short: one
    account's excess covers nothing for another. `stale` of the marked accounts are valued at prices that have stopped.
    These five are null for a silo, as equity belongs to a whole account.
    """

    house: str
    firm: str | None
    account: str | None
    silo: str | None
    currency: str | None
    requirement: Amount
    house_requirement: Amount
    accounts: int
    doubtful: int
    marked: int | None = None
    equity: Amount | None = None
    total_pnl: Amount | None = None
    shortfall: Amount | None = None
    stale: int | None = None


class Totals(Struct):
    """There are `total` groups, and `totals` are those from `start` on, largest first."""

    as_of: AsOf
    total: int
    start: int
    totals: list[GroupTotal]


class RecentQuery(Struct, kw_only=True, forbid_unknown_fields=True):
    limit: Annotated[int, Meta(ge=0, le=RECENT_MAX, description="The most to give.")] = 50


class RecentReject(Struct):
    """A rejected message. `topic`, `partition` and `offset` say where it is, and `excerpt` is its start, as text.

    `account` is the key of the account that it is held against, if there is one, and `names` are that account's.
    `change` and `id` say which trade, transfer or placed order it was, if that can be read.
    """

    time: Time
    reason: RejectReason
    detail: str
    topic: str
    partition: int
    offset: int
    excerpt: str
    account: str | None
    names: Named | None
    change: str | None
    id: str | None


class Rejects(Struct):
    """The latest rejects, newest first."""

    as_of: AsOf
    rejects: list[RecentReject]


class Alerts(Struct):
    """The latest alerts, newest first."""

    as_of: AsOf
    alerts: list[Alert]
