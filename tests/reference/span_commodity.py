"""One combined commodity of one net portfolio, as SPAN's steps leave it."""

from collections import defaultdict
from fractions import Fraction

from tests.reference.span_model import WHOLE, Tier

SCENARIOS = range(16)


class Failure(Exception):
    """The method gives no amount for this portfolio."""


def sign(number):
    return (number > 0) - (number < 0)


def scan(losses):
    """Returns the scan risk of 16 losses, and the price risk in it before any floor."""
    active = losses.index(max(losses))
    paired = active if active >= 14 else active ^ 1
    scan_risk = max(0, losses[active])
    time_risk = Fraction(losses[0] + losses[1]) / 2
    volatility_risk = Fraction(scan_risk - losses[paired]) / 2
    return scan_risk, scan_risk - volatility_risk - time_risk


def short_option_minimum(terms, held):
    total = 0
    for tier, rate in terms.minimum_rates.items():
        shorts = {"C": 0, "P": 0}
        for contract, quantity in held:
            if contract.right and quantity < 0 and tier.covers(contract.period):
                shorts[contract.right] -= quantity * max(1, contract.scale)
        total += rate * (max if terms.minimum_on_larger_side else sum)(shorts.values())
    return total


def basis_charge(terms, held):
    product, rate = terms.basis_risk or (None, 0)
    return rate * sum(abs(lots * each.delta * each.scale) for each, lots in held if each.product == product)


def delivery_rates(terms, period):
    return next(
        (rates for listed, rates in terms.delivery_rates.items() if Tier(listed, listed).covers(period)), (0, 0)
    )


class Exposure:
    """`held` is a list of (contract, quantity). The amounts are in the commodity's currency."""

    def __init__(self, market, code, held, reached):
        self.terms = terms = market.commodities[code]
        self.listed = [contract for contract in market.contracts if contract.commodity == code]
        self.reached = reached
        self.losses = defaultdict(lambda: [0] * 16)
        self.deltas = defaultdict(Fraction)
        for contract, quantity in held:
            self.add_losses(contract.period, [quantity * loss for loss in contract.array])
            self.deltas[contract.period] += quantity * contract.delta * contract.scale
        self.remaining = self.deltas.copy()
        self.amounts = {
            "intra_charge": 0,
            "delivery_charge": basis_charge(terms, held),
            "inter_credit": 0,
            "short_option_minimum": short_option_minimum(terms, held),
            "net_option_value": 0,
        }
        self.account_types = set()
        if self.amounts["delivery_charge"]:
            reached.add("basis risk")

    def add_losses(self, period, losses):
        self.losses[period] = [own + added for own, added in zip(self.losses[period], losses, strict=True)]

    def losses_of(self, periods):
        return [sum(self.losses[period][scenario] for period in periods) for scenario in SCENARIOS]

    def scans(self):
        """Returns the (scan risk, price risk) of each scanning tier."""
        months = [Tier(contract.period[:6], contract.period[:6]) for contract in self.listed]
        defined = months if self.terms.scan_each_month else self.terms.scan_tiers
        tiers = defaultdict(list)
        for period in self.losses:
            tiers[next((tier for tier in defined if tier.covers(period)), period)].append(period)
        if len(tiers) > 1:
            self.reached.add("scanned by month" if self.terms.scan_each_month else "scanning tiers")
            if not all(isinstance(tier, Tier) for tier in tiers):
                self.reached.add("outside the scanning tiers")
        return [scan(self.losses_of(periods)) for periods in tiers.values()]

    def scan_risk(self):
        return sum(scan_risk for scan_risk, _ in self.scans())

    def periods(self, tier):
        return sorted(period for period in self.remaining if tier.covers(period))

    def net_delta(self, tier=WHOLE):
        return sum(self.remaining[period] for period in self.periods(tier))

    def pool(self, periods, direction):
        return sum(abs(self.remaining[period]) for period in periods if sign(self.remaining[period]) == direction)

    def consume(self, periods, direction, wanted):
        for period in periods:
            taken = min(wanted, self.pool([period], direction))
            self.remaining[period] -= direction * taken
            wanted -= taken

    def charge_calendar_spreads(self):
        for kind, spreads in (("period", self.terms.period_spreads), ("tier", self.terms.tier_spreads)):
            for spread in sorted(spreads, key=lambda spread: spread.priority):
                for side_a in (1, -1):
                    self.charge_calendar_spread(kind, spread, side_a)

    def charge_calendar_spread(self, kind, spread, side_a):
        def periods(where):
            return [where] if kind == "period" else self.periods(self.terms.intra_tiers[where])

        ratios = defaultdict(Fraction)
        for leg in spread.legs:
            ratios[leg.where, side_a if leg.side == "A" else -side_a] += leg.ratio
        count = min(self.pool(periods(where), direction) / ratio for (where, direction), ratio in ratios.items())
        for (where, direction), ratio in ratios.items():
            self.consume(periods(where), direction, count * ratio)
        self.amounts["intra_charge"] += count * spread.rate
        if count:
            marks = {
                f"{kind} spread": True,
                f"{kind} butterfly": len(spread.legs) > 2,
                "within one tier": len({leg.where for leg in spread.legs}) == 1,
                "legs share a pool": len(ratios) < len(spread.legs),
                "free spread": not spread.rate,
            }
            self.reached.update(filter(marks.get, marks))

    def charge_delivery(self):
        for period in self.remaining:
            spread_rate, outright_rate = delivery_rates(self.terms, period)
            charges = {
                "delivery on spreads": abs(self.deltas[period] - self.remaining[period]) * spread_rate,
                "delivery on outrights": abs(self.remaining[period]) * outright_rate,
            }
            self.amounts["delivery_charge"] += sum(charges.values())
            self.reached.update(filter(charges.get, charges))

    def scan_range(self, period):
        """Returns the range for one delta. A scanning-based spread can bring in a period that is not listed here."""
        series = [contract for contract in self.listed if contract.period == period] or self.listed
        return min(Fraction(contract.scan_range) / contract.scale for contract in series)

    def weighted_price_risk(self, tier):
        if tier is WHOLE:
            price_risk = sum(price_risk for _, price_risk in self.scans())
        else:
            _, price_risk = scan(self.losses_of([period for period in self.losses if tier.covers(period)]))
        delta = sum(delta for period, delta in self.deltas.items() if tier.covers(period))
        if price_risk <= 0 or not delta:
            self.reached.add("no price risk")
            return 0
        normal = price_risk / abs(delta)
        method, weighted = self.terms.price_risk_method, normal
        if method != 1:
            scan_range = min(self.scan_range(period) for period in self.losses if tier.covers(period))
            weighted = min(normal, scan_range) if method == 2 else scan_range
        if method != 2 or weighted < normal:
            self.reached.add(f"price risk method {method}")
        return weighted
