"""The answer to an order, on the `decisions` topic, and the kill switch, on `controls`."""

from typing import Literal

from msgspec import Struct

from marginstream.messages.accounts import AccountId
from marginstream.messages.fields import DEFAULT_HOUSE, Amount, Name, OptionalName, Time

OrderReason = Literal[
    "margin",
    "no_collateral",
    "in_doubt",
    "stale",
    "call_overdue",
    "unpriced",
    "order_size",
    "position_limit",
    "price_band",
    "close_only",
    "blocked",
    "too_many_orders",
    "contract_expired",
    "expired",
    "ended",
    "conflict",
]
# Each is stricter than the one before.
RestrictionLevel = Literal["none", "close_only", "blocked"]


class Decision(Struct, gc=False):
    """Whether the order at `offset` of `partition` may go to the exchange. A repeat gets the same answer again.

    `reserved` and `available` are the account's just after the decision, and are null if they were not worked out.
    `ended` is true if nothing of the order is reserved any more, so that it must not be sent even if it was accepted.
    """

    house: str
    firm: str
    account: str
    customer: str
    id: str
    revision: int
    accepted: bool
    reason: OrderReason | None
    detail: str | None
    available: Amount | None
    reserved: Amount | None
    currency: str | None
    parameters: str | None
    parameters_offset: int | None
    prices_offset: int | None
    controls_offset: int | None
    ended: bool
    partition: int | None
    offset: int | None
    time: Time
    request_id: str | None = None

    def account_id(self) -> AccountId:
        return AccountId(self.house, self.firm, self.account, self.customer)


class Restriction(Struct, tag="restriction", tag_field="type", kw_only=True, omit_defaults=True):
    """Restricts the orders of a clearing house's accounts, or of one firm, account or customer.

    For each of those the latest `time` counts. An account is held to the strictest level that covers it.
    """

    time: Time
    house: Name = DEFAULT_HOUSE
    firm: Name | None = None
    account: Name | None = None
    customer: Name | None = None
    level: RestrictionLevel
    # Why, for the people who see it.
    note: OptionalName = ""

    def __post_init__(self) -> None:
        if (self.account and not self.firm) or (self.customer and not self.account):
            raise ValueError("`account` needs `firm`, and `customer` needs `account`")

    @property
    def scope(self) -> tuple[str, ...]:
        """The names that the accounts it covers begin with."""
        return tuple(filter(None, (self.house, self.firm, self.account, self.customer)))
