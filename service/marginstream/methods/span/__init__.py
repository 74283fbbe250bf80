"""SPAN: risk parameter files as a parameter set."""
