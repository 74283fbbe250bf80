"""Remembers recent trades, so that a repeat counts once, and a correction or a snapshot can build on them."""
