"""The messages of the `results`, `rejects` and `alerts` topics."""

from datetime import date
from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct

from marginstream.messages.accounts import AccountId
from marginstream.messages.fields import Amount, Time
from marginstream.messages.instruments import Instrument

Status = Literal["complete", "incomplete", "failed"]
RejectReason = Literal["malformed", "invalid", "conflict", "too_old", "too_large", "parameters"]
Direction = Literal["up", "down"]
Level = Literal["warning", "shortfall", "loss_cut", "order", "expiry"]

UNRESOLVED = "UNRESOLVED"


class VarDetail(Struct, frozen=True, gc=False):
    """The six amounts of JSCC's result layout, in yen."""

    margin: int
    add_on: int
    sam: int
    signed_margin: int
    net_option_value: int
    risk: int

    @property
    def maintenance(self) -> int:
        """The equity below which an account is called. JSCC has no lower level than the requirement itself."""
        return self.margin + self.add_on + self.sam

    def risk_and_signed(self, *, maintenance: bool) -> tuple[int, int]:
        """Returns the risk that a house rule may multiply, and the requirement before it is floored at zero."""
        return self.risk, self.signed_margin + self.add_on + self.sam


class SpanDetail(Struct, frozen=True, gc=False):
    """`maintenance` and `initial` are signed, and after option value."""

    scan_risk: Amount
    intra_charge: Amount
    delivery_charge: Amount
    inter_credit: Amount
    short_option_minimum: Amount
    net_option_value: Amount
    maintenance: Amount
    initial: Amount

    def risk_and_signed(self, *, maintenance: bool) -> tuple[Amount, Amount]:
        """Returns the initial or the maintenance margin, before and after option value."""
        signed = self.maintenance if maintenance else self.initial
        return signed + self.net_option_value, signed


# The amounts that make up a requirement. Each margin method has a struct of its own.
Detail = VarDetail | SpanDetail
# The field of a result that holds each detail struct.
DETAIL_FIELDS: dict[type, str] = {VarDetail: "var", SpanDetail: "span"}


def detail_of(margin: object) -> Detail | None:
    """Returns the detail of a struct that has the fields in DETAIL_FIELDS. A failed margin has none."""
    return next(filter(None, (getattr(margin, field) for field in DETAIL_FIELDS.values())), None)


def detail_field(detail: Detail | None) -> dict[str, Any]:
    """Returns the keyword argument that puts a detail in its field, such as `{"var": detail}`."""
    return {} if detail is None else {DETAIL_FIELDS[type(detail)]: detail}


class MarginResult(Struct, omit_defaults=True, gc=False):
    """What one account owes in one silo, covering its input up to `offset` of `partition`."""

    house: str
    firm: str
    account: str
    customer: str
    silo: str
    currency: str | None
    status: Status
    requirement: Amount | None
    parameters: str | None
    parameters_offset: int | None
    business_date: str | None
    cause: str
    change_id: str | None
    partition: int | None
    offset: int | None
    time: Time
    var: VarDetail | None = None
    span: SpanDetail | None = None
    assumed: tuple[str, ...] | None = None
    reason: str | None = None
    house_requirement: Amount | None = None
    unpriced: list[Instrument] | None = None
    unpriced_count: int | None = None
    # The offset in `controls` of the last expiry that it allows for.
    controls_offset: int | None = None

    detail = property(detail_of)

    def account_id(self) -> AccountId:
        return AccountId(self.house, self.firm, self.account, self.customer)


class Alert(Struct, frozen=True):
    """An account's total has crossed `threshold` of its collateral. With house rules, it is the house's total.

    For a marked account `collateral` is its `equity`, plus its valuation's `ignored_option_loss`. The `level`
    "shortfall" says that a shortfall has grown since the last alert, and repeats the highest threshold that is raised.
    The level "order" has a threshold of 0, and says that `order_id` has outlived its trading session, or since ended.
    The level "expiry" has one too, and says that the account holds the months `expiring`, which end on `expires`.
    """

    house: str
    firm: str
    account: str
    customer: str
    threshold: Decimal
    direction: Direction
    requirement: Amount
    collateral: Amount
    currency: str
    partition: int | None
    offset: int | None
    time: Time
    level: Level = "warning"
    equity: Amount | None = None
    order_id: str | None = None
    expiring: tuple[str, ...] | None = None
    expires: date | None = None

    def account_id(self) -> AccountId:
        return AccountId(self.house, self.firm, self.account, self.customer)


class Reject(Struct, frozen=True):
    """A message that was refused, with its first 64 KiB in base64.

    `account` is the key of the account that a position change is held against, and `arrival` is when the broker
    appended that change. A change with an arrival and no account may have been any account's.
    """

    reason: RejectReason
    detail: str
    topic: str
    partition: int
    offset: int
    payload: bytes
    account: str | None = None
    arrival: Time | None = None
