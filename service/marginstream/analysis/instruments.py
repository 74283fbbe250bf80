"""Finds the instruments of a parameter set that fit the first letters of a code or a description."""

from collections.abc import Iterator, Sequence
from itertools import islice
from unicodedata import normalize
from weakref import WeakKeyDictionary

from marginstream.analysis.answers import ListedInstrument
from marginstream.methods import ParameterSet
from marginstream.plugins.registry import method_of

_WORDS_MAX = 8
# One search looks at the rights and strikes of no more contracts than this.
_DESCRIBED_MAX = 20_000

# For each set, the words of each group of rows, with a space on either side of every word.
_groups: WeakKeyDictionary[ParameterSet, list[tuple[str, Sequence[int]]]] = WeakKeyDictionary()


def find_instruments(parameters: ParameterSet, search: str, limit: int) -> list[ListedInstrument]:
    """Each word of the search must begin a word of the instrument's code or description, in any case or width."""
    method, words = method_of(parameters), normalize("NFKC", search).upper().split()[:_WORDS_MAX]
    # After the product, a lone C or P is the option's right.
    starts = [f" {word} " if place and word in ("C", "P") else f" {word}" for place, word in enumerate(words)]
    return [
        ListedInstrument(
            method.instrument_at(parameters, row),
            " ".join(filter(None, parameters.contract(row)[:5])),
            parameters.silos[parameters.silo_of(row)],
        )
        for row in islice(_rows(parameters, starts), limit)
    ]


def _rows(parameters: ParameterSet, starts: Sequence[str]) -> Iterator[int]:
    if (groups := _groups.get(parameters)) is None:
        named = ((f" {' '.join(words).upper()} ", rows) for words, rows in method_of(parameters).named_rows(parameters))
        # Futures come before the far more numerous options.
        groups = _groups[parameters] = sorted(named, key=lambda group: " FUT " not in group[0])
    allowance = _DESCRIBED_MAX
    for text, rows in groups:
        if not (lacking := [start for start in starts if start not in text]):
            yield from rows
        elif len(rows) > 1 and all(start in (" C ", " P ") or start[1] in "-0123456789" for start in lacking):
            for row in rows[:allowance]:
                contract = parameters.contract(row)
                if all(start in f" {contract.right} {contract.strike} " for start in lacking):
                    yield row
            allowance = max(0, allowance - len(rows))
