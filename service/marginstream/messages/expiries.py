"""The message of the `controls` topic that gives a contract month's final price."""

from typing import Annotated

from msgspec import Meta, Struct

from marginstream.messages.fields import DEFAULT_HOUSE, Amount, Currency, Name, OptionalName, Revision, Time
from marginstream.messages.instruments import Contract, canonical_strike
from marginstream.messages.limits import PRICE_MAX
from marginstream.messages.money import price_in_billionths

# A call's or a put's strike, as in "C 38000". A future has neither.
OptionTerms = Annotated[str, Meta(pattern=r"^([CP] -?[0-9]{1,15}(\.[0-9]{1,12})?)?$")]


class ExpiringProduct(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A product that is settled in cash. With no `exchange`, it is that product at every exchange.

    The other fields repeat what the last parameter set said of the month. With them, a contract can be recognised and
    valued after the sets have dropped it.
    """

    product: Name
    type: Name
    exchange: OptionalName = ""
    size: Amount | None = None
    currency: Currency | None = None
    premium_style: bool = False
    codes: dict[Name, OptionTerms] = {}

    def __post_init__(self) -> None:
        if (self.size is None) != (self.currency is None):
            raise ValueError("`size` and `currency` go together")
        if self.size is not None and (price_in_billionths(self.size) or 0) <= 0:
            raise ValueError(f"`size` must be above 0 and at most {PRICE_MAX:,}")

    def contract(self, period: str, terms: str = "") -> Contract:
        """Returns one of the month's contracts, or with no `terms` the month itself."""
        right, _, strike = terms.partition(" ")
        return Contract(self.product, self.type, period, right, canonical_strike(strike), "", self.exchange)


class Expiry(Struct, tag="expiry", tag_field="type", kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Settles the products' contracts of one `period` in cash, at the underlying's final `price`, as of `time`.

    A higher `revision` corrects it, or with `withdrawn` takes it back. With `checked`, the sender vouches for
    products and a price that workers would take for a mistake.
    """

    house: Name = DEFAULT_HOUSE
    time: Time
    period: Annotated[str, Meta(pattern="^[0-9]{4}(0[1-9]|1[0-2])[0-9A-Za-z]{0,3}$")]
    price: Amount | None = None
    revision: Revision = 0
    withdrawn: bool = False
    checked: bool = False
    products: Annotated[list[ExpiringProduct], Meta(min_length=1, max_length=100)]

    def __post_init__(self) -> None:
        if self.withdrawn != (self.price is None):
            raise ValueError("an expiry needs a `price`, and one that is `withdrawn` must have none")
        if not self.withdrawn and price_in_billionths(self.price) is None:
            raise ValueError(f"`price` must be a number from -{PRICE_MAX:,} to {PRICE_MAX:,}")
