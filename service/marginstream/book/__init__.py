"""The accounts of one partition, the rules by which messages change them, and the results that follow.

The book is deterministic. It has no clock, socket or log, so the worker, `calc`, `replay` and `audit` all run it.
"""

from marginstream.book.book import Book, Misrouted
from marginstream.book.one_off import margin_snapshots
from marginstream.book.results.report import Report

__all__ = ["Book", "Misrouted", "Report", "margin_snapshots"]
