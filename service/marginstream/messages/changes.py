"""The messages of the `position-changes` topic."""

from collections.abc import Iterable
from typing import Literal, get_args

from msgspec import Struct

from marginstream.messages.accounts import AccountId
from marginstream.messages.fields import (
    DEFAULT_HOUSE,
    Amount,
    Currency,
    Name,
    OptionalName,
    Quantity,
    Revision,
    Time,
    checked_amount,
)
from marginstream.messages.instruments import Instrument
from marginstream.messages.limits import NAME_CHARACTERS_MAX, PRICE_MAX
from marginstream.messages.money import price_in_billionths
from marginstream.messages.refusal import Refusal

AccountType = Literal["member", "hedger", "speculator"]


class AccountChange(Struct, kw_only=True, omit_defaults=True, tag_field="type", gc=False):
    time: Time
    house: Name = DEFAULT_HOUSE
    firm: Name
    account: Name
    customer: OptionalName = ""

    def account_id(self) -> AccountId:
        """Returns the account's names in canonical form, or raises Refusal."""
        if (name := AccountId.checked(self.house, self.firm, self.account, self.customer)) is None:
            cause = f"must not be blank, and no name may have more than {NAME_CHARACTERS_MAX} characters"
            raise Refusal("invalid", f"`house`, `firm` and `account` {cause}")
        return name


class Trade(AccountChange, tag="trade", kw_only=True):
    """Adds a signed quantity to the net position, or to a gross one. The highest revision of an id counts."""

    id: Name
    revision: Revision = 0
    instrument: Instrument
    quantity: Quantity
    gross: Literal["long", "short"] | None = None
    price: Amount | None = None
    fee: Amount | None = None
    # The id of the order that this trade fills.
    order_id: Name | None = None


class Order(AccountChange, tag="order", kw_only=True):
    """Asks whether an order may go to the exchange. An amendment has the same id and a higher revision.

    `quantity` is the signed total, including what has filled. An order with no `price` is a market order. `placed`
    says that the order is already at the exchange, and so it is counted whatever the decision.
    """

    id: Name
    revision: Revision = 0
    instrument: Instrument
    quantity: Quantity
    gross: Literal["long", "short"] | None = None
    price: Amount | None = None
    placed: bool = False
    expires: Time | None = None
    # Tells this message from a repeat of it. Its decision has the same value, and `order_end` can withdraw it.
    request_id: Name | None = None

    def __post_init__(self) -> None:
        if not self.quantity:
            raise ValueError("`quantity` must not be 0; an order is cancelled by `order_end`")
        if self.price is not None and price_in_billionths(self.price) is None:
            raise ValueError(f"`price` must be a number from -{PRICE_MAX:,} to {PRICE_MAX:,}")


class OrderEnd(AccountChange, tag="order_end", kw_only=True):
    """Says that an order can fill no further. `filled` is the signed total that did fill.

    With `withdraws` it says only that the message with that `request_id` did not lead to an order at the exchange. That
    releases what the message reserved, unless its revision has been placed or another request has asked for it too.
    """

    id: Name
    filled: Quantity = 0
    withdraws: Name | None = None

    def __post_init__(self) -> None:
        if self.withdraws is not None and self.filled:
            raise ValueError("a request that is withdrawn cannot have `filled`")


class Position(Struct, omit_defaults=True, gc=False):
    """One instrument of a snapshot. The spreadable quantities are SPAN's, and are parts of `long` and `short`.

    `price` is where a future's profit starts from: its opening price, or the last price that was settled into cash.
    """

    instrument: Instrument
    net: Quantity | None = None
    long: Quantity | None = None
    short: Quantity | None = None
    intra_long: Quantity = 0
    intra_short: Quantity = 0
    inter_long: Quantity = 0
    inter_short: Quantity = 0
    account_type: AccountType | None = None
    price: Amount | None = None

    def __post_init__(self) -> None:
        if self.net is None and self.long is None and self.short is None:
            raise ValueError("a position needs `net`, `long` or `short`")

    @property
    def lots(self) -> int:
        """The lots that gain when the price rises, less those that lose."""
        return (self.net or 0) + (self.long or 0) - (self.short or 0)


def default_type_of(positions: Iterable[Position], account_type: AccountType) -> AccountType | None:
    """Returns the account type to record for a snapshot's positions that name none, or None if no position names one.

    A contract may be listed twice, and only once with an override. Both types then count.
    """
    return account_type if any(position.account_type for position in positions) else None


class Snapshot(AccountChange, tag="snapshot", kw_only=True):
    """The account's whole position as of `time`. Later trades count on top of it."""

    revision: Revision = 0
    positions: list[Position]
    account_type: AccountType = "speculator"
    long_option_value: bool = True
    currency: Currency | None = None
    cash: Amount | None = None
    # Their value after haircuts.
    securities: Amount | None = None

    def __post_init__(self) -> None:
        _check_money(self)


class Transfer(AccountChange, tag="transfer", kw_only=True):
    """Adds signed amounts to the account's cash and securities. The highest revision of an id counts."""

    id: Name
    revision: Revision = 0
    cash: Amount | None = None
    securities: Amount | None = None
    # If this is given, it must be the currency of the account's results.
    currency: Currency | None = None

    def __post_init__(self) -> None:
        if self.cash is None and self.securities is None:
            raise ValueError("a transfer needs `cash` or `securities`")
        _check_money(self)


def _check_money(change: Snapshot | Transfer) -> None:
    if change.cash is not None:
        change.cash = checked_amount("cash", change.cash)
    if change.securities is not None:
        change.securities = checked_amount("securities", change.securities)


class Collateral(AccountChange, tag="collateral", kw_only=True):
    """All that the account has posted as of `time`, in the currency of its results.

    The latest `time` counts, and then the highest `revision`.
    """

    revision: Revision = 0
    amount: Amount
    currency: Currency

    def __post_init__(self) -> None:
        self.amount = checked_amount("amount", self.amount)


class CloseAccount(AccountChange, tag="close_account", kw_only=True):
    """Closes an account that has no position, order, call or money. A later change that gives it any reopens it."""


Change = Trade | Snapshot | Collateral | Transfer | Order | OrderEnd | CloseAccount
# Each kind of change, by the value of its `type` field.
CHANGE_TYPES: dict[str, type[Change]] = {kind.__struct_config__.tag: kind for kind in get_args(Change)}
