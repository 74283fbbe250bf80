"""What an account owes its broker in one silo, which is the clearing house's margin after house rules."""

from collections.abc import Sequence
from typing import NamedTuple

from marginstream.messages import AccountId, Amount
from marginstream.methods.batches import margin_from_scratch
from marginstream.methods.house_rules import NO_RULES, house_requirement
from marginstream.methods.interface import Entry, Margin, Terms
from marginstream.methods.version import Version


class Owed(NamedTuple):
    """The amounts are 0 if the margin has failed."""

    margin: Margin
    amount: Amount
    # An account is called when its equity is below this, and must then pay up to `amount`.
    maintenance: Amount


def owed_from_scratch(
    version: Version, portfolios: Sequence[tuple[AccountId, int, Sequence[Entry]]], terms: Terms
) -> list[Owed]:
    """Returns what is owed for each (account, silo, entries)."""
    parameters, rules = version.parameters, version.rules or NO_RULES
    margins = margin_from_scratch(parameters, [(silo, entries) for _, silo, entries in portfolios], terms)
    owed = []
    for (account, silo, _), margin in zip(portfolios, margins, strict=True):
        multiplier = rules.multiplier(account, parameters.silos[silo])
        amounts = margin.requirement or 0, max(0, margin.detail.maintenance) if margin.detail else 0
        owed.append(Owed(margin, *(house_requirement(amount, multiplier) for amount in amounts)))
    return owed
