"""The two ways in which a message identifies an instrument: by a code, or by a description."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from marginstream.messages.fields import Name, OptionalName

_PLAIN_NUMBER = re.compile(r"[+-]?(\d{1,15}(\.\d{0,12})?|\.\d{1,12})", re.ASCII)


@lru_cache(maxsize=65_536)
def canonical_strike(strike: str | float | Decimal | None) -> str:
    """Writes each number in one way, so that "38000.0000" and 38000 are the same strike. No strike gives ""."""
    if strike is None or strike == "":
        return ""
    text = strike.strip() if isinstance(strike, str) else format(Decimal(str(strike)), "f")
    if not _PLAIN_NUMBER.fullmatch(text):
        raise ValueError(f"the strike {text[:40]!r} is not a plain decimal number")
    number = Decimal(text)
    return format(number.normalize(), "f") if number else "0"


class Contract(NamedTuple):
    """A description in canonical form. A blank `underlying_period` or `exchange` is one that was left out."""

    product: str
    type: str
    period: str
    right: str = ""
    strike: str = ""
    underlying_period: str = ""
    exchange: str = ""
    # Set only where a file lists several codes under one description, to tell them apart.
    code: str = ""

    def description(self) -> "Description":
        return Description(*self[:7])

    def agrees_with(self, other: "Contract") -> bool:
        """Whether the two can be the same contract. A part that either has left out agrees with anything."""
        optional = (self.underlying_period, other.underlying_period), (self.exchange, other.exchange)
        return self[:5] == other[:5] and all(not ours or not theirs or ours == theirs for ours, theirs in optional)


class Description(Struct, frozen=True, omit_defaults=True, gc=False):
    """An instrument by its terms. `underlying_period` and `exchange` may be left out where that leaves one contract."""

    product: Name
    type: Name
    period: Name
    right: OptionalName | None = ""
    strike: OptionalName | float | None = ""
    underlying_period: OptionalName | None = ""
    exchange: OptionalName | None = ""

    def __post_init__(self) -> None:
        canonical_strike(self.strike)

    def contract(self) -> Contract:
        right = self.right or ""
        strike = canonical_strike(self.strike)
        return Contract(
            self.product,
            self.type,
            self.period,
            right,
            # Systems that cannot leave a number out give futures a strike of 0.
            "" if strike == "0" and not right else strike,
            # SPAN gives a physical underlying a period of zeros, which means none.
            self.underlying_period if self.underlying_period and self.underlying_period.strip("0") else "",
            self.exchange or "",
        )


Instrument = Name | Description
# A code, or a description in canonical form. Parameter sets look instruments up by this.
Identifier = str | Contract


def identifier_of(instrument: Instrument) -> Identifier:
    return instrument if isinstance(instrument, str) else instrument.contract()


def in_words(instrument: Instrument) -> str:
    return instrument if isinstance(instrument, str) else " ".join(filter(None, instrument.contract()))
