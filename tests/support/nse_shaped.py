"""A synthetic SPAN XML file in the shape of NSE Clearing's: many stocks, rupees, and arrays for one unit."""

from datetime import date, timedelta
from decimal import Decimal
from itertools import combinations
from pathlib import Path

import numpy as np

from marginstream.methods.span.files import Commodity, Complex, IntraLeg, IntraSpread, Product, Tier
from marginstream.synthetic.accounts import BUSINESS_DATE
from marginstream.synthetic.span.contracts import PRICE_DECIMALS, MarketBuilder, Terms
from marginstream.synthetic.span.xml import write_xml

_INDEX_COUNT = 4
_MONTHLY = [date(2026, 12, 29), date(2027, 1, 26), date(2027, 2, 23)]
_WEEKLY = [_MONTHLY[0] + timedelta(weeks=weeks) for weeks in range(18)]


def write_nse_shaped(path: Path, seed: int = 1, commodity_count: int = 239) -> Complex:
    """At the default count it has about 50 MB. A combined commodity's products all have its code."""
    random = np.random.default_rng([seed, 4])
    builder = MarketBuilder()
    commodities = []
    for number in range(commodity_count):
        is_index = number < _INDEX_COUNT
        code = f"{'INDEX' if is_index else 'STOCK'}{number + 1:03}"
        price = round(random.uniform(10_000, 60_000) if is_index else random.uniform(300, 6_000), PRICE_DECIMALS)
        terms = Terms(price, 0.093 if is_index else 0.142, random.uniform(0.15, 0.45), 1, -PRICE_DECIMALS)
        expiries = [(f"{day:%Y%m%d}", (day - BUSINESS_DATE).days) for day in (_WEEKLY if is_index else _MONTHLY)]
        periods = [period for period, _ in expiries]

        physical, future, option = (
            Product("NSE", code, kind, code, "INR", strike_locator=2) for kind in ("PHY", "FUT", "OOP")
        )
        builder.add_futures(physical, terms._replace(scan_range=0), ["00000000"])
        builder.add_futures(future, terms, [f"{day:%Y%m%d}" for day in _MONTHLY])
        builder.add_options(
            option, terms, [(period, period, days) for period, days in expiries], 100 if is_index else 97
        )

        rate = Decimal(round(price * 0.0175))
        pairs = sorted(combinations(range(len(periods)), 2), key=lambda pair: pair[1] - pair[0])
        spreads = tuple(
            IntraSpread(rate, (IntraLeg("A", period=periods[near]), IntraLeg("B", period=periods[far])))
            for near, far in pairs
        )
        tiers = (Tier(1, periods[0], periods[-1]),)
        commodities.append(Commodity(code, "INR", tiers, tiers, tiers, intra_spreads=spreads))
    market = Complex("NSCCL", tuple(commodities), tuple(builder.products), tuple(builder.series), builder.contracts())
    write_xml(path, market, BUSINESS_DATE, newline="\r\n")
    return market
