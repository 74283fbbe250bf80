"""The requests and answers of the routes for which the desk computes margin itself."""

from typing import Annotated, Any

from msgspec import Meta, Struct, field

from marginstream.analysis import CloseOuts, Explanation, Move, Order, OrderCheck, PreTrade, Stress, WhatIf
from marginstream.analysis.answers import ListedInstrument
from marginstream.desk.api.accounts import WINDOW_MAX, AccountSummary, Named, StandingCounts
from marginstream.desk.api.as_of import AsOf, VersionInForce
from marginstream.messages import DEFAULT_HOUSE, AccountType, Amount, Position
from marginstream.messages.fields import Currency, Name, OptionalName
from marginstream.messages.names import canonical_name

TRADES_MAX = 1_000
POSITIONS_MAX = 10_000
MOVES_MAX = 100

Trades = Annotated[list[Order], Meta(max_length=TRADES_MAX)]
Moves = Annotated[list[Move], Meta(max_length=MOVES_MAX)]
JsccPositions = Annotated[dict[str, Any], Meta(description="JSCC's position file in JSON")]
JsccResults = Annotated[dict[str, Any], Meta(description="JSCC's result file in JSON")]


class WhatIfQuestion(Named, kw_only=True):
    trades: Trades
    moves: Moves = field(default_factory=list)


class PortfolioQuestion(Struct, kw_only=True, forbid_unknown_fields=True):
    """Positions, written as in a snapshot, and trades to try. The account's names only choose the house rules."""

    house: Name = DEFAULT_HOUSE
    firm: Name = "-"
    account: Name = "-"
    positions: Annotated[list[Position], Meta(max_length=POSITIONS_MAX)]
    account_type: AccountType = "speculator"
    long_option_value: bool = True
    currency: Currency | None = None
    trades: Trades = []
    moves: Moves = []

    def __post_init__(self) -> None:
        self.house, self.firm, self.account = map(canonical_name, (self.house, self.firm, self.account))


class WhatIfAnswer(Struct):
    """`as_orders` checks the trades as orders, on top of those that are working. It is null for posted positions."""

    as_of: AsOf
    what_if: WhatIf
    as_orders: OrderCheck | None = None


class HouseQuery(Struct, kw_only=True, forbid_unknown_fields=True):
    house: Name = DEFAULT_HOUSE

    def __post_init__(self) -> None:
        self.house = canonical_name(self.house)


class StressQuestion(HouseQuery, kw_only=True):
    """Market moves, for the account that `firm` and `account` name, or without them for all of the clearing house's."""

    firm: Name | None = None
    account: Name | None = None
    customer: OptionalName = ""
    moves: Annotated[list[Move], Meta(min_length=1, max_length=MOVES_MAX)]
    limit: Annotated[int, Meta(ge=0, le=WINDOW_MAX, description="The most accounts to list.")] = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.firm or self.account or self.customer) and not (self.firm and self.account):
            raise ValueError("give both `firm` and `account` for one account, or no names for the whole book")

    def named(self) -> Named | None:
        if self.firm is None or self.account is None:
            return None
        return Named(house=self.house, firm=self.firm, account=self.account, customer=self.customer)


class StressAnswer(Struct):
    as_of: AsOf
    stress: Stress


class Underlying(Struct):
    name: str
    products: list[str]


class Underlyings(Struct):
    """What a move may name. A move on a product moves its whole underlying."""

    as_of: AsOf
    underlyings: list[Underlying]


class PreTradeQuestion(Named, kw_only=True):
    order: Order


class PreTradeAnswer(Struct):
    """While `as_of.current` is false no order fits, or under old prices or parameters only one that takes nothing more.

    `restrictions_unknown` says why the check could not allow for the kill switch, if it could not.
    """

    as_of: AsOf
    pre_trade: PreTrade
    restrictions_unknown: str | None


class ExplainAnswer(Struct):
    as_of: AsOf
    explanation: Explanation


class CloseOutsQuery(Named, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=50, description="The most alternatives to give.")] = 10


class CloseOutsAnswer(Struct):
    """`orders` are the plan's trades as `order` messages. The desk sends none of them."""

    as_of: AsOf
    close_outs: CloseOuts
    orders: list[dict[str, Any]]


class InstrumentsQuery(HouseQuery, kw_only=True):
    search: Annotated[str, Meta(max_length=200, description="The first letters of a code, or of terms.")] = ""
    limit: Annotated[int, Meta(ge=1, le=100, description="The most instruments to list.")] = 20


class Instruments(Struct):
    as_of: AsOf
    instruments: list[ListedInstrument]


class PreviewQuery(Struct, kw_only=True, forbid_unknown_fields=True):
    limit: Annotated[int, Meta(ge=0, le=WINDOW_MAX, description="The most accounts to list.")] = 100


class HeldPreviewQuery(HouseQuery, kw_only=True):
    limit: Annotated[int, Meta(ge=0, le=WINDOW_MAX, description="The most accounts to list.")] = 100


class PreviewedTotal(Struct):
    """What the accounts owe in one currency. `doubtful` of them are incomplete or failed under either set."""

    currency: str
    now: Amount = 0
    then: Amount = 0
    doubtful: int = 0


class Previewed(Struct):
    """An account under the parameters in force, and under the previewed ones."""

    now: AccountSummary
    then: AccountSummary


class Preview(Struct):
    """`accounts` are the worst that would be short or unknown, and `largest_changes` those whose margin moves most.

    The counts and totals cover all the clearing house's accounts.
    """

    as_of: AsOf
    previewed: VersionInForce
    warnings: list[str]
    counts_now: StandingCounts
    counts_then: StandingCounts
    accounts: list[Previewed]
    totals: list[PreviewedTotal]
    largest_changes: list[Previewed]
