"""Small random SPAN markets, and books on them. They are odd on purpose, not realistic."""

from fractions import Fraction
from random import Random

from tests.properties.seeds import chance, quantity
from tests.reference.span_model import (
    ACCOUNT_TYPES,
    WHOLE,
    CalendarLeg,
    CalendarSpread,
    Commodity,
    Contract,
    DeltaSpread,
    Holding,
    Leg,
    ScanSpread,
    SpanMarket,
    Tier,
)

CURRENCIES = ("USD", "JPY", "EUR")
MONTHS = [f"20270{month}" for month in range(1, 8)]
DAYS = [month + day for month in MONTHS[:4] for day in ("08", "22")]
PRICE_MOVES = (0, 0, 1, 1, -1, -1, 2, 2, -2, -2, 3, 3, -3, -3, 3, -3)


class RandomSpanMarket:
    """A `portable` market keeps to what both the positional layout and XML can say."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.portable = chance(random, 0.5)
        self.currencies = random.sample(CURRENCIES, random.choice((1, 1, 2, 3)))
        self.market = market = SpanMarket({}, caps_option_value=chance(random, 0.2))
        for code in random.sample(("AA", "BB", "CC", "DD", "EE"), random.choice((1, 2, 3, 3, 5))):
            self.add_commodity(code)
        for number, first in enumerate(self.currencies):
            for second in self.currencies[:number]:
                pairs = [(first, second), (second, first)]
                for pair in random.sample(pairs, random.choice((0, 1, 1, 1, 1, 1, 2, 2))):
                    market.exchange_rates[pair] = Fraction(random.randint(50_000, 20_000_000), 10**6)
        if len(market.commodities) > 1:
            priorities = random.sample(range(1, 100), random.randint(0, 6))
            market.spreads = [(self.scan_spread if chance(random, 0.25) else self.delta_spread)(p) for p in priorities]

    def ratio(self):
        return self.random.choice((1, 1, 1, 2, 3, Fraction(self.random.randint(1000, 50_000), 10_000)))

    def share(self):
        return self.random.choice((1, Fraction(self.random.randint(1, 10**6), 10**6)))

    def tiers(self, periods, gaps):
        """Consecutive tiers over the periods. A bound of a whole month is sometimes written without its day."""
        random = self.random
        cuts = sorted(random.sample(range(1, len(periods)), random.randint(0, min(5, len(periods) - 1))))
        tiers = []
        for start, end in zip([0, *cuts], [*cuts, len(periods)], strict=True):
            first, last = periods[start], periods[end - 1]
            if not any(period[:6] == first[:6] for period in periods[:start]) and chance(random, 0.5):
                first = first[:6]
            if not any(period[:6] == last[:6] for period in periods[end:]) and chance(random, 0.5):
                last = last[:6]
            if not (gaps and tiers and chance(random, 0.2)):
                tiers.append(Tier(first, last))
        return tiers

    def calendar_spreads(self, places, money, ratio, same_place):
        random = self.random
        spreads = []
        for priority in random.sample(range(1, 50), random.randint(0, 4)):
            sides = random.choice(("AB", "AB", "BA", "ABA", "ABBAB" if not same_place else "ABABABABA"))
            if same_place:
                wheres = random.choices(places, k=len(sides))
            elif len(sides) <= len(places):
                wheres = random.sample(places, len(sides))
            else:
                continue
            legs = tuple(CalendarLeg(where, side, ratio()) for where, side in zip(wheres, sides, strict=True))
            spreads.append(CalendarSpread(priority, 0 if chance(random, 0.1) else money(), legs))
        return spreads

    def add_commodity(self, code):
        random = self.random
        # The unit becomes the risk exponent; with a size of 2, scenarios tie.
        unit, size = random.choice((1, 1, 10, 100)), random.choice((2, 300, 300, 9000))
        periods = sorted(random.sample(DAYS if chance(random, 0.25) else MONTHS, random.choice((1, 2, 3, 4, 7))))

        def money():
            return unit * random.randint(1, size)

        terms = self.market.commodities[code] = Commodity(
            currency=random.choice(self.currencies),
            minimum_on_larger_side=chance(random, 0.5),
            price_risk_method=random.randint(1, 3),
            premium_style=chance(random, 0.85),
            caps_option_value=chance(random, 0.25),
        )
        tiering = random.choice(("none", "none", "month", "scan", "inter", "same", "both"))
        terms.scan_each_month = tiering == "month" and not self.portable
        if tiering in ("scan", "same", "both"):
            terms.scan_tiers = self.tiers(periods, gaps=True)
        if tiering in ("inter", "same", "both"):
            terms.inter_tiers = dict(enumerate(terms.scan_tiers if tiering == "same" else self.tiers(periods, True), 1))
        if chance(random, 0.8):
            terms.intra_tiers = dict(enumerate(self.tiers(periods, gaps=True), 1))
            terms.tier_spreads = self.calendar_spreads(
                list(terms.intra_tiers), money, lambda: random.randint(1, 2), True
            )
            terms.period_spreads = self.calendar_spreads(periods, money, self.ratio, False)
        if chance(random, 0.4):
            terms.delivery_rates = {period: (money(), money()) for period in periods[: random.randint(1, 3)]}
        elif not self.portable and unit == 1 and chance(random, 0.3):
            terms.basis_risk = (f"{code}FUT0", money())
        if chance(random, 0.7):
            tiers = [WHOLE] if chance(random, 0.6) else self.tiers(periods, gaps=False)
            terms.minimum_rates = {tier: 3 * money() for tier in tiers}
        if chance(random, 0.6):
            terms.adjustments = {each: Fraction(random.randint(80, 150), 100) for each in ACCOUNT_TYPES}
            terms.initial_ratios = {each: Fraction(random.randint(1000, 1500), 1000) for each in ACCOUNT_TYPES}
        for number, kind in enumerate(["FUT", *random.sample(("FUT", "OOF", "OOP"), random.randint(0, 3))]):
            listed = random.sample(periods, min(len(periods), 2)) if number else periods
            self.add_product(code, f"{code}{kind}{number}", kind, listed, unit, size)

    def add_product(self, code, product, kind, periods, unit, size):
        random = self.random
        shared = {
            "product": product,
            "type": kind,
            "scale": random.choice((1, 1, 1, Fraction(1, 5), Fraction(1, 10), 5)),
            "value_factor": random.choice((1, 50, Fraction(25, 2))),
            "price_currency": random.choice(self.currencies) if kind != "FUT" and chance(random, 0.15) else None,
        }
        step = unit * (Fraction(1, 100) if chance(random, 0.2) else 1)

        def array(slope, noise):
            return tuple(-unit * slope * move + step * random.randint(-noise, noise) for move in PRICE_MOVES)

        for period in periods:
            third = random.randint(1, size)
            series = shared | {"period": period, "scan_range": 3 * third * unit}
            if kind == "FUT":
                losses = array(third, random.choice((0, size // 2)))
                self.market.contracts.append(Contract(code, losses, price=100, **series))
                continue
            series["option_period"] = period if kind == "OOP" else "2026" + period[4:]
            for right in random.sample("CP", random.randint(1, 2)):
                delta = Fraction(random.choice((5000, random.randint(0, 10_000))), 10_000 if right == "C" else -10_000)
                price = (
                    None if not self.portable and chance(random, 0.05) else Fraction(random.randint(0, size * 50), 100)
                )
                option = {"delta": delta, "right": right, "strike": random.randint(1, 9999), "price": price}
                self.market.contracts.append(Contract(code, array(round(delta * third), size), **series, **option))

    def delta_spread(self, priority):
        random, commodities = self.random, self.market.commodities
        codes = random.sample(list(commodities), min(len(commodities), random.choice((2, 2, 2, 3, 5))))
        by_tier = chance(random, 0.5)
        # A flat rate names no currency, so its legs must share one.
        flat = len({commodities[code].currency for code in codes}) == 1 and chance(random, 0.2)
        own_rates = not self.portable and not flat and chance(random, 0.2)
        legs = []
        for code, side in zip(codes, "AB" + "".join(random.choices("AB", k=3)), strict=False):
            tiers = [0, *commodities[code].inter_tiers] if by_tier else [0]
            legs.append(Leg(code, side, self.ratio(), random.choice(tiers), self.share() if own_rates else None))
        rate = Fraction(random.randint(1, 30_000), 100) if flat else self.share()
        barred = not self.portable and chance(random, 0.1)
        return DeltaSpread(priority, rate, tuple(legs), chance(random, 0.25), flat, barred)

    def scan_spread(self, priority):
        random, codes = self.random, list(self.market.commodities)
        chosen = random.sample(codes, random.randint(2, len(codes)))
        legs = tuple(Leg(code, ratio=self.ratio(), required=chance(random, 0.3)) for code in chosen)
        listed = legs if self.portable or chance(random, 0.5) else legs[1:]
        return ScanSpread(priority, self.share(), legs[0], listed, chance(random, 0.5), random.randint(1, len(listed)))

    def terms(self):
        """Currency, account type, and whether long options have value."""
        random = self.random
        return random.choice(self.currencies), random.choice(ACCOUNT_TYPES), chance(random, 0.85)

    def book(self):
        """{contract: Holding}"""
        random, contracts = self.random, self.market.contracts
        digits_max, gross_share = random.choice((0, 2, 2, 4, 4, 10)), random.choice((0, 0, 0, 0.3, 1))
        book = {}
        for contract in random.sample(contracts, min(len(contracts), random.choice((1, 2, 4, 8, 8, 20)))):
            holding = Holding(quantity(random, digits_max))
            if chance(random, gross_share):
                parts = [abs(quantity(random, digits_max)) * random.randint(0, 1) for _ in range(6)]
                long, short = sum(parts[::2]), sum(parts[1::2])
                if chance(random, 0.01):
                    long -= parts[0] + 1
                holding = Holding(holding.net * (not any(parts) or chance(random, 0.2)), long, short, *parts[2:])
            if chance(random, 0.05):
                holding = holding._replace(account_type=random.choice(ACCOUNT_TYPES))
            book[contract] = holding
        return book
