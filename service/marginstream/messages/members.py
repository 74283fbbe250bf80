"""A message's JSON as its sender wrote it.

msgspec skips the fields that it does not know, and keeps the last value of one that is given twice. The checks on what
a sender meant need to see both.
"""

import json
from decimal import Decimal
from typing import Any

BOM = b"\xef\xbb\xbf"


class Members(tuple[tuple[str, Any], ...]):
    """The names and values of a JSON object, in order. A name may come twice."""

    __slots__ = ()


_parse = json.JSONDecoder(object_pairs_hook=Members, parse_float=Decimal).decode


def members_of(payload: bytes) -> Members | None:
    """None if the payload is not one JSON object."""
    try:
        parsed = _parse(payload.removeprefix(BOM).decode(errors="surrogateescape"))
    except (ValueError, ArithmeticError, RecursionError):
        return None
    return parsed if isinstance(parsed, Members) else None
