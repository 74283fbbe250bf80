"""Saves a book to a compacted topic, and restores it from there. `records.py` describes what is stored."""

from marginstream.state.framing import Record
from marginstream.state.reader import StateReader
from marginstream.state.restoring import restore
from marginstream.state.saver import Saver

__all__ = ["Record", "Saver", "StateReader", "restore"]
