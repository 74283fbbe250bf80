"""Numbers the instruments of a set's BPFs as rows, and finds one by its code or by its description."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, count
from operator import attrgetter, itemgetter

import numpy as np
from numpy.typing import NDArray

from marginstream.errors import InputError
from marginstream.messages import Contract
from marginstream.methods.interface import AMBIGUOUS, UNKNOWN
from marginstream.methods.var.files import Bpf

_Terms = tuple[str, ...]


def _index(descriptions: Sequence[_Terms]) -> dict[_Terms, int]:
    rows = dict(zip(descriptions, count()))
    if len(rows) < len(descriptions):
        rows.update((description, AMBIGUOUS) for description, times in Counter(descriptions).items() if times > 1)
    return rows


class Catalogue:
    def __init__(self, bpfs: Sequence[Bpf]) -> None:
        self.bpfs = bpfs
        self.instruments = [instrument for bpf in bpfs for instrument in bpf.instruments]
        self._ends = list(accumulate(len(bpf.instruments) for bpf in bpfs))
        self.rows: dict[str, int] = dict(zip(map(attrgetter("code"), self.instruments), count()))
        if len(self.rows) < len(self.instruments):
            self._refuse_repeated_code()
        # A BPF names no exchange, so only the six fields before it are compared.
        self._described = _index(list(map(itemgetter(slice(6)), map(attrgetter("contract"), self.instruments))))
        # `groups` has each distinct (method, Aggregation Group), and `group_of` has each row's index in it.
        groups = list(map(attrgetter("method", "group"), self.instruments))
        self.groups: list[tuple[str, str]] = list(dict.fromkeys(groups))
        self.group_of = np.fromiter(map(dict(zip(self.groups, count())).__getitem__, groups), np.int64, len(groups))

    def _refuse_repeated_code(self) -> None:
        rows: dict[str, int] = {}
        for row, instrument in enumerate(self.instruments):
            first = rows.setdefault(instrument.code, row)
            if first != row:
                cause = f"{instrument.code} is also in {self.file(first).name}; give one BPF of each product type"
                raise self.refusal(row, "Instrument Code", cause)

    def of_method(self, method: str) -> NDArray[np.bool_]:
        """Tells for each row whether it is margined by that method, "H" or "A"."""
        return np.array([own == method for own, _ in self.groups], np.bool_)[self.group_of]

    @cached_property
    def _described_without_underlying(self) -> dict[_Terms, int]:
        return _index([instrument.contract[:5] for instrument in self.instruments])

    def file(self, row: int) -> Bpf:
        return self.bpfs[bisect_right(self._ends, row)]

    def refusal(self, row: int, field: str, cause: str) -> InputError:
        return InputError(cause, self.file(row).name, self.instruments[row].line, field)

    def find(self, instrument: str | Contract) -> int:
        if isinstance(instrument, str):
            return self.rows.get(instrument, UNKNOWN)
        if instrument.code:
            row = self.rows.get(instrument.code, UNKNOWN)
            # Codes are reused over the years, so the code alone proves nothing.
            return row if row != UNKNOWN and self.instruments[row].contract[:6] == instrument[:6] else UNKNOWN
        row = self._described.get(instrument[:6], UNKNOWN)
        if row == UNKNOWN and not instrument.underlying_period:
            return self._described_without_underlying.get(instrument[:5], UNKNOWN)
        return row

    def contract(self, row: int) -> Contract:
        instrument = self.instruments[row]
        shared = self._described[instrument.contract[:6]] == AMBIGUOUS
        return instrument.contract._replace(code=instrument.code) if shared else instrument.contract
