"""The VaR margin of one silo's net positions, `held`, which is {code: quantity} with no zeros.

Each rule adds its name to `reached` when it decides something, so that tests can show what their inputs cover.
"""

from collections import defaultdict
from fractions import Fraction
from math import ceil, floor

RISK_BEFORE_OPTION_VALUE_FROM = "20260413"
SIZES_NET_FROM = "20250526"


class Failure(Exception):
    """The method gives no amount."""


def expected_shortfall(historical, stress, confidence, stress_count):
    if not historical:
        raise Failure("no historical scenarios")
    if len(stress) < stress_count:
        raise Failure("too few stress scenarios")
    pool = sorted([*historical, *sorted(stress)[:stress_count]])
    tail = len(pool) * (100 - Fraction(confidence)) / 100
    whole = floor(tail)
    part = (tail - whole) * pool[whole] if tail > whole else 0
    return ceil(-(sum(pool[:whole]) + part) / tail)


def limit_offset(together, apart, a, b):
    return max(apart - (apart - together) * a, together, b * apart)


def same_scenarios(table, held):
    first, *others = (table[code].keys() for code in held)
    return all(keys == first for keys in others)


def summed(table, held):
    """{scenario: the positions' PnL}."""
    if not same_scenarios(table, held):
        raise Failure("instruments differ in their scenarios")
    return {key: sum(quantity * table[code][key] for code, quantity in held.items()) for key in table[next(iter(held))]}


def split(held, key):
    parts = defaultdict(dict)
    for code, quantity in held.items():
        parts[key(code)][code] = quantity
    return parts


