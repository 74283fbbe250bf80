"""The steps behind a SPAN margin, for people to read."""

from msgspec import Struct

from marginstream.messages import Amount, SpanDetail


class CommodityWorkings(Struct, frozen=True, gc=False):
    """One combined commodity, in its own currency. The offset granted to it is `span.inter_credit`."""

    commodity: str
    currency: str
    # The active scenario, from 1; None with several scanning tiers, or with only naked positions.
    scenario: int | None
    # After the short option minimum, and before account factors and option value.
    risk: Amount
    span: SpanDetail
    # In each of the 16 scenarios, of its own positions taken together, without the naked ones. A gain is negative.
    losses: list[Amount]
