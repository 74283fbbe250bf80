"""The requests and answers of the routes for which the desk computes margin itself."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from marginstream.analysis import CloseOuts, Explanation, Order, PreTrade, WhatIf
from marginstream.desk.api.accounts import WINDOW_MAX, AccountSummary, Named, StandingCounts
from marginstream.desk.api.as_of import AsOf, VersionInForce
from marginstream.messages import DEFAULT_HOUSE, AccountType, Position
from marginstream.messages.fields import Currency, Name
from marginstream.messages.names import canonical_name

TRADES_MAX = 1_000
POSITIONS_MAX = 10_000

Trades = Annotated[list[Order], Meta(max_length=TRADES_MAX)]
JsccPositions = Annotated[dict[str, Any], Meta(description="JSCC's position file in JSON")]
JsccResults = Annotated[dict[str, Any], Meta(description="JSCC's result file in JSON")]


class WhatIfQuestion(Named, kw_only=True):
    trades: Trades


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

    def __post_init__(self) -> None:
        self.house, self.firm, self.account = map(canonical_name, (self.house, self.firm, self.account))


class WhatIfAnswer(Struct):
    as_of: AsOf
    what_if: WhatIf


class HouseQuery(Struct, kw_only=True, forbid_unknown_fields=True):
    house: Name = DEFAULT_HOUSE

    def __post_init__(self) -> None:
        self.house = canonical_name(self.house)


class PreTradeQuestion(Named, kw_only=True):
    order: Order


class PreTradeAnswer(Struct):
    """No order fits while `as_of.current` is false, except one that adds no margin under `parameters_overdue`."""

    as_of: AsOf
    pre_trade: PreTrade


class ExplainAnswer(Struct):
    as_of: AsOf
    explanation: Explanation


class CloseOutsQuery(Named, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=50, description="The most alternatives to give.")] = 10


class CloseOutsAnswer(Struct):
    as_of: AsOf
    close_outs: CloseOuts


class PreviewQuery(Struct, kw_only=True, forbid_unknown_fields=True):
    limit: Annotated[int, Meta(ge=0, le=WINDOW_MAX, description="The most accounts to list.")] = 100


class Previewed(Struct):
    """An account under the parameters in force, and under the previewed ones."""

    now: AccountSummary
    then: AccountSummary


class Preview(Struct):
    """`accounts` are the worst that would be short or unknown. The counts cover the clearing house's accounts."""

    as_of: AsOf
    previewed: VersionInForce
    warnings: list[str]
    counts_now: StandingCounts
    counts_then: StandingCounts
    accounts: list[Previewed]
