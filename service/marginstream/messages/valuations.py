"""The messages of the `valuations` and `calls` topics."""

from typing import Literal

from msgspec import Struct

from marginstream.messages.accounts import AccountId
from marginstream.messages.fields import Amount, Time
from marginstream.messages.instruments import Instrument

ValuationStatus = Literal["complete", "incomplete", "stale"]
Standing = Literal["ok", "warning", "short", "loss_cut"]
CallState = Literal["open", "met", "overdue", "withdrawn"]


class ContractMark(Struct, frozen=True, gc=False):
    """The price at which a contract is valued. A `modelled` one follows another contract's quote."""

    instrument: Instrument
    price: Amount
    modelled: bool


class Valuation(Struct, gc=False):
    """What a marked account is worth, covering its input up to `offset` and the prices up to `prices_offset`.

    equity = cash + securities + pnl + premium - fees + option_change, and excess = equity - owed. The standing and the
    alerts go by equity + ignored_option_loss.
    """

    house: str
    firm: str
    account: str
    customer: str
    currency: str | None
    status: ValuationStatus
    reason: str | None
    standing: Standing
    cash: Amount
    securities: Amount
    pnl: Amount
    premium: Amount
    fees: Amount
    option_change: Amount
    equity: Amount
    owed: Amount
    excess: Amount
    # How many of the account's contracts have a modelled mark.
    modelled: int
    # The marks that are not the parameter set's own prices, or None if there are too many to list.
    marks: list[ContractMark] | None
    # The time of the snapshot that cash starts from, and that of the clearing house's latest price.
    cash_time: Time | None
    prices_time: Time | None
    parameters: str | None
    parameters_offset: int | None
    business_date: str | None
    partition: int | None
    offset: int | None
    prices_offset: int | None
    time: Time
    # The loss on long options beyond the margin that they save. It is 0 for an account that is ok even with that loss.
    ignored_option_loss: Amount = 0
    # The offset in `controls` of the last expiry that it allows for.
    controls_offset: int | None = None

    def account_id(self) -> AccountId:
        return AccountId(self.house, self.firm, self.account, self.customer)


class Call(Struct, kw_only=True, gc=False):
    """A margin call for the close of `business_date`, whose cut-off was `time`. Each message replaces the one before.

    The state topic holds this struct too, so a field may only be added, and must have a default.
    """

    house: str
    firm: str
    account: str
    customer: str
    business_date: str
    time: Time
    due: Time
    currency: str
    # The larger of the two shortfalls, and what is left of it.
    amount: Amount
    outstanding: Amount
    state: CallState
    status: Literal["complete", "incomplete"]
    reason: str | None
    # The account at the cut-off. Only cash pays the cash shortfall.
    equity: Amount
    owed: Amount
    margin_shortfall: Amount
    cash_shortfall: Amount
    # The margin that closing positions has freed since, if the house rules let that meet a call.
    freed: Amount = 0
    # The closing parameter set.
    parameters: str
    parameters_offset: int | None
    # `amount` covers the account's input up to `valued_offset`, and `outstanding` up to `offset`.
    partition: int | None
    valued_offset: int | None
    offset: int | None
    updated: Time
    # The offset in `controls` of the last expiry that it allows for.
    controls_offset: int | None = None

    def account_id(self) -> AccountId:
        return AccountId(self.house, self.firm, self.account, self.customer)

    def key(self) -> bytes:
        return self.account_id().key() + b"|" + self.business_date.encode()
