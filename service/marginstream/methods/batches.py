"""Batches from plain lists, for one-off calculations."""

from collections.abc import Sequence

import numpy as np

from marginstream.methods.interface import DEFAULT_TERMS, NOT_KEPT, Batch, Entry, Margin, ParameterSet, Terms


def margin_from_scratch(
    parameters: ParameterSet, portfolios: Sequence[tuple[int, Sequence[Entry]]], terms: Terms = DEFAULT_TERMS
) -> list[Margin]:
    """The margin of each (silo, entries)."""
    table = np.array([entry for _, entries in portfolios for entry in entries], np.int64).reshape(-1, 3)
    batch = Batch(
        silos=np.array([silo for silo, _ in portfolios], np.int32),
        slots=np.full(len(portfolios), NOT_KEPT, np.int32),
        starts=np.cumsum([0, *(len(entries) for _, entries in portfolios)], dtype=np.int64),
        rows=table[:, 0].astype(np.int32),
        kinds=table[:, 1].astype(np.int8),
        before=np.zeros(len(table), np.int64),
        after=table[:, 2].copy(),
        terms={} if terms == DEFAULT_TERMS else dict.fromkeys(range(len(portfolios)), terms),
        whole=lambda index: portfolios[index][1],
    )
    return parameters.calculator(0).margin(batch)
