"""A synthetic exchange complex that uses every rule that both of SPAN's layouts can state."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import combinations_with_replacement, pairwise, permutations

import numpy as np

from marginstream.methods.span.files import (
    ONE,
    ZERO,
    ByAccountType,
    Commodity,
    Complex,
    Conversion,
    Delivery,
    InterLeg,
    InterSpread,
    IntraLeg,
    IntraSpread,
    PriceRisk,
    Product,
    Tier,
)
from marginstream.synthetic.accounts import Size
from marginstream.synthetic.span.contracts import PRICE_DECIMALS, MarketBuilder, Terms

COMPLEX = "SYNTH"
EXCHANGE = "SYN"
# Commodities come in groups of this size, which share a currency and are spread against each other.
GROUP_SIZE = 6

_COMMODITY_COUNTS: dict[Size, int] = {"small": 24, "full": 600}
# With 16 futures and 6 expiries, the full size has 1,000 contracts in each combined commodity.
_STRIKE_COUNTS: dict[Size, int] = {"small": 7, "full": 82}
_MONTHS = [f"2027{month:02}" for month in range(1, 13)]
_EXPIRIES = [
    ("202701W1", "202701", 14),
    ("20270122", "202702", 29),
    *((month, month, 30 * int(month[4:]) - 8) for month in ("202702", "202703", "202706", "202712")),
]
_TIERS = (Tier(1, "202701", "202703"), Tier(2, "202704", "202706"), Tier(3, "202707", "202712"))
_IN_DOLLARS = {"USD": Decimal(1), "EUR": Decimal("1.085"), "JPY": Decimal("0.0067")}
_GROUP_CURRENCIES = ("USD", "EUR", "JPY", "USD")


def make_market(size: Size, seed: int) -> Complex:
    random = np.random.default_rng([seed, 3])
    builder = MarketBuilder()
    commodities = []
    for number in range(_COMMODITY_COUNTS[size]):
        currency = _GROUP_CURRENCIES[number // GROUP_SIZE % len(_GROUP_CURRENCIES)]
        terms = Terms(
            # With a higher price, a scan range in yen would outgrow the five digits of a type B record.
            price=round(random.uniform(500, 2000), PRICE_DECIMALS),
            scan_range=random.uniform(0.04, 0.09),
            volatility=random.uniform(0.15, 0.45),
            value_factor=5000 if currency == "JPY" else 50,
            array_exponent=2 if currency == "JPY" else 0,
        )
        commodities.append(_commodity(number, currency, terms))
        _add_products(builder, commodities[-1], number, terms, _STRIKE_COUNTS[size])
    groups = (commodities[first : first + GROUP_SIZE] for first in range(0, len(commodities), GROUP_SIZE))
    return Complex(
        COMPLEX,
        tuple(commodities),
        tuple(builder.products),
        tuple(builder.series),
        builder.contracts(),
        tuple(spread for group in groups for spread in _inter_spreads(group, random)),
        tuple(
            Conversion(source, target, round(_IN_DOLLARS[source] / _IN_DOLLARS[target], 6))
            for source, target in permutations(_IN_DOLLARS, 2)
        ),
    )


def _add_products(builder: MarketBuilder, commodity: Commodity, number: int, terms: Terms, strike_count: int) -> None:
    def product(suffix: str, kind: str) -> Product:
        futures_style = kind == "OOF" and number % 9 == 4
        code = commodity.code + suffix
        return Product(EXCHANGE, code, kind, commodity.code, commodity.currency, futures_style, strike_locator=1)

    builder.add_futures(product("", "FUT"), terms, _MONTHS)
    # The mini future is a tenth of the size, and its arrays have two more decimal places.
    mini = terms._replace(
        value_factor=terms.value_factor // 10, array_exponent=terms.array_exponent - 2, delta_scale=Decimal("0.1")
    )
    builder.add_futures(product("M", "FUT"), mini, _MONTHS[:4])
    builder.add_options(product("", "OOF"), terms, _EXPIRIES, strike_count)


def _commodity(number: int, currency: str, terms: Terms) -> Commodity:
    def share(of_range: float) -> Decimal:
        money = terms.price * terms.scan_range * terms.value_factor * of_range
        return Decimal(round(money / 10**terms.array_exponent)).scaleb(terms.array_exponent)

    first, second, third = _MONTHS[:3]
    butterfly = IntraLeg("A", period=first), IntraLeg("B", Decimal(2), period=second), IntraLeg("A", period=third)
    spreads = [
        IntraSpread(share(0.03), butterfly),
        *(
            IntraSpread(share(0.05), (IntraLeg("A", period=near), IntraLeg("B", period=far)))
            for near, far in pairwise(_MONTHS[:5])
        ),
        *(
            IntraSpread(share(0.06 + 0.03 * (far - near)), (IntraLeg("A", tier=near), IntraLeg("B", tier=far)))
            for near, far in sorted(combinations_with_replacement((1, 2, 3), 2), key=lambda pair: pair[1] - pair[0])
        ),
    ]
    minimums = tuple(Tier(tier.number, tier.first, tier.last, share(0.06 / tier.number)) for tier in _TIERS)
    tiered_minimum = number % 4 == 3
    return Commodity(
        f"S{number + 1:03}",
        currency,
        scan_tiers=(Tier(1, first, first), Tier(2, second, _MONTHS[-1])) if number % 5 == 1 else (),
        intra_tiers=_TIERS,
        inter_tiers=_TIERS if number % GROUP_SIZE < 2 else (),
        intra_spreads=tuple(spreads),
        deliveries=tuple(Delivery(month, share(0.02), share(0.2)) for month in _MONTHS[: number % 4]),
        price_risk=PriceRisk(number % 3 + 1),
        short_option_rate=ZERO if tiered_minimum else share(0.05),
        short_option_tiers=minimums if tiered_minimum else (),
        short_option_greater_side=number % 2 == 1,
        maintenance_factors=ByAccountType(ONE, ONE, Decimal("1.05") if number % 7 == 2 else ONE),
        initial_ratios=ByAccountType(ONE, Decimal("1.02"), Decimal("1.1")),
        cap_option_value=number % 8 == 5,
    )


def _inter_spreads(group: Sequence[Commodity], random: np.random.Generator) -> Iterator[InterSpread]:
    def rate() -> Decimal:
        return Decimal(int(random.integers(30, 85))) / 100

    codes = [commodity.code for commodity in group]
    merged = InterLeg(codes[4], required=False), InterLeg(codes[5], ratio=Decimal(2), required=False)
    yield InterSpread(Decimal("0.9"), merged, is_super=True, target=merged[0])
    yield InterSpread(rate(), (InterLeg(codes[2]), InterLeg(codes[3], "B", Decimal(2))), is_super=True)
    for tier in _TIERS:
        yield InterSpread(rate(), (InterLeg(codes[0], tier=tier.number), InterLeg(codes[1], "B", tier=tier.number)))
    # Five legs take a second record.
    yield InterSpread(rate(), (InterLeg(codes[0], ratio=Decimal(4)), *(InterLeg(code, "B") for code in codes[1:5])))
    yield InterSpread(ZERO, (InterLeg(codes[1], rate=rate()), InterLeg(codes[2], "B", rate=rate())))
    yield InterSpread(Decimal(250), (InterLeg(codes[3]), InterLeg(codes[4], "B")), flat=True)
    for place, one in enumerate(codes):
        for other in codes[place + 1 :]:
            ratio = Decimal(int(random.integers(2, 9))) / 4
            yield InterSpread(rate(), (InterLeg(one), InterLeg(other, "B", ratio)))
