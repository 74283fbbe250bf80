"""Fetches, checks, caches and keeps the versions of parameter sets."""