class Rules:
    def __init__(self, files, reached):
        self.files = files
        self.reached = reached
        self.floored = files.date >= RISK_BEFORE_OPTION_VALUE_FROM

    def lot_value(self, code):
        instrument = self.files.instruments[code]
        return self.files.prices[code] * instrument.size if instrument.is_option else 0

    def option_value(self, held):
        return floor(sum(quantity * self.lot_value(code) for code, quantity in held.items()))

    def amount(self, held, loss):
        if not self.floored:
            return loss
        risk = loss + self.option_value(held)
        if risk < 0:
            self.reached.add("zero floor")
        return max(0, risk)

    def limited(self, tree_name, together, apart, limit):
        result = limit_offset(together, apart, *limit)
        if together != apart:
            term = "X" if result == together else "b" if result == limit[1] * apart else "a"
            self.reached.add(f"{tree_name} limit {term}")
        return ceil(result)

    def signed_margin(self, held):
        by_flag = split(held, lambda code: self.files.instruments[code].flag)
        if len(by_flag) > 1:
            self.reached.add("both methods")
        total = self.historical(by_flag["H"]) + self.alternative(by_flag["A"])
        return total - self.option_value(held) if self.floored else total

    # HS-VaR

    def lineage(self, code):
        return self.files.hs_tree.lineage(self.files.instruments[code].group)

    def historical(self, held):
        roots = split(held, lambda code: self.lineage(code)[-1])
        if len(roots) > 1:
            self.reached.add("several roots")
        return sum(self.hs_group(root, part) for root, part in roots.items())

    def hs_together(self, group, held):
        owners = [owner for owner in [*self.files.hs_tree.lineage(group), None] if owner in self.files.tails]
        if not owners:
            raise Failure("no confidence level")
        if owners[0] != group:
            self.reached.add("inherited tail" if owners[0] else "one tail for all groups")
        pnl = summed(self.files.hs_pnl, held)
        historical, stress = ([value for (kind, _), value in pnl.items() if kind == wanted] for wanted in "HS")
        return self.amount(held, expected_shortfall(historical, stress, *self.files.tails[owners[0]]))

    def hs_group(self, group, held):
        tree = self.files.hs_tree
        if group not in tree.limits:
            return self.hs_together(group, held)
        apart = 0
        for child in tree.children(group):
            if part := {code: quantity for code, quantity in held.items() if child in self.lineage(code)}:
                apart += self.hs_group(child, part)
        if direct := {code: quantity for code, quantity in held.items() if self.lineage(code)[0] == group}:
            self.reached.add("booked on a parent")
            apart += self.hs_together(group, direct)
        if same_scenarios(self.files.hs_pnl, held):
            together = self.hs_together(group, held)
        else:
            self.reached.add("mixed scenarios")
            together = apart
        result = self.limited("hs", together, apart, tree.limits[group])
        if group not in tree.parents and result != together:
            self.reached.add("limited at the root")
        return result

    # AS-VaR

    def listed(self, product_group):
        return {
            code: instrument
            for code, instrument in self.files.instruments.items()
            if instrument.product_group == product_group and instrument.flag == "A"
        }

    def product_group(self, name, held):
        """Its loss with the spread charge, and each position's delta in its own lots in the scenario of that loss."""
        files, listed = self.files, self.listed(name)
        if name not in files.spread_rates:
            raise Failure("no spread rate")
        largest = max(instrument.size for instrument in listed.values())
        share = {code: instrument.size / largest for code, instrument in listed.items()}
        deltas_are_standard = any(
            not instrument.is_option and share[code] < 1 and min(files.as_deltas[code].values()) < 1
            for code, instrument in listed.items()
        )
        if any(share[code] < 1 for code in held):
            self.reached.add("mini, delta scaled" if deltas_are_standard else "mini, delta unscaled")

        def standard_lots(code, scenario):
            return held[code] * files.as_deltas[code][scenario] * (1 if deltas_are_standard else share[code])

        def month(code):
            instrument = listed[code]
            period = instrument.underlying_period if instrument.is_option else instrument.period
            return period if files.date >= SIZES_NET_FROM else (instrument.product, period)

        losses = {}
        for scenario, pnl in summed(files.as_pnl, held).items():
            months = [sum(standard_lots(code, scenario) for code in part) for part in split(held, month).values()]
            spreads = min(sum(d for d in months if d > 0), -sum(d for d in months if d < 0))
            if spreads:
                self.reached.add("spread" if files.date >= SIZES_NET_FROM else "spread by product")
            losses[scenario] = -pnl + files.spread_rates[name] * spreads
        worst = max(losses, key=losses.get)
        deltas = {code: standard_lots(code, worst) / share[code] for code in held}
        tied = [scenario for scenario, loss in losses.items() if loss == losses[worst]]
        if any(files.as_deltas[code][scenario] != files.as_deltas[code][worst] for code in held for scenario in tied):
            self.reached.add("tied scenarios")
        return ceil(losses[worst]), deltas

    def path(self, code):
        """The groups above an AS instrument from the top down, and last its product group."""
        name = self.files.instruments[code].product_group
        return (*max((self.files.as_multipliers.get(other, {}) for other in self.listed(name)), key=len), name)

    def alternative(self, held):
        results, deltas = {}, {}
        for path, part in split(held, self.path).items():
            loss, own_deltas = self.product_group(path[-1], part)
            results[path] = self.amount(part, loss)
            deltas |= own_deltas

        def result(path, part):
            if path in results:
                return results[path]
            children = split(part, lambda code: self.path(code)[: len(path) + 1])
            apart = sum(result(*child) for child in children.items())
            cap = apart if self.floored else max(0, apart + self.option_value(part))
            credit = self.credit(path, children, deltas)
            if credit > cap:
                self.reached.add("credit capped")
            together = apart - min(credit, cap)
            if ceil(together) < apart and path[-1] not in self.files.as_tree.recorded:
                self.reached.add("credit with no ASRATIO")
            limit = self.files.as_tree.limits.get(path[-1])
            return self.limited("as", together, apart, limit) if limit else ceil(together)

        return sum(result(*root) for root in split(held, lambda code: self.path(code)[:1]).items())

    def credit(self, path, children, deltas):
        files, group = self.files, path[-1]
        if len(children) < 2:
            return 0
        # Such a position could undo the hedge that the others show.
        if any(group not in files.as_multipliers.get(code, {}) for part in children.values() for code in part):
            self.reached.add("no multiplier")
            return 0
        net = {
            child: sum(deltas[code] * files.as_multipliers[code][group] for code in part)
            for child, part in children.items()
        }
        bases = {
            self.path(code)[: len(path) + 1]
            for code, multipliers in files.as_multipliers.items()
            if multipliers.get(group) == 1 and not files.instruments[code].is_option
        }
        if not bases or group not in files.as_bpl:
            self.reached.add("no base" if not bases else "no credit BPL")
            return 0

        def overlap(base):
            own = net.get(base, 0)
            rest = sum(net.values()) - own
            return min(abs(own), abs(rest)) if own * rest < 0 else 0

        overlaps = {overlap(base) for base in bases}
        if len(overlaps) > 1:
            self.reached.add("several bases")
        if min(overlaps):
            self.reached.add(f"credit at level {len(path)}")
        return 2 * min(overlaps) * files.as_bpl[group]
