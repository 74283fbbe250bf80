"""The steps behind a SPAN margin, as `explain` shows them. The class name is part of the desk's OpenAPI document."""

from msgspec import Struct

from marginstream.messages import Amount, SpanDetail


class CommodityWorkings(Struct, frozen=True, gc=False):
    """One combined commodity, in its own currency. The offset granted to it is `span.inter_credit`."""

    commodity: str
    currency: str
    # The active scenario, counted from 1. It is None with several scanning tiers, or with only naked positions.
    scenario: int | None
    # The risk after the short option minimum, and before account factors and option value.
    risk: Amount
    span: SpanDetail
    # The loss of its own positions, without the naked ones, in each of the 16 scenarios. A gain is negative.
    losses: list[Amount]
