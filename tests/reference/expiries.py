"""The price at which each contract is settled, from the whole list of expiries at once.

final_prices(expiries, {"PUT": ("NK225E", "202503", "P", 50_000)})
"""

from tests.reference.equity import exact
from tests.reference.positions import time_of


def final_prices(expiries, contracts, cutoff=None):
    """Takes {code: (product, period, right, strike)}. With a `cutoff`, it leaves out what is settled later."""
    prices = {}
    for code, (product, period, right, strike) in contracts.items():
        own = [
            one for one in expiries if one["period"] == period and product in (p["product"] for p in one["products"])
        ]
        last = max(own, key=lambda one: one.get("revision", 0), default=None)
        if last and not last.get("withdrawn") and (cutoff is None or time_of(last) <= cutoff):
            final = exact(last["price"])
            prices[code] = {"": final, "C": max(0, final - strike), "P": max(0, strike - final)}[right]
    return prices
