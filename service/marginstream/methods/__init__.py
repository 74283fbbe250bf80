"""Immutable parameter sets and the margin arithmetic, behind one interface."""

from marginstream.methods.batches import margin_from_scratch, quantities_of
from marginstream.methods.interface import (
    AMBIGUOUS,
    DEFAULT_TERMS,
    NOT_CACHED,
    UNKNOWN,
    Batch,
    Calculator,
    Entry,
    Figures,
    Kind,
    Listing,
    Margin,
    Maturity,
    Outcome,
    ParameterSet,
    Range,
    Terms,
)
from marginstream.methods.version import Version

__all__ = [
    "AMBIGUOUS",
    "DEFAULT_TERMS",
    "NOT_CACHED",
    "UNKNOWN",
    "Batch",
    "Calculator",
    "Entry",
    "Figures",
    "Kind",
    "Listing",
    "Margin",
    "Maturity",
    "Outcome",
    "ParameterSet",
    "Range",
    "Terms",
    "Version",
    "margin_from_scratch",
    "quantities_of",
]
