"""Field types that several messages share."""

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
# An amount is in the currency's main unit. It is never a float, so it is written exactly.
Amount = int | Decimal

DEFAULT_HOUSE = "JSCC"
