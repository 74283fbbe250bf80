"""Times as integers, which is how the book compares and stores them.

A *time* is a count of microseconds since 1970. Some producers stamp their messages in nanoseconds, and two changes
within one microsecond must still be put in order. So a *stamp* is a pair: the nearest time, and the nanoseconds
(from -500 to 499) by which the message differs from it. Stamps compare correctly as tuples.
"""

import re
from datetime import UTC, datetime, timedelta

Stamp = tuple[int, int]

# A time that is earlier than any real one.
NEVER = -(2**62)
NO_STAMP: Stamp = (NEVER, 0)
MICROSECOND = timedelta(microseconds=1)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NANOSECONDS_MAX = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // MICROSECOND * 1000
_NANOSECOND_DIGITS = re.compile(r"\.\d{6}(\d{1,3})")


def microseconds(time: datetime) -> int:
    return (time - _EPOCH) // MICROSECOND


def datetime_of(time: int) -> datetime:
    return _EPOCH + time * MICROSECOND


def stamp_of(time: datetime, text: str = "") -> Stamp | None:
    """Returns the stamp of a message's `time`. Decoding rounds away the nanoseconds, so they come from its `text`.

    It returns None for 1970 or earlier, since that is how programs write a time that was never set.
    """
    if time.year <= 1970:
        return None
    if text and (digits := _NANOSECOND_DIGITS.search(text)):
        return microseconds(time), (int(digits[1].ljust(3, "0")) + 500) % 1000 - 500
    return microseconds(time), 0


def format_stamp(stamp: Stamp) -> str:
    """Writes a stamp in RFC 3339, with every digit that it has."""
    time, nanoseconds = stamp
    seconds, fraction = divmod(min(max(time * 1000 + nanoseconds, 0), _NANOSECONDS_MAX), 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}{f'.{fraction:09}'.rstrip('0').rstrip('.')}Z"
