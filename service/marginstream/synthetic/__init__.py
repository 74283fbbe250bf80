"""Synthetic markets, accounts and trades, in the clearing houses' real layouts."""

from marginstream.synthetic.accounts import Size
from marginstream.synthetic.var.dataset import write_var, write_var_table

__all__ = ["Size", "write_var", "write_var_table"]
