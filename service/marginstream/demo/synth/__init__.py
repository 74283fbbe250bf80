"""Synthetic markets, accounts and trades, in the clearing houses' real layouts."""

from marginstream.demo.synth.accounts import Size
from marginstream.demo.synth.var import write_var, write_var_table

__all__ = ["Size", "write_var", "write_var_table"]
