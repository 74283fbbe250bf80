"""Finds the families: the sets of combined commodities that intercommodity spreads link, however indirectly."""

from collections.abc import Iterable, Sequence

from marginstream.methods.span.files import InterSpread


def families_of(codes: Iterable[str], spreads: Sequence[InterSpread]) -> dict[str, int]:
    """Returns each combined commodity's family. Families are numbered from 0 in the order of their first members."""
    members = {code: [code] for code in codes}
    for spread in spreads:
        legs = spread.legs if spread.target is None else (*spread.legs, spread.target)
        linked = [leg.commodity for leg in legs if leg.commodity in members]
        for code in linked[1:]:
            smaller, larger = sorted((members[linked[0]], members[code]), key=len)
            if smaller is not larger:
                larger += smaller
                members.update(dict.fromkeys(smaller, larger))
    numbers: dict[str, int] = {}
    return {code: numbers.setdefault(family[0], len(numbers)) for code, family in members.items()}
