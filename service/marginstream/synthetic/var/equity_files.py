"""Entry prices, balances and a fall in prices for the synthetic VaR market, with which its accounts can be valued."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from marginstream.synthetic.accounts import Account
from marginstream.synthetic.var.contracts import Series, deviation, lot_risk

# In a whole fall the index products lose this many standard deviations of a two-day move, and all others one.
_INDEX_DEVIATIONS = 3


def futures_prices(listed: Sequence[Series], fall: float) -> Iterator[tuple[str, Decimal]]:
    """Yields each future's code and price. A `fall` of 0 gives the set's prices, and 1 takes 5.5% off the Nikkei."""
    for series in listed:
        if series.product.type == "FUT":
            underlying = series.underlying
            deviations = _INDEX_DEVIATIONS if underlying.groups[0] == "IDX" else 1
            move = fall * deviations * deviation(underlying) * underlying.correlation
            yield series.codes[0], _quoted(underlying.price * (1 - move))


def equity_files(listed: Sequence[Series], accounts: Sequence[Account], seed: int) -> dict[str, list[str]]:
    """Returns the lines of each file, by its name. Balances go by a rough guess at each account's margin."""
    random = np.random.default_rng([seed, 3])
    settled = dict(futures_prices(listed, 0))
    risks = {
        code: abs(delta) * lot_risk(series.underlying, series.product)
        for series in listed
        for code, delta in zip(series.codes, series.deltas(), strict=True)
    }
    option_values = {
        code: price * series.product.size
        for series in listed
        if series.product.type != "FUT"
        for code, price in zip(series.codes, series.prices(), strict=True)
    }
    positions, balances = (
        ["firm,account,customer,instrument,quantity,entry price"],
        ["firm,account,customer,cash,securities"],
    )
    for account in accounts:
        names, risk = ",".join(account.id[1:]), 0.0
        for held in account.positions:
            code = str(held.instrument)
            risk += abs(held.lots) * risks[code] + max(0, -held.lots) * option_values.get(code, 0)
            entry = _quoted(float(settled[code]) * random.normal(1, 0.003)) if code in settled else ""
            positions.append(f"{names},{code},{held.lots},{entry}")
        worth = max(100, round(risk * random.uniform(1.5, 2.5) / 1000)) * 1000
        securities = worth // 4 * int(random.random() < 0.3)
        balances.append(f"{names},{worth - securities},{securities}")
    prices = ["instrument,price", *(f"{code},{price}" for code, price in futures_prices(listed, 1))]
    return {"positions.csv": positions, "balances.csv": balances, "prices.csv": prices}


def _quoted(price: float) -> Decimal:
    return Decimal(f"{price:.5g}")
