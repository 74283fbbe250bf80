"""A synthetic market for SPAN."""
