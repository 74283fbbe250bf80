"""Estimates from similar instruments the most that one which the APF lacks could count towards a threshold.

The APF can lack an instrument for two reasons. The 18:00 BPF lists new strikes that the 16:00 APF cannot know, and an
APF that was cut short at the end of a line still looks valid.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from marginstream.methods.var.add_on import AddOn, Place
from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.scenarios import Scenarios

# Bounds are rounded up to a whole number of these, so that the kernel holds them exactly.
_STEP = Fraction(1, 10**6)

# For each place in which an instrument might be counted, the largest size that its multiplier could have.
Bounds = Mapping[Place, Fraction]


def multiplier_bounds(catalogue: Catalogue, add_on: AddOn, historical: Scenarios) -> dict[int, Bounds]:
    """Returns the bounds by row. A product with nothing in the APF gets none, since many products bear no add-on."""
    instruments = catalogue.instruments
    product_groups: dict[str, list[int]] = {}
    for row, instrument in enumerate(instruments):
        product_groups.setdefault(instrument.product_group, []).append(row)
    bounds: dict[int, Bounds] = {}
    for rows in product_groups.values():
        bounds |= _among(rows, add_on, lambda row: instruments[row].size)

    # A cut may also take whole product groups, which would have followed the last record. Those that share an HS-VaR
    # group with it are close relatives of it. Their contracts differ in kind, so they are compared by their risk.
    last = max(add_on.records, key=lambda row: add_on.records[row][0].line, default=None)
    if last is not None and add_on.records[last][0] is add_on.apf.instruments[-1] and instruments[last].method == "H":
        rows = (catalogue.group_of == catalogue.group_of[last]).nonzero()[0].tolist()
        bounds = _among(rows, add_on, lambda row: Fraction(max(1, int(historical.magnitudes[row])))) | bounds
    return bounds


def _among(rows: Sequence[int], add_on: AddOn, scale: Callable[[int], Fraction]) -> dict[int, Bounds]:
    """Takes an unlisted row to count for no more, in proportion to its scale, than the most that a listed one does."""
    unlisted = [row for row in rows if row not in add_on.records]
    if len(unlisted) in (0, len(rows)):
        return {}
    largest: dict[Place, Fraction] = {}
    for row in rows:
        if row in add_on.records:
            record, places = add_on.records[row]
            for place, level in places:
                own = abs(record.multipliers[level].value) / scale(row)
                largest[place] = max(own, largest.get(place, own))
    by_scale = {
        size: {place: math.ceil(size * share / _STEP) * _STEP for place, share in largest.items()}
        for size in set(map(scale, unlisted))
    }
    return {row: by_scale[scale(row)] for row in unlisted}
