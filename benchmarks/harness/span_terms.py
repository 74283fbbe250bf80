"""The synthetic SPAN market in the reference's terms, taken from its generator and not from any file."""

from fractions import Fraction

from marginstream.methods.span.files import RIGHTS
from marginstream.synthetic.span.dataset import descriptions
from tests.reference import span_model as model


def reference_market(market, held):
    """The reference's market, and {description: contract} of those that are `held`.

    It lists one contract of each series, which is all that the reference reads of those that are not held.
    """
    contracts, listed = {}, {}
    for row, description in enumerate(descriptions(market)):
        series = market.contracts.series[row]
        if description in held or series not in listed:
            contracts[description] = listed[series] = _contract(market, row)
    commodities = {one.code: _commodity(one) for one in market.commodities}
    for product in market.products:
        commodities[product.commodity].premium_style &= not product.futures_style
    rates = {(one.source, one.target): Fraction(one.multiplier) for one in market.conversions}
    spreads = [_spread(*one) for one in enumerate(market.inter_spreads)]
    return model.SpanMarket(commodities, list(listed.values()), spreads, rates, market.cap_option_value), contracts


def _contract(market, row):
    rows, ten = market.contracts, Fraction(10)
    series = market.series[rows.series[row]]
    return model.Contract(
        market.products[series.product].commodity,
        tuple(loss * ten**series.array_exponent for loss in rows.arrays[row].tolist()),
        series.futures_period,
        delta=int(rows.deltas[row]) * ten**series.delta_exponent,
        scale=Fraction(series.delta_scale),
        scan_range=Fraction(series.scan_range),
        product=market.products[series.product].code,
        right=RIGHTS[rows.rights[row]],
        price=int(rows.prices[row]) * ten**series.price_exponent,
        value_factor=Fraction(series.value_factor),
    )


def _tiers(tiers):
    return {tier.number: model.Tier(tier.first, tier.last) for tier in tiers}


def _commodity(one):
    def by_type(factors):
        return {name: Fraction(factor) for name, factor in factors._asdict().items()}

    def calendar(priority, spread):
        legs = tuple(model.CalendarLeg(leg.period or leg.tier, leg.side, Fraction(leg.ratio)) for leg in spread.legs)
        return model.CalendarSpread(priority, Fraction(spread.rate), legs)

    spreads = [calendar(*each) for each in enumerate(one.intra_spreads)]
    minimums = {model.Tier(tier.first, tier.last): Fraction(tier.rate) for tier in one.short_option_tiers}
    return model.Commodity(
        one.currency,
        scan_tiers=list(_tiers(one.scan_tiers).values()) or [model.WHOLE],
        intra_tiers=_tiers(one.intra_tiers),
        inter_tiers=_tiers(one.inter_tiers),
        period_spreads=[spread for spread in spreads if isinstance(spread.legs[0].where, str)],
        tier_spreads=[spread for spread in spreads if isinstance(spread.legs[0].where, int)],
        delivery_rates={d.period: (Fraction(d.spread_rate), Fraction(d.outright_rate)) for d in one.deliveries},
        minimum_rates=minimums or {model.WHOLE: Fraction(one.short_option_rate)},
        minimum_on_larger_side=one.short_option_greater_side,
        price_risk_method=int(one.price_risk),
        adjustments=by_type(one.maintenance_factors),
        initial_ratios=by_type(one.initial_ratios),
        caps_option_value=one.cap_option_value,
    )


def _spread(priority, one):
    def leg(of):
        rate = None if of.rate is None else Fraction(of.rate)
        return model.Leg(of.commodity, of.side, Fraction(of.ratio), of.tier, rate, of.required)

    rate, legs = Fraction(one.rate), tuple(map(leg, one.legs))
    if one.target:
        return model.ScanSpread(priority, rate, leg(one.target), legs, one.is_super, one.legs_min)
    return model.DeltaSpread(priority, rate, legs, one.is_super, one.flat, one.members_only)
