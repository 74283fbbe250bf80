"""Field types that several messages share."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from marginstream.messages.limits import AMOUNT_MAX, NAME_CHARACTERS_MAX, QUANTITY_MAX, REVISION_MAX

Name = Annotated[str, Meta(min_length=1, max_length=NAME_CHARACTERS_MAX)]
OptionalName = Annotated[str, Meta(max_length=NAME_CHARACTERS_MAX)]
Quantity = Annotated[int, Meta(ge=-QUANTITY_MAX, le=QUANTITY_MAX)]
Revision = Annotated[int, Meta(ge=0, le=REVISION_MAX)]
Time = Annotated[datetime, Meta(tz=True)]
Currency = Annotated[str, Meta(pattern="^[A-Z]{3}$")]
# An amount is in the currency's main unit. It is never a float, so it is written exactly.
Amount = int | Decimal

DEFAULT_HOUSE = "JSCC"


def checked_amount(field: str, amount: Amount) -> Amount:
    """Checks the range of an amount that a producer sent, which msgspec cannot do. Call it from `__post_init__`."""
    number = Decimal(amount)
    if not number.is_finite() or not -AMOUNT_MAX <= number <= AMOUNT_MAX or number != round(number, 6):
        raise ValueError(f"`{field}` must be a number of at most 15 digits and 6 decimal places")
    # Our messages repeat the amount, and must not show it as 1e3 or with a million trailing zeros.
    return int(number) if number == int(number) else round(number, 6).normalize()
