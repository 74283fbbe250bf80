"""What an account owes in one silo under house rules, in exact fractions and with no rounding."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple


class Margin(NamedTuple):
    requirement: Fraction
    # The margin before option value is taken off, and the requirement before it is floored at zero.
    risk: Fraction
    signed: Fraction


class Rule(NamedTuple):
    multiplier: Fraction = 1
    on: str = "requirement"
    short_option_charge: Fraction = 0

    @property
    def extras(self):
        """The shares of the risk and of the requirement that it adds."""
        return (self.multiplier - 1, 0) if self.on == "risk" else (0, self.multiplier - 1)


def owed(positions, margin_of, rule_of, is_option):
    """Takes {code: Quantities}. `margin_of` gives the Margin of such positions; the other two take a code."""
    whole, parts, charge = margin_of(positions), defaultdict(dict), 0
    for code, lots in positions.items():
        parts[rule_of(code).extras][code] = lots
        charge += is_option(code) * (max(0, -lots.net) + lots.short) * rule_of(code).short_option_charge

    def raised(extra_risk, extra_requirement):
        return max(whole.requirement, whole.signed + extra_risk) + extra_requirement

    cap = max(raised(whole.risk * risk, whole.requirement * requirement) for risk, requirement in parts)
    if len(parts) == 1:
        return cap + charge
    least_risk, least_requirement = map(min, zip(*parts, strict=True))
    extra_risk, extra_requirement = max(0, whole.risk) * least_risk, whole.requirement * least_requirement
    for (risk, requirement), part in parts.items():
        if (risk, requirement) != (least_risk, least_requirement):
            alone = margin_of(part)
            extra_risk += max(0, alone.risk) * (risk - least_risk)
            extra_requirement += alone.requirement * (requirement - least_requirement)
    return min(cap, raised(extra_risk, extra_requirement)) + charge
