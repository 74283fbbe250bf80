"""Margins from files on disk, as a user's would be found."""

from marginstream.messages import Contract
from marginstream.methods import DEFAULT_TERMS, Entry, Kind, margin_from_scratch
from marginstream.parameters import load_local


def load(path):
    return load_local([path], warn=print, note=print).parameters


def margin(parameters, *positions, terms=DEFAULT_TERMS):
    """Each position is a quantity, then a product, type and period, and any right and strike."""
    entries = [Entry(parameters.find(Contract(*contract)), Kind.NET, quantity) for quantity, *contract in positions]
    assert all(entry.row >= 0 for entry in entries)
    return margin_from_scratch(parameters, [(0, entries)], terms)[0]
