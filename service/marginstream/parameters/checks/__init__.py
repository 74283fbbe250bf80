"""Checks that a parameter set is complete, current and plausible."""
