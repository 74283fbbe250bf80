"""Reads the expanded positional risk parameter file (U2)."""
