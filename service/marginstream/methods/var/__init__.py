"""JSCC's VaR method: the rules in exact fractions, and the same rules compiled in `kernel`."""

from marginstream.methods.var.omissions import omissions
from marginstream.methods.var.parameters import build

__all__ = ["build", "omissions"]
