"""Compiles or loads a set's kernels, so that the first trade does not wait for them."""

from marginstream.methods import Entry, Kind, ParameterSet
from marginstream.methods.batches import batch_of
from marginstream.methods.schedule import PARALLEL_FROM_ENTRIES

_SAMPLE_COUNT = 64
_CACHE_BYTES_MAX = 1 << 24


def warm_up(parameters: ParameterSet) -> None:
    """Margins a spread of instruments, net and gross, from scratch and through the incremental cache."""
    by_silo: dict[int, list[Entry]] = {}
    for row in range(0, parameters.instrument_count, parameters.instrument_count // _SAMPLE_COUNT + 1):
        entries = by_silo.setdefault(parameters.silo_of(row), [])
        entries += [
            Entry(row, Kind.NET, (-1) ** (len(entries) // 3)),
            Entry(row, Kind.LONG, 1),
            Entry(row, Kind.SHORT, 1),
        ]
    calculator = parameters.calculator(_CACHE_BYTES_MAX)
    for silo, entries in by_silo.items():
        calculator.figures(batch_of([(silo, entries)], slot=calculator.new_slot(silo, calculator.cache_from)))
    if by_silo:
        # A batch of this size also compiles the code that shares work between threads.
        calculator.figures(batch_of([(silo, entries[:1])] * PARALLEL_FROM_ENTRIES))
