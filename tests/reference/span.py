"""SPAN in exact fractions: slow, plain, and sharing nothing with the product that it judges."""

from collections import Counter, defaultdict
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from tests.reference.span_commodity import (
    Exposure,
    Failure,
    basis_charge,
    delivery_rates,
    short_option_minimum,
    sign,
)
from tests.reference.span_model import WHOLE, Holding, ScanSpread

AMOUNT_DIGITS_MAX = 15


def minor_unit(currency):
    return 1 if currency == "JPY" else Fraction(1, 100)


class SpanDetail(NamedTuple):
    """SPAN's components, before any rounding."""

    scan_risk: Fraction
    intra_charge: Fraction
    delivery_charge: Fraction
    inter_credit: Fraction
    short_option_minimum: Fraction
    net_option_value: Fraction
    maintenance: Fraction
    initial: Fraction


class SpanAmounts(NamedTuple):
    """A failed portfolio has a reason and no amounts. `reached` names the rules that decided something."""

    requirement: Fraction | None
    span: SpanDetail | None
    reason: str | None
    reached: frozenset


def span_margin(market, positions, currency="USD", account_type="speculator", long_option_value=True):
    """Returns the margin of {contract: a net quantity, or a Holding}."""
    holdings = {contract: Holding(q) if isinstance(q, int) else q for contract, q in positions.items()}
    portfolio = Portfolio(market, account_type, long_option_value)
    try:
        detail = portfolio.total(holdings, currency)
    except Failure as failure:
        return SpanAmounts(None, None, str(failure), frozenset({str(failure)}))
    unit = minor_unit(currency)
    return SpanAmounts(ceil(max(0, detail.initial) / unit) * unit, detail, None, frozenset(portfolio.reached))


