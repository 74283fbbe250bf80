"""Checks a published result, valuation or call against the input log."""

from marginstream.admin.audit.calls import CallRebuild
from marginstream.admin.audit.rebuilding import Published, Rebuild
from marginstream.admin.audit.topics import event_of, offset_of_close, read_input, read_prices
from marginstream.admin.audit.valuations import PriceLog, rebuild_valuation

__all__ = [
    "CallRebuild",
    "PriceLog",
    "Published",
    "Rebuild",
    "event_of",
    "offset_of_close",
    "read_input",
    "read_prices",
    "rebuild_valuation",
]
