"""A book as records of a compacted topic. Nothing here talks to a broker."""

from marginstream.stream.state.framing import Record
from marginstream.stream.state.image import Image
from marginstream.stream.state.restoring import restore
from marginstream.stream.state.saving import Saver

__all__ = ["Image", "Record", "Saver", "restore"]