class Portfolio:
    def __init__(self, market, account_type, long_option_value):
        self.market = market
        self.account_type = account_type
        self.long_option_value = long_option_value
        self.overrides = {}
        # The account types of the positions that each combined commodity holds, or that a spread brought to it.
        self.types = defaultdict(set)
        self.reached = set()

    def rate(self, source, target):
        rates = self.market.exchange_rates
        if source == target:
            return 1
        if (source, target) in rates:
            self.reached.add("converted")
            return rates[source, target]
        if (target, source) in rates:
            self.reached.add("converted by the reverse pair")
            return 1 / Fraction(rates[target, source])
        raise Failure("no exchange rate")

    def total(self, holdings, currency):
        net, intra, inter, naked = [], [], [], []
        for contract, lots in holdings.items():
            naked_long = lots.long - lots.intra_long - lots.inter_long
            naked_short = lots.short - lots.intra_short - lots.inter_short
            if min(naked_long, naked_short, *lots[1:7]) < 0:
                raise Failure("a gross quantity below zero")
            net.append((contract, lots.net))
            intra.append((contract, lots.intra_long - lots.intra_short))
            inter.append((contract, lots.inter_long - lots.inter_short))
            naked += [(contract, naked_long), (contract, -naked_short)]
            if lots.account_type:
                self.overrides[contract] = lots.account_type

        if any(lots and each.commodity in self.market.moved for each, lots in (*net, *intra, *inter, *naked)):
            self.reached.add("incomplete")
        parts = {
            "net": self.net_part(net, self.market.spreads),
            "inter": self.net_part(inter, self.market.spreads),
            "intra": self.net_part(intra, ()),
            "naked": self.naked_part(naked),
        }
        self.reached.update(f"{name} part" for name, part in parts.items() if part)
        by_commodity = defaultdict(Counter)
        for part in parts.values():
            for code, amounts in part.items():
                by_commodity[code].update(amounts)

        totals = Counter()
        for code, amounts in by_commodity.items():
            terms = self.market.commodities[code]
            adjustment, ratio = self.factors(terms, self.types[code])
            for level, factor in (("maintenance", adjustment), ("initial", adjustment * ratio)):
                amounts[level] = amounts["risk"] * factor - amounts["net_option_value"]
                if terms.caps_option_value and amounts[level] < 0:
                    self.reached.add("commodity cap")
                    amounts[level] = 0
            rate = self.rate(terms.currency, currency)
            totals.update({name: amount * rate for name, amount in amounts.items()})
        for level in ("maintenance", "initial"):
            if totals[level] < 0:
                self.reached.add("overall cap" if self.market.caps_option_value else "negative total")
                totals[level] = 0 if self.market.caps_option_value else totals[level]
        detail = SpanDetail(*(Fraction(totals[name]) for name in SpanDetail._fields))
        if max(map(abs, detail)) >= 10**AMOUNT_DIGITS_MAX:
            raise Failure("an amount beyond 15 digits")
        return detail

    def by_commodity(self, held):
        parts = defaultdict(list)
        for contract, quantity in held:
            if quantity:
                parts[contract.commodity].append((contract, quantity))
        return parts

    def option_value(self, terms, held):
        total = 0
        for contract, quantity in held:
            if not contract.right:
                continue
            if not terms.premium_style:
                self.reached.add("futures style")
            elif contract.price is None:
                if quantity < 0:
                    raise Failure("a short option with no price")
                self.reached.add("a long option with no price")
            elif quantity > 0 and not self.long_option_value:
                self.reached.add("long value withheld")
            else:
                rate = self.rate(contract.price_currency or terms.currency, terms.currency)
                total += quantity * contract.price * contract.value_factor * rate
        return total

    def types_of(self, held):
        return {self.overrides.get(contract, self.account_type) for contract, _ in held}

    def factors(self, terms, types):
        """Returns the largest adjustment factor and the largest initial ratio."""
        types = types or {self.account_type}
        factors = max(terms.adjustments[each] for each in types), max(terms.initial_ratios[each] for each in types)
        if factors != (terms.adjustments[self.account_type], terms.initial_ratios[self.account_type]):
            self.reached.add("type overridden")
        return factors

    def with_risk(self, terms, amounts):
        charged = amounts["scan_risk"] + amounts["intra_charge"] + amounts["delivery_charge"] - amounts["inter_credit"]
        if amounts["short_option_minimum"] > max(0, charged):
            self.reached.add("minimum on the larger side" if terms.minimum_on_larger_side else "minimum on both sides")
            if len(terms.minimum_rates) > 1:
                self.reached.add("minimum by tier")
        return amounts | {"risk": max(charged, amounts["short_option_minimum"])}

    def naked_part(self, held):
        results = {}
        for code, own in self.by_commodity(held).items():
            terms = self.market.commodities[code]
            outrights = sum(abs(q * each.delta * each.scale) * delivery_rates(terms, each.period)[1] for each, q in own)
            amounts = {
                "scan_risk": sum(max(0, *(q * loss for loss in each.array)) for each, q in own),
                "intra_charge": 0,
                "delivery_charge": outrights + basis_charge(terms, own),
                "inter_credit": 0,
                "short_option_minimum": short_option_minimum(terms, own),
                "net_option_value": self.option_value(terms, own),
            }
            results[code] = self.with_risk(terms, amounts)
            self.types[code] |= self.types_of(own)
        return results

    def net_part(self, held, spreads):
        exposures = {}
        for code, own in self.by_commodity(held).items():
            exposure = exposures[code] = Exposure(self.market, code, own, self.reached)
            exposure.amounts["net_option_value"] = self.option_value(exposure.terms, own)
            exposure.account_types = self.types_of(own)
            self.types[code] |= exposure.account_types

        def form(is_super):
            for spread in sorted(spreads, key=lambda spread: spread.priority):
                if spread.is_super == is_super:
                    (self.merge if isinstance(spread, ScanSpread) else self.credit)(spread, exposures)

        form(is_super=True)
        for exposure in exposures.values():
            exposure.charge_calendar_spreads()
            exposure.charge_delivery()
        form(is_super=False)
        return {
            code: self.with_risk(exposure.terms, exposure.amounts | {"scan_risk": exposure.scan_risk()})
            for code, exposure in exposures.items()
        }

    def credit(self, spread, exposures):
        if not all(leg.commodity in exposures for leg in spread.legs):
            return
        legs = [(leg, exposures[leg.commodity]) for leg in spread.legs]
        legs = [(leg, each, each.terms.inter_tiers[leg.tier] if leg.tier else WHOLE) for leg, each in legs]
        directions = {sign(each.net_delta(tier)) * (1 if leg.side == "A" else -1) for leg, each, tier in legs}
        if directions not in ({1}, {-1}):
            return
        if spread.barred_to_customers:
            self.reached.add("barred spread")
            return
        count = min(abs(each.net_delta(tier)) / leg.ratio for leg, each, tier in legs)
        for leg, each, tier in legs:
            each.consume(each.periods(tier), sign(each.net_delta(tier)), count * leg.ratio)
            rate = spread.rate if leg.rate is None else leg.rate
            per_spread = Fraction(rate, len(legs)) if spread.flat else leg.ratio * each.weighted_price_risk(tier) * rate
            each.amounts["inter_credit"] += count * per_spread
        marks = {
            "super delta spread" if spread.is_super else "delta spread": True,
            "flat credit": spread.flat,
            "tier leg": any(leg.tier for leg in spread.legs),
            "leg rates": spread.legs[0].rate is not None,
            "three legs or more": len(legs) > 2,
        }
        self.reached.update(filter(marks.get, marks))

    def merge(self, spread, exposures):
        legs = [spread.target, *(leg for leg in spread.legs if leg != spread.target)]
        held = [leg for leg in legs if leg.commodity in exposures and exposures[leg.commodity].losses]
        if sum(leg in held for leg in spread.legs) < spread.legs_min:
            return
        if any(leg.required and not (leg in held and exposures[leg.commodity].net_delta()) for leg in legs):
            self.reached.add("a required leg is missing")
            return
        self.reached.add("super scanning spread" if spread.is_super else "scanning spread")
        if spread.target not in held:
            self.reached.add("target not held")
        target = Exposure(self.market, spread.target.commodity, [], self.reached)
        for leg in held:
            source = exposures[leg.commodity]
            exposures[leg.commodity] = Exposure(self.market, leg.commodity, [], self.reached)
            rate = self.rate(source.terms.currency, target.terms.currency)
            shares = [rate * (spread.gain_allowance if loss < 0 else 1) for loss in source.losses_of(source.losses)]
            ratio = Fraction(spread.target.ratio) / leg.ratio
            for period, losses in source.losses.items():
                target.add_losses(period, [loss * share for loss, share in zip(losses, shares, strict=True)])
                target.deltas[period] += source.deltas[period] * ratio
                target.remaining[period] += source.remaining[period] * ratio
            for name, amount in source.amounts.items():
                target.amounts[name] += amount * rate
            target.account_types |= source.account_types
        exposures[spread.target.commodity] = target
        self.types[spread.target.commodity] |= target.account_types
