"""Checks a published result, valuation, call or decision against the input log."""

from marginstream.admin.audit.calls import CallRebuild
from marginstream.admin.audit.decisions import DecisionRebuild
from marginstream.admin.audit.rebuilding import Published, Rebuild
from marginstream.admin.audit.topics import event_of, offset_of_close, read_input, read_prices, rebuild_decision
from marginstream.admin.audit.valuations import PriceLog, rebuild_valuation

__all__ = [
    "CallRebuild",
    "DecisionRebuild",
    "PriceLog",
    "Published",
    "Rebuild",
    "event_of",
    "offset_of_close",
    "read_input",
    "read_prices",
    "rebuild_decision",
    "rebuild_valuation",
]
