"""The answers, as they go on the wire. `owed` is the house requirement, or with no house rules the requirement."""

from msgspec import Struct

from marginstream.analysis.portfolio import Money, Order, Side
from marginstream.messages import Amount, Instrument, SpanDetail, Status, VarDetail
from marginstream.methods.span.breakdown import CommodityWorkings
from marginstream.methods.var.breakdown import VarWorkings


class SiloMargin(Struct, frozen=True, omit_defaults=True, gc=False):
    """The fields of a result on the stream."""

    silo: str
    currency: str
    status: Status
    requirement: Amount | None
    house_requirement: Amount | None = None
    var: VarDetail | None = None
    span: SpanDetail | None = None
    assumed: tuple[str, ...] | None = None
    reason: str | None = None

    def owed(self) -> Amount | None:
        return self.requirement if self.house_requirement is None else self.house_requirement


class Total(Struct, frozen=True, gc=False):
    """The silos in one currency."""

    currency: str
    requirement: Amount
    owed: Amount


class AccountMargin(Struct, frozen=True, gc=False):
    """Unless `status` is complete, the totals are only what is known, and there is no headroom."""

    status: Status
    reason: str | None
    totals: list[Total]
    # Collateral less what is owed. None with no collateral, or if something is owed in another currency.
    headroom: Amount | None
    silos: list[SiloMargin]
    unpriced: list[Instrument]


class Difference(Struct, frozen=True, gc=False):
    """After less before; None if either has failed."""

    # None for the total of a currency.
    silo: str | None
    currency: str
    requirement: Amount | None
    owed: Amount | None


class WhatIf(Struct, frozen=True, gc=False):
    """`before.silos`, `after.silos` and `by_silo` list the same silos in the same order."""

    before: AccountMargin
    after: AccountMargin
    by_silo: list[Difference]
    in_total: list[Difference]
    collateral: Money | None


class PreTrade(Struct, frozen=True, gc=False):
    """Amounts are what is owed over all silos, in `currency`; None where they are not certain."""

    fits: bool
    # Why it does not fit.
    reason: str | None
    # Whether the account certainly owes less after the order, fitting or not.
    reduces_risk: bool
    # A size in lots, in the order's direction, that fits while one lot more does not. 0 if none was found.
    largest: int
    currency: str | None
    collateral: Amount | None
    owed_before: Amount | None
    owed_after: Amount | None
    headroom_before: Amount | None
    headroom_after: Amount | None


class Contribution(Struct, frozen=True, gc=False):
    instrument: Instrument
    # For people to read.
    name: str
    side: Side
    quantity: int
    # Its share of the silo's requirement. A hedge has a negative one.
    amount: Amount


class SiloExplanation(Struct, frozen=True, gc=False):
    """A failed silo has no contributions and no workings."""

    silo: str
    currency: str
    requirement: Amount | None
    # Largest first. They add up to `requirement`.
    contributions: list[Contribution]
    var: VarWorkings | None
    span: list[CommodityWorkings] | None


class Movement(Struct, frozen=True, gc=False):
    """earlier + trades + parameters = now, in the clearing house's requirement. None where it is not certain."""

    silo: str
    currency: str
    earlier: Amount | None
    trades: Amount | None
    parameters: Amount | None
    now: Amount | None


class Change(Struct, frozen=True, gc=False):
    # The name of the earlier version.
    since: str
    silos: list[Movement]
    # Why an amount is None.
    reason: str | None


class Explanation(Struct, frozen=True, gc=False):
    margin: AccountMargin
    silos: list[SiloExplanation]
    change: Change | None


class CloseOut(Struct, frozen=True, gc=False):
    """One trade, or two that belong together. Amounts are what the silo owes."""

    trades: list[Order]
    # Of each trade's instrument, for people to read.
    names: list[str]
    silo: str
    currency: str
    frees: Amount
    owed_after: Amount


class CloseOuts(Struct, frozen=True, gc=False):
    margin: AccountMargin
    # Alternatives, each from the present positions, the one that frees most first.
    best: list[CloseOut]
    # Steps to take in order, each from the positions that the last left, until the collateral covers what is owed.
    plan: list[CloseOut]
    # Positions whose closing alone would raise the margin, so `frees` is negative; the worst first.
    hedges: list[CloseOut]
    # How many of the account's positions were tried, and how many it has.
    tried: int
    positions: int
