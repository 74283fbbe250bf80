"""The messages of the `prices` and `controls` topics, which every worker reads."""

from datetime import date
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from marginstream.messages.accounts import escape
from marginstream.messages.fields import DEFAULT_HOUSE, Amount, Name, Revision, Time
from marginstream.messages.instruments import Instrument, in_words
from marginstream.messages.limits import PRICE_MAX, STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.money import price_in_billionths
from marginstream.messages.refusal import Refusal
from marginstream.messages.times import microseconds


class Price(Struct, tag="price", tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    """What one instrument was worth at `time`. The latest `time` counts."""

    house: Name = DEFAULT_HOUSE
    instrument: Instrument
    price: Amount
    time: Time

    def key(self) -> bytes:
        return f"{escape(self.house)}|{escape(in_words(self.instrument))}".encode()


def checked_price(price: Price, arrival: int) -> tuple[int, int]:
    """Returns the time in microseconds and the price in billionths, or raises Refusal if either cannot be right."""
    time, count = microseconds(price.time), price_in_billionths(price.price)
    if count is None:
        raise Refusal("invalid", f"`price` must be a number from -{PRICE_MAX:,} to {PRICE_MAX:,}")
    if time > arrival + STAMP_AHEAD_MICROSECONDS_MAX:
        raise Refusal("invalid", "`time` is more than five minutes after the message arrived")
    return time, count


class Close(Struct, tag="close", tag_field="type", kw_only=True, omit_defaults=True):
    """Ends a business day at the cut-off `time`, and asks for margin calls that must be met by `due`.

    `business_date` is that of the closing parameter set. By default it is the date of `time`, as it is written. To
    correct a close, send it again with other times or a higher `revision`.
    """

    house: Name = DEFAULT_HOUSE
    time: Time
    due: Time
    business_date: date | None = None
    revision: Revision = 0

    def __post_init__(self) -> None:
        if self.due <= self.time:
            raise ValueError("`due` must be later than `time`")
        if self.business_date and abs((self.business_date - self.time.date()).days) > 1:
            raise ValueError("`business_date` must be within a day of `time`")

    @property
    def day(self) -> str:
        """The business date, written as parameter sets write theirs."""
        return (self.business_date or self.time.date()).isoformat()

    def with_business_date(self) -> Self:
        return replace(self, business_date=date.fromisoformat(self.day))
