"""A book as records of a compacted topic. Nothing here talks to a broker."""

from marginstream.state.framing import Record
from marginstream.state.image import Image
from marginstream.state.restoring import restore
from marginstream.state.saving import Saver

__all__ = ["Image", "Record", "Saver", "restore"]
