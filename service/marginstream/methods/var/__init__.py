"""JSCC's VaR method: the rules in exact fractions, and their fast twin in `kernel`."""

from marginstream.methods.var.omissions import omissions
from marginstream.methods.var.parameters import build

__all__ = ["build", "omissions"]
