"""Field types that several messages share."""

import re
from datetime import datetime
from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from marginstream.messages.limits import NAME_CHARACTERS_MAX, QUANTITY_MAX, REVISION_MAX

Name = Annotated[str, Meta(min_length=1, max_length=NAME_CHARACTERS_MAX)]
OptionalName = Annotated[str, Meta(max_length=NAME_CHARACTERS_MAX)]
Quantity = Annotated[int, Meta(ge=-QUANTITY_MAX, le=QUANTITY_MAX)]
Revision = Annotated[int, Meta(ge=0, le=REVISION_MAX)]
Time = Annotated[datetime, Meta(tz=True)]
Currency = Annotated[str, Meta(pattern="^[A-Z]{3}$")]
# In the currency's main unit. Never a float, so it is written exactly.
Amount = int | Decimal

DEFAULT_HOUSE = "JSCC"

_PAST_MICROSECONDS = re.compile(r"\.\d{6}(\d{1,3})")


def is_unset(time: datetime) -> bool:
    """Programs write a time that was never set as one in the year 1, 1900 or 1970."""
    return time.year <= 1970


def nanoseconds_of(time: str) -> int:
    """What a `Time` loses when it is decoded, which rounds it to the nearest microsecond: from -500 to 499."""
    digits = _PAST_MICROSECONDS.search(time)
    return (int(digits[1].ljust(3, "0")) + 500) % 1000 - 500 if digits else 0
