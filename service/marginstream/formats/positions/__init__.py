"""Reads position files: JSCC's CSV and JSON, plain tables, and SPAN portfolio files."""

from marginstream.formats.positions.model import Account, Balance, Balances, PositionFile
from marginstream.formats.positions.reader import read_position_file, read_positions
from marginstream.formats.tables.layout import ColumnChoices

__all__ = ["Account", "Balance", "Balances", "ColumnChoices", "PositionFile", "read_position_file", "read_positions"]
