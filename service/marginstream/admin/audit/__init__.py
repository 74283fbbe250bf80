"""Checks a published result against the input log."""

from marginstream.admin.audit.rebuilding import Rebuild
from marginstream.admin.audit.topics import event_of, read_input

__all__ = ["Rebuild", "event_of", "read_input"]
