"""Works out which rate id a combined commodity is margined by, and each account type's factors on top of it."""

from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from marginstream.formats.span.checks import first_conflict
from marginstream.formats.span.xml.elements import Adjustment, CombinedCommodity, Requirement
from marginstream.methods.span.files import ONE, ByAccountType

# These are in the order of the fields of ByAccountType.
ACCOUNT_TYPES = ("M", "H", "S")


class Basis(NamedTuple):
    rate_id: int
    maintenance_factors: ByAccountType = ByAccountType()
    initial_ratios: ByAccountType = ByAccountType()
    unsupported: str = ""


def basis_of(commodity: CombinedCommodity, requirements: Sequence[Requirement], array_ids: Collection[int]) -> Basis:
    """Follows each requirement to its rate id. `array_ids` are the rate ids that have risk arrays."""
    if conflict := first_conflict(commodity.adjustments, ["rate_id"], ["base_id", "factor"]):
        raise conflict.error("adjRate", f"rate {conflict.rate_id} is given twice, with other terms")
    adjustments = {adjustment.rate_id: adjustment for adjustment in commodity.adjustments}
    array_ids = array_ids or {1}
    chains = [(requirement, *_follow(requirement.rate_id, adjustments)) for requirement in requirements]
    # Files define requirements that they give no arrays for, but a factor on one shows that it is meant to be charged.
    if baseless := [root for _, root, factor in chains if root not in array_ids and factor != 1]:
        return Basis(min(array_ids), unsupported=f"an adjRate based on rate {baseless[0]}, which has no risk arrays")
    chains = [chain for chain in chains if chain[1] in array_ids]
    core = [(requirement, factor) for requirement, _, factor in chains if requirement.bond_class == "CORE"]
    roots = {root for _, root, _ in chains} or set(array_ids)
    if len(roots) > 1:
        return Basis(min(roots), unsupported="risk arrays that differ by account type or requirement")
    root = roots.pop()
    if not core:
        adjusted = any(adjustment.factor != 1 for adjustment in commodity.adjustments)
        return Basis(root, unsupported="adjRate without a pbRateDef that says whose it is" if adjusted else "")
    if max(factor for _, _, factor in chains) > max(factor for _, factor in core):
        return Basis(root, unsupported="a performance bond class other than CORE")
    maintenance, ratios = [], []
    for code in ACCOUNT_TYPES:
        kept, initial = _factors(core, code)
        maintenance.append(kept)
        ratios.append(initial / kept)
    return Basis(root, ByAccountType(*maintenance), ByAccountType(*ratios))


def _follow(rate_id: int, adjustments: dict[int, Adjustment]) -> tuple[int, Decimal]:
    """Follows a chain of adjRate. Returns the rate id at its end, and the product of the factors on the way."""
    factor, seen = ONE, set()
    while adjustment := adjustments.get(rate_id):
        if rate_id in seen:
            raise adjustment.error("adjRate/baseR", "the rates are based on each other in a circle")
        if not 0 <= adjustment.factor * factor <= 1000:
            raise adjustment.error("adjRate/val", "the factor is not between 0 and 1,000")
        seen.add(rate_id)
        # As in the positional file, 0 stands for no adjustment.
        factor *= adjustment.factor or ONE
        if adjustment.base_id == rate_id:
            break
        rate_id = adjustment.base_id
    return rate_id, factor


def _factors(core: Sequence[tuple[Requirement, Decimal]], code: str) -> tuple[Decimal, Decimal]:
    """Returns the maintenance and the initial factor. An account type that the file leaves out pays the highest."""
    own = [entry for entry in core if entry[0].account_type == code]
    entries = [entry for entry in own if entry[0].customer] or own or core
    maintenance = max((factor for requirement, factor in entries if requirement.maintenance), default=None)
    initial = max((factor for requirement, factor in entries if not requirement.maintenance), default=None)
    return maintenance or initial or ONE, initial or maintenance or ONE
