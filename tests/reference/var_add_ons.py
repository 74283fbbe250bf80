"""What JSCC charges on top of the VaR margin: the add-on for large positions, and the stress loss behind SAM."""

from fractions import Fraction
from math import ceil, isqrt

from tests.reference.var_rules import Failure, same_scenarios

ROOT_SCALE = 10**60


def excess(lots, threshold, bpl):
    if not threshold or abs(lots) <= threshold:
        return 0
    periods = Fraction(abs(lots), threshold)
    # Exact where the root is rational, so that a whole amount is not rounded up a yen.
    root = Fraction(isqrt(periods.numerator * periods.denominator * ROOT_SCALE**2), periods.denominator * ROOT_SCALE)
    return abs(lots) * bpl * (root - 1)


def add_on_charge(rules, held, combine):
    """`combine` takes the pair of liquidity and concentration: `sum` or `max`."""
    files, tree = rules.files, rules.files.add_on_tree

    def under(group, part):
        return {code: quantity for code, quantity in part.items() if group in files.add_on_multipliers.get(code, {})}

    def together(group, part):
        thresholds = files.add_on_thresholds[group]
        if not any(thresholds.values()):
            return 0
        if group not in files.add_on_bpl:
            raise Failure("a threshold without a BPL")
        lots = {False: 0, True: 0}
        for code, quantity in part.items():
            lots[files.instruments[code].is_option] += quantity * files.add_on_multipliers[code][group]
        sizes = {"LIQ": sum(lots.values()), "FCON": lots[False], "OCON": lots[True]}
        charges = {kind: excess(size, thresholds.get(kind), files.add_on_bpl[group]) for kind, size in sizes.items()}
        rules.reached.update(kind for kind, charge in charges.items() if charge)
        return ceil(combine((charges["LIQ"], charges["FCON"] + charges["OCON"])))

    def charge(group, part):
        if group not in tree.limits:
            return together(group, part)
        children = {child: below for child in tree.children(group) if (below := under(child, part))}
        apart = sum(charge(*child) for child in children.items())
        if direct := {code: lots for code, lots in part.items() if not any(code in c for c in children.values())}:
            rules.reached.add("add-on booked on a parent")
            apart += together(group, direct)
        if any(files.add_on_thresholds[group].values()):
            return rules.limited("add-on", together(group, part), apart, tree.limits[group])
        if apart:
            rules.reached.add("add-on parent without threshold")
        return apart

    named = {group for code in held for group in files.add_on_multipliers.get(code, {})}
    return sum(charge(root, under(root, held)) for root in named if root not in tree.parents)


def stress_loss(rules, held, options_are_changes):
    """The worst loss of the positions that the SPF lists, or 0 if they never lose."""
    table = rules.files.stress_pnl
    listed = {code: quantity for code, quantity in held.items() if code in table}
    if not listed:
        return 0
    if not same_scenarios(table, listed):
        raise Failure("instruments differ in their stress scenarios")

    def value(code, scenario):
        return table[code][scenario] + (rules.lot_value(code) if options_are_changes else 0)

    scenarios = table[next(iter(listed))]
    losses = [-sum(lots * value(code, scenario) for code, lots in listed.items()) for scenario in scenarios]
    return max(0, *losses)
