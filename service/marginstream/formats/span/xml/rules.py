"""Builds combined commodities and their spreads from their elements."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from marginstream.formats.span.checks import first_conflict, tier_fault
from marginstream.formats.span.xml import elements
from marginstream.formats.span.xml.requirements import Basis
from marginstream.formats.span.xml.schema import Element
from marginstream.methods.span.files import (
    SCENARIO_COUNT,
    ZERO,
    Commodity,
    Delivery,
    InterLeg,
    InterSpread,
    IntraLeg,
    IntraSpread,
    PriceRisk,
    Tier,
)

AnySpread = elements.DeltaSpread | elements.ScanningSpread

PRICE_RISKS = {"NORMAL": PriceRisk.NORMAL, "SCANRANGE_CAP": PriceRisk.CAPPED_AT_RANGE, "SCANRANGE": PriceRisk.RANGE}
# The value says whether only the greater of the short calls and the short puts counts.
SHORT_OPTION_METHODS = {"GROSS": False, "MAX": True}
# Volatility up pairs with down; the two extreme moves pair with themselves.
PAIRS = {point: point if point > 14 else point + point % 2 * 2 - 1 for point in range(1, SCENARIO_COUNT + 1)}


class _Rules:
    """Reads the parts of one rule, and collects what they ask for that is not implemented."""

    def __init__(self, rate_id: int) -> None:
        self.rate_id = rate_id
        self.unsupported = ""

    def unsupported_if(self, asked: object, what: str) -> None:
        if asked and not self.unsupported:
            self.unsupported = what

    def check_known(self, *parts: elements.Rule) -> None:
        for part in parts:
            self.unsupported_if(part.unknown, part.unknown)

    def rate(self, rates: Sequence[elements.Rate], owner: str) -> Decimal:
        found = [rate for rate in rates if rate.rate_id == self.rate_id]
        if len(found) > 1:
            raise found[1].error(f"{owner}/rate", f"rate {self.rate_id} is given twice")
        self.unsupported_if(not found, f"a {owner} without rate {self.rate_id}")
        return not_negative(found[0].value, found[0], f"{owner}/rate") if found else ZERO

    def tiers(self, groups: Sequence[elements.Tiers]) -> list[Tier]:
        tiers: list[Tier] = []
        for given in (tier for group in groups for tier in group.tiers):
            self.check_known(given)
            rate = self.rate(given.rates, "tier") if given.rates else ZERO
            tier = Tier(given.number, given.first or "", given.last or "", rate)
            if fault := tier_fault(tier, tiers):
                raise given.error("tier", fault)
            tiers.append(tier)
        return tiers

    def delta_legs(self, spread: elements.DeltaSpread) -> list[elements.Leg]:
        legs = [*spread.tier_legs, *spread.period_legs]
        self.check_known(spread, *legs)
        self.unsupported_if(spread.type != "DEFAULT", f"spreadType {spread.type}")
        for leg in legs:
            if (leg.tier is None) == (leg.period is None):
                raise leg.error("dSpread", "a leg needs either tn or pe")
        if len(legs) < 2 and not spread.unknown:
            raise spread.error("dSpread", "a spread needs two legs or more")
        return legs


def not_negative(value: Decimal, element: Element, field: str) -> Decimal:
    if value < 0:
        raise element.error(field, f"{value} is negative")
    return value


def _ratio(leg: elements.Leg | elements.ScanningLeg) -> Decimal:
    if leg.ratio <= 0:
        raise leg.error("i", f"the ratio {leg.ratio} is not above 0")
    return leg.ratio


def _without_tier_zero(tiers: Sequence[Tier]) -> tuple[Tier, ...]:
    """Leaves out the tier 0 that stands for the whole combined commodity."""
    return tuple(tier for tier in tiers if tier.number or tier.first or tier.last)


def commodity_of(given: elements.CombinedCommodity, organisation: elements.ClearingOrg, basis: Basis) -> Commodity:
    if given.risk_exponent:
        cause = f"it is {given.risk_exponent}, and what a risk exponent means in XML is not known"
        raise given.error("ccDef/riskExponent", cause)
    rules = _Rules(basis.rate_id)
    rules.unsupported_if(basis.unsupported, basis.unsupported)
    rules.check_known(given, *given.links)
    rules.unsupported_if(given.processing != "NORMAL", f"procMeth {given.processing}")
    rules.unsupported_if(given.price_risk not in PRICE_RISKS, f"wfprMeth {given.price_risk}")
    rules.unsupported_if(given.spot_method != "NORMAL", f"spotMeth {given.spot_method}")
    rules.unsupported_if(given.short_option_method not in SHORT_OPTION_METHODS, f"somMeth {given.short_option_method}")
    rules.unsupported_if(given.margin_method not in ("SPAN", "NORMAL"), f"marginMeth {given.margin_method}")
    rules.unsupported_if(given.concentration, "concScaleUp")
    rules.unsupported_if(given.credit_default, "isCDSScanRisk")
    rules.unsupported_if(given.binary_arrays, "binaryArrays")
    rules.unsupported_if(organisation.cap_arrays, "capRiskArray")
    for level in (given, organisation):
        rules.unsupported_if(not level.long_option_value, "custUseLov 0")
        # Files write 100% as 100 or as 1.
        rules.unsupported_if(level.long_option_percent not in (1, 100), f"useLovPct {level.long_option_percent}")

    intra_tiers = _without_tier_zero(rules.tiers(given.intra_tiers))
    minimums = rules.tiers(given.short_option_tiers)
    deliveries = tuple(_deliveries(given.spot_rates, rules))
    return Commodity(
        given.code,
        given.currency,
        scan_tiers=_without_tier_zero(rules.tiers(given.scan_tiers)),
        intra_tiers=intra_tiers,
        inter_tiers=_without_tier_zero(rules.tiers(given.inter_tiers)),
        intra_spreads=tuple(
            _intra_spread(spread, given.code, intra_tiers, _Rules(basis.rate_id))
            for spread in sorted(given.spreads, key=lambda spread: spread.priority)
        ),
        deliveries=deliveries,
        price_risk=PRICE_RISKS.get(given.price_risk, PriceRisk.NORMAL),
        short_option_rate=max((tier.rate for tier in minimums if not tier.first and not tier.last), default=ZERO),
        short_option_tiers=tuple(tier for tier in minimums if tier.first or tier.last),
        short_option_greater_side=SHORT_OPTION_METHODS.get(given.short_option_method, False),
        basis_rate=rules.rate(given.basis.rates, "basisRates") if given.basis else ZERO,
        maintenance_factors=basis.maintenance_factors,
        initial_ratios=basis.initial_ratios,
        cap_option_value=given.cap_option_value,
        unsupported=rules.unsupported,
        skipped=given.skipped,
    )


def _deliveries(given: Sequence[elements.SpotRate], rules: _Rules) -> Iterator[Delivery]:
    rates = [rate for rate in given if rate.rate_id == rules.rate_id]
    rules.unsupported_if(given and not rates, f"a spotRate without rate {rules.rate_id}")
    if conflict := first_conflict(rates, ["period"], ["spread_rate", "outright_rate"]):
        raise conflict.error("spotRate", f"{conflict.period} is given twice, with other rates")
    for rate in rates:
        spread_rate = not_negative(rate.spread_rate, rate, "spotRate/sprd")
        yield Delivery(rate.period, spread_rate, not_negative(rate.outright_rate, rate, "spotRate/outr"))


def _intra_spread(spread: elements.DeltaSpread, code: str, tiers: Sequence[Tier], rules: _Rules) -> IntraSpread:
    legs = rules.delta_legs(spread)
    for leg in legs:
        if leg.commodity != code:
            raise leg.error("dSpread", f"a spread of {code} has a leg in {leg.commodity}")
        if leg.tier and all(leg.tier != tier.number for tier in tiers):
            raise leg.error("tLeg/tn", f"{code} has no intracommodity tier {leg.tier}")
        rules.unsupported_if(leg.rates, "an intracommodity leg with its own rate")
    rules.unsupported_if(spread.method != "F", f"intracommodity chargeMeth {spread.method}")
    rate = rules.rate(spread.rates, "dSpread")
    # An unknown element may be a leg, and then nothing tells where the spread forms.
    known = [] if spread.unknown else legs
    built = tuple(IntraLeg(leg.side, _ratio(leg), leg.tier or 0, leg.period or "") for leg in known)
    return IntraSpread(rate, built, rules.unsupported)


def inter_spreads_of(
    organisation: elements.ClearingOrg, commodities: Sequence[Commodity], bases: Mapping[str, Basis]
) -> Iterator[InterSpread]:
    tiers = {commodity.code: {0, *(tier.number for tier in commodity.inter_tiers)} for commodity in commodities}
    oddly_paired = {
        given.code
        for given in organisation.commodities
        for points in given.points or organisation.points
        if any(PAIRS.get(point.point) != point.paired for point in points.points)
    }
    spreads = [
        (spread, group is organisation.super_spreads)
        for group in (organisation.super_spreads, organisation.inter_spreads)
        if group
        for spread in list[AnySpread]([*group.by_delta, *group.by_scanning])
    ]
    spreads.sort(key=lambda entry: (not entry[1], entry[0].priority))
    full_rate = _full_rate([spread for spread, _ in spreads])
    for spread, is_super in spreads:
        codes = [leg.commodity for leg in _legs(spread) if leg.commodity in bases]
        rules = _Rules(bases[codes[0]].rate_id if codes else 1)
        if isinstance(spread, elements.ScanningSpread):
            yield _scanning_spread(spread, is_super, full_rate, rules)
        else:
            rules.unsupported_if(oddly_paired.intersection(codes), "scenarios that are paired in another way")
            yield _delta_spread(spread, is_super, full_rate, tiers, rules)


def _legs(spread: AnySpread) -> Sequence[elements.Leg | elements.ScanningLeg]:
    return spread.legs if isinstance(spread, elements.ScanningSpread) else [*spread.tier_legs, *spread.period_legs]


def _full_rate(spreads: Sequence[AnySpread]) -> int:
    """Returns the number that stands for 100%. The schema gives no unit, but a rate above 1 must be in per cent."""
    shares = (spread for spread in spreads if isinstance(spread, elements.ScanningSpread) or spread.method == "W")
    return 100 if any(rate.value > 1 for spread in shares for rate in spread.rates) else 1


def _delta_spread(
    spread: elements.DeltaSpread, is_super: bool, full_rate: int, tiers: Mapping[str, set[int]], rules: _Rules
) -> InterSpread:
    legs = rules.delta_legs(spread)
    rules.unsupported_if(spread.method not in ("W", "F"), f"intercommodity chargeMeth {spread.method}")
    rules.unsupported_if(spread.period_legs, "an intercommodity spread with a pLeg")
    flat = spread.method == "F"
    unit = 1 if flat else full_rate
    built = []
    for leg in legs:
        tier = leg.tier or 0
        if tier not in tiers.get(leg.commodity, {tier}):
            raise leg.error("tLeg/tn", f"{leg.commodity} has no intercommodity tier {tier}")
        own = rules.rate(leg.rates, "tLeg") / unit if leg.rates else None
        built.append(InterLeg(leg.commodity, leg.side, _ratio(leg), tier, own))
    shared = spread.rates or any(leg.rate is None for leg in built)
    rate = rules.rate(spread.rates, "dSpread") / unit if shared else ZERO
    rules.unsupported_if(not flat and max([rate, *(leg.rate or ZERO for leg in built)]) > 1, "a credit of over 100 %")
    return InterSpread(rate, tuple(built), is_super, flat, unsupported=rules.unsupported)


def _scanning_spread(spread: elements.ScanningSpread, is_super: bool, full_rate: int, rules: _Rules) -> InterSpread:
    rules.check_known(spread, *spread.legs)
    rules.unsupported_if(spread.currency_risk, "applyFxRisk")
    targets = [leg for leg in spread.legs if leg.is_target]
    if len(targets) != 1:
        raise spread.error("sSpread", f"it has {len(targets)} target legs, not one")
    required = targets[0].required if spread.target_required is None else spread.target_required
    rate = rules.rate(spread.rates, "sSpread") / full_rate
    rules.unsupported_if(rate > 1, "a gain allowance of over 100 %")
    legs = (
        InterLeg(leg.commodity, ratio=_ratio(leg), required=required if leg.is_target else leg.required)
        for leg in spread.legs
    )
    return InterSpread(
        rate,
        tuple(legs),
        is_super,
        target=InterLeg(targets[0].commodity, ratio=targets[0].ratio, required=required),
        legs_min=spread.legs_min,
        unsupported=rules.unsupported,
    )
