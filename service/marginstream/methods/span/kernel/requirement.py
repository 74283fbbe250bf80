"""Adds the groups' charges up to the portfolio's requirement, and rounds the amounts."""

from marginstream.messages.limits import AMOUNT_MAX
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.double_double import ONE, ZERO, add, exceeds, larger, multiply, round_up, times
from marginstream.methods.span.kernel.groups import fail
from marginstream.methods.span.kernel.records import (
    Amounts,
    Commodity,
    FamilyMargin,
    Group,
    Integers,
    Rules,
    Tally,
    Work,
)
from marginstream.methods.span.kernel.scanning import scan
from marginstream.native.subroutines import long_subroutine, subroutine

_TYPE_COUNT = len(r.ACCOUNT_TYPES)
# Rounding up ignores noise: this share of the amounts that went into the figure, plus this many minor units.
_NOISE_SHARE = 1e-28
_NOISE_LEAST = 1e-19


@subroutine
def find_risk(tally: Tally, group: Group) -> None:
    """Risk is scan risk plus the charges less the credit, or the short option minimum if that is more."""
    risk = group.amounts[r.SCAN]
    for amount in range(r.INTRA, r.CREDIT + 1):
        if group.amounts[amount].real != 0:
            risk = add(risk, -group.amounts[amount] if amount == r.CREDIT else group.amounts[amount])
    if exceeds(group.amounts[r.MINIMUM], risk):
        risk = group.amounts[r.MINIMUM]
        tally.assumed |= r.BY_MINIMUM if risk.real != 0 else 0
    group.amounts[r.RISK] = risk


@subroutine
def find_requirement(tally: Tally, group: Group, commodity: Commodity) -> None:
    """Applies the account type's factors, or the largest of several types', and deducts option value."""
    factor, ratio = commodity.factors[tally.account_type], commodity.ratios[tally.account_type]
    if group.types != 1 << tally.account_type:
        own_ratio = ratio
        factor = ratio = ZERO
        for account_type in range(_TYPE_COUNT):
            if group.types >> account_type & 1:
                factor = larger(factor, commodity.factors[account_type])
                ratio = larger(ratio, commodity.ratios[account_type])
        if factor != commodity.factors[tally.account_type] or ratio != own_ratio:
            tally.assumed |= r.BY_ACCOUNT_FACTORS
    maintenance = group.amounts[r.RISK]
    if factor != ONE:
        maintenance = multiply(maintenance, factor)
        tally.assumed |= r.BY_ACCOUNT_FACTORS
    initial = maintenance if ratio == ONE else multiply(maintenance, ratio)
    group.amounts[r.MAINTENANCE] = add(maintenance, -group.amounts[r.VALUE])
    group.amounts[r.INITIAL] = add(initial, -group.amounts[r.VALUE])


@subroutine
def cap_option_value(amounts: Amounts) -> bool:
    """Lets option value cancel the requirement and no more. Returns whether any was left over."""
    capped = False
    for amount in range(r.MAINTENANCE, r.INITIAL + 1):
        if amounts[amount].real < 0:
            amounts[amount] = ZERO
            capped = True
    return capped


@long_subroutine
def write_amounts(tally: Tally, amounts: Amounts, minor_units: float, line: Integers) -> None:
    """Rounds the amounts up to minor units, and writes as many as the line holds."""
    magnitude = 0.0
    for amount in range(r.AMOUNT_COUNT):
        magnitude += abs(amounts[amount].real)
    noise = _NOISE_LEAST + _NOISE_SHARE * magnitude * minor_units
    for amount in range(r.AMOUNT_COUNT):
        value = amounts[amount]
        rounded = 0
        # The first test keeps the whole number from wrapping, and the second is the limit itself.
        in_range = abs(value.real) < 2 * AMOUNT_MAX
        if in_range and value.real != 0:
            rounded = round_up(times(value, minor_units), noise)
        if not in_range or abs(rounded) >= (AMOUNT_MAX + 1) * int(minor_units):
            fail(tally, r.TOO_LARGE, amount)
        if amount < len(line):
            line[amount] = rounded


@long_subroutine
def add_commodities(rules: Rules, work: Work, currency: int, report: Integers) -> None:
    """Adds the parts of each combined commodity, and then the family's commodities in one currency."""
    tally, keys = work.tally[0], work.group_keys
    for amount in range(r.AMOUNT_COUNT):
        tally.amounts[amount] = ZERO
    for index in range(tally.group_count):
        group = work.groups[work.group_of[keys[index]]]
        commodity = rules.commodities[group.commodity]
        scan(tally, group, work.cells, rules.periods, commodity.loss_unit)
        find_risk(tally, group)
        if index > 0 and keys[index - 1] // r.PART_COUNT == group.commodity:
            earlier = work.groups[work.group_of[keys[index - 1]]]
            for amount in range(r.AMOUNT_COUNT):
                group.amounts[amount] = add(group.amounts[amount], earlier.amounts[amount])
            group.types |= earlier.types
            group.held |= earlier.held
            group.scenario = earlier.scenario if earlier.scenario != 0 else group.scenario
        more_parts = index + 1 < tally.group_count and keys[index + 1] // r.PART_COUNT == group.commodity
        if more_parts or not group.held:
            continue
        find_requirement(tally, group, commodity)
        if commodity.cap_value:
            cap_option_value(group.amounts)
        if len(report) != 0:
            write_amounts(tally, group.amounts, rules.minor_units[commodity.currency], report[group.commodity])
            report[group.commodity, r.SHOWN] = 1
            report[group.commodity, r.SCENARIO] = group.scenario
        if commodity.currency != currency:
            rate = rules.rates[commodity.currency, currency]
            if rate.real == 0:
                fail(tally, r.NO_RATE, commodity.currency * r.CURRENCY_PAIR + currency)
            tally.assumed |= r.BY_CURRENCY
            for amount in range(r.AMOUNT_COUNT):
                group.amounts[amount] = multiply(group.amounts[amount], rate)
        for amount in range(r.RISK):
            tally.amounts[amount] = add(tally.amounts[amount], group.amounts[amount])


@subroutine
def add_family(total: Tally, family: FamilyMargin | Tally) -> None:
    for amount in range(r.RISK):
        total.amounts[amount] = add(total.amounts[amount], family.amounts[amount])
    total.assumed |= family.assumed
    if family.fault != r.NO_FAULT:
        fail(total, family.fault, family.subject)
