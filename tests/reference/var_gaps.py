"""Whether something that the files lack could change a silo's add-on. Each cause is named in `reached`."""

from fractions import Fraction
from math import ceil

KINDS = {"LIQ": (False, True), "FCON": (False,), "OCON": (True,)}


def siblings_of(files, code):
    """The listed instruments by which an unlisted one is judged, and the measure by which they are compared."""
    own = files.instruments[code]
    listed = [other for other in files.add_on_multipliers if other in files.instruments]
    if same := [other for other in listed if files.instruments[other].product_group == own.product_group]:
        return "product group", same, lambda each: files.instruments[each].size

    def shares_hs_group(other):
        return other in files.instruments and files.instruments[other][-2:] == own[-2:] and own.flag == "H"

    if listed and shares_hs_group(list(files.add_on_multipliers)[-1]):
        peers = list(filter(shares_hs_group, listed))
        return "last group", peers, lambda each: max(1, *map(abs, files.hs_pnl[each].values()))
    return None, [], None


def largest_multiplier(files, code, place):
    _, siblings, measure = siblings_of(files, code)
    sizes = [
        abs(files.add_on_multipliers[other][place[0]]) * measure(code) / measure(other)
        for other in siblings
        if counts_in(files, other, place)
    ]
    return Fraction(ceil(max(sizes, default=0) * 10**6), 10**6)


def counts_in(files, code, place):
    """A place is a group, and whether only the instruments that are booked on it and on no child of it are meant."""
    group, booked_on_it = place
    named = files.add_on_multipliers.get(code, {})
    if not booked_on_it:
        return group in named
    tree = files.add_on_tree
    return group in named and group in tree.limits and not any(child in named for child in tree.children(group))


def add_on_gaps(files, held):
    gaps = set()
    for group, thresholds in files.add_on_thresholds.items():
        for place in ((group, False), (group, True)):
            for kind, threshold in thresholds.items():
                part = {code: lots for code, lots in held.items() if files.instruments[code].is_option in KINDS[kind]}
                known = sum(
                    lots * files.add_on_multipliers[code][group]
                    for code, lots in part.items()
                    if counts_in(files, code, place)
                )
                further = {
                    code: abs(lots) * largest_multiplier(files, code, place)
                    for code, lots in part.items()
                    if code not in files.add_on_multipliers
                }
                most = abs(known) + sum(further.values())
                if threshold and most > threshold:
                    gaps |= {f"unlisted in its {siblings_of(files, code)[0]}" for code in further if further[code]}
                if threshold and most > Fraction(threshold, 2) and "APF" in files.with_unknown_records:
                    gaps.add("unknown record in the APF")
    return gaps


def stress_gaps(files, silo, uncovered):
    """`uncovered` is the stress loss beyond the other charges."""
    own = files.stress_thresholds.get(silo)
    least = min(files.stress_thresholds.values()) if own is None else own
    if "SPF" in files.with_unknown_records:
        return {"unknown record in the SPF"} if uncovered > Fraction(least, 2) else set()
    return {"no stress threshold"} if own is None and uncovered > least else set()
