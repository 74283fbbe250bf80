"""Accounts, positions, trade ids and what is stale. Deterministic: no clock, socket or log."""

from marginstream.book.book import Book, Elsewhere
from marginstream.book.remains import Remains
from marginstream.book.reporting import Report
from marginstream.book.snapshots import margin_snapshots

__all__ = ["Book", "Elsewhere", "Remains", "Report", "margin_snapshots"]
