"""Splits positions that have spreadable quantities or their own account type into the parts that SPAN margins."""

from collections import defaultdict
from collections.abc import Sequence

from marginstream.methods.interface import Entry, Kind, Terms
from marginstream.methods.span.kernel.records import ACCOUNT_TYPES, INTER_NET, INTRA_NET, TYPES_SHIFT

OVERRIDES = {Kind.AS_MEMBER: "member", Kind.AS_HEDGER: "hedger", Kind.AS_SPECULATOR: "speculator"}
_SIDES = {
    "long": (Kind.LONG, Kind.INTRA_LONG, Kind.INTER_LONG),
    "short": (Kind.SHORT, Kind.INTRA_SHORT, Kind.INTER_SHORT),
}


class BadQuantity(Exception):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row = row
        self.cause = cause


def is_plain(entries: Sequence[Entry]) -> bool:
    """Tells whether the kernel can take the entries as they are, with no need for `split`."""
    return all(kind == Kind.NET or (kind <= Kind.SHORT and quantity > 0) for _, kind, quantity in entries)


def split(entries: Sequence[Entry], terms: Terms) -> list[tuple[int, int, int]]:
    """Returns each contract's quantity in each part, as the kernel's (row, kind, quantity)."""
    by_row: defaultdict[int, list[int]] = defaultdict(lambda: [0] * len(Kind))
    for row, kind, quantity in entries:
        by_row[row][kind] = int(quantity)
    parts: list[tuple[int, int, int]] = []
    for row, held in by_row.items():
        quantities: dict[int, int] = {
            Kind.NET: held[Kind.NET],
            INTER_NET: held[Kind.INTER_LONG] - held[Kind.INTER_SHORT],
            INTRA_NET: held[Kind.INTRA_LONG] - held[Kind.INTRA_SHORT],
        }
        for side, (total, intra, inter) in _SIDES.items():
            if min(held[total], held[intra], held[inter]) < 0:
                raise BadQuantity(row, f"has a gross {side} quantity below zero")
            quantities[total] = held[total] - held[intra] - held[inter]
            if quantities[total] < 0:
                raise BadQuantity(row, f"has more spreadable {side} positions than {side} positions")
        names = [name for mark, name in OVERRIDES.items() if held[mark] > 0] or [terms.account_type]
        types = sum(1 << ACCOUNT_TYPES.index(name) for name in names)
        parts += [(row, types << TYPES_SHIFT | kind, quantity) for kind, quantity in quantities.items() if quantity]
    return parts
