"""The requests and answers of the routes about working orders, refusals and the kill switch."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from marginstream.analysis import Reserved
from marginstream.desk.api.accounts import Named
from marginstream.desk.api.as_of import AsOf
from marginstream.messages import Amount, Instrument, OrderReason, Restriction
from marginstream.messages.fields import Time
from marginstream.messages.limits import WORKING_ORDERS_MAX


class OrdersQuery(Named, kw_only=True):
    limit: Annotated[int, Meta(ge=0, le=WORKING_ORDERS_MAX, description="The most to give in each list.")] = 100


class OrderTerms(Struct, frozen=True):
    """`quantity` is signed, and a market order has no `price`. `description` spells out a code, if the desk can."""

    instrument: Instrument
    description: Instrument | None
    gross: Literal["long", "short"] | None
    quantity: int
    price: Amount | None


class WorkingOrder(Struct, frozen=True):
    """An order for which money is reserved. `working` has the lots that may still fill, at their worst price.

    It has two entries while an amendment to another side or contract waits to be confirmed, and may have none if the
    order is `unreadable`. The `state` is `accepted` until the latest revision is `placed`, and `ended` while fills that
    its end has counted are still to come. It is `outlived` if it has worked past the end of its trading session.
    """

    id: str
    revision: int | None
    time: Time | None
    state: Literal["accepted", "placed", "ended", "unreadable"]
    outlived: bool
    expires: Time | None
    filled: int
    working: list[OrderTerms]


class RefusedOrder(Struct, frozen=True):
    """An order or an amendment that a worker refused. One that is `placed` is at the exchange even so."""

    id: str
    revision: int
    time: Time
    order: OrderTerms
    reason_code: OrderReason
    reason: str | None
    placed: bool


class Orders(Struct):
    """One account's orders. Both lists are newest first, except that unreadable and outlived orders lead `working`.

    `restriction` is the strictest that covers the account. If the desk cannot tell, `restrictions_unknown` says why.
    """

    as_of: AsOf
    reservation: Reserved
    restriction: Restriction | None
    restrictions_unknown: str | None
    working_total: int
    working: list[WorkingOrder]
    refused_total: int
    refused: list[RefusedOrder]


class RestrictionList(Struct):
    """`total` restrictions are in force, the widest first. `restrictions_unknown` says why some may be missing."""

    as_of: AsOf
    total: int
    restrictions: list[Restriction]
    restrictions_unknown: str | None
