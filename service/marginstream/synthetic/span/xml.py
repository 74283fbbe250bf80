"""Writes a synthetic exchange complex as SPAN XML."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np

from marginstream.formats.span.values import OPTION_TYPES
from marginstream.formats.span.xml import elements
from marginstream.formats.span.xml.requirements import ACCOUNT_TYPES
from marginstream.formats.span.xml.rules import PAIRS, PRICE_RISKS, SHORT_OPTION_METHODS
from marginstream.formats.span.xml.schema import children, markup
from marginstream.methods.span.files import (
    RIGHTS,
    SCENARIO_COUNT,
    STRIKE_DECIMALS,
    Commodity,
    Complex,
    InterSpread,
    IntraSpread,
    Tier,
)
from marginstream.synthetic.span.contracts import DELTA_DECIMALS, PRICE_DECIMALS, row_ranges

Contents = dict[str, object]

_BASE_RATE = 1
_FAMILY_TAGS = {child.attribute: tag for tag, child in children(elements.Exchange).items()}
_PRICE_RISKS = {method: word for word, method in PRICE_RISKS.items()}
_SHORT_OPTION_METHODS = {greater_side: word for word, greater_side in SHORT_OPTION_METHODS.items()}
# This marks the place of the product families, which are written one by one.
_FAMILIES = "\0"
# Real files have these elements, and a reader has to skip them.
_NOTES = "<intrRate><val>0.07</val><rl>0</rl><cpm>0</cpm><exm>12</exm></intrRate>"


def write_xml(path: Path, market: Complex, day: date, newline: str = "\n") -> None:
    links: dict[str, list[Contents]] = {commodity.code: [] for commodity in market.commodities}
    for place, product in enumerate(market.products):
        links[product.commodity].append({"exchange": product.exchange, "family_id": place, "delta_scale": 1})
    organisation = markup(
        elements.ClearingOrg,
        market,
        scale_by_contract=True,
        requirements=[
            {"rate_id": rate_id, "customer": True, "account_type": code, "maintenance": kept, "bond_class": "CORE"}
            for place, code in enumerate(ACCOUNT_TYPES)
            for rate_id, kept in zip(_rate_ids(place), (True, False), strict=True)
        ],
        points={"rate_id": _BASE_RATE, "points": [{"point": one, "paired": other} for one, other in PAIRS.items()]},
        exchanges=markup(elements.Exchange, code=market.products[0].exchange) + _FAMILIES,
        commodities=[_commodity(commodity, links[commodity.code]) for commodity in market.commodities],
        super_spreads=_spreads([spread for spread in market.inter_spreads if spread.is_super]),
        inter_spreads=_spreads([spread for spread in market.inter_spreads if not spread.is_super]),
    )
    point_in_time = {"date": f"{day:%Y%m%d}", "settlement": True, "organisations": organisation}
    document = markup(elements.Document, format="4.00", created=f"{day:%Y%m%d}1730", point_in_time=point_in_time)
    before, after = document.split(_FAMILIES)
    with path.open("w", encoding="ascii", newline=newline) as out:
        out.write(f'<?xml version="1.0"?>\n<{elements.ROOT}>{before}\n')
        out.writelines(_families(market))
        out.write(f"{after}</{elements.ROOT}>\n")


def _rate_ids(account_type: int) -> tuple[int, int]:
    """Returns the ids of an account type's maintenance and initial requirements."""
    return 10 + account_type, 20 + account_type


def _rate(value: Decimal | None) -> Contents | None:
    return None if value is None else {"rate_id": _BASE_RATE, "value": value}


def _families(market: Complex) -> Iterator[str]:
    members: list[list[tuple[int, slice]]] = [[] for _ in market.products]
    futures: dict[tuple[str, str], Contents] = {}
    for number, (series, rows) in enumerate(zip(market.series, row_ranges(market.contracts), strict=True)):
        members[series.product].append((number, rows))
        product = market.products[series.product]
        if product.type not in OPTION_TYPES:
            names: Contents = {"exchange": product.exchange, "family_id": series.product, "contract_id": number}
            futures.setdefault((product.commodity, series.period), names)
    # The schema wants the families in the order of their types.
    order = list(_FAMILY_TAGS)
    for place, product in sorted(enumerate(market.products), key=lambda entry: order.index(entry[1].type)):
        contracts = []
        for number, rows in members[place]:
            series = market.series[number]
            underlying = futures.get((product.commodity, series.futures_period))
            contracts.append(_series(market, number, rows, underlying))
        is_option = product.type in OPTION_TYPES
        family = markup(
            elements.Family,
            id=place,
            code=product.code,
            currency=product.currency,
            strike_locator=product.strike_locator if is_option else None,
            valuation="FUT" if product.futures_style or product.type == "FUT" else "EQTY",
            **{"series" if is_option else "futures" if product.type == "FUT" else "physicals": contracts},
        )
        yield f"<{_FAMILY_TAGS[product.type]}>{family}</{_FAMILY_TAGS[product.type]}>\n"


def _series(market: Complex, number: int, rows: slice, underlying: Contents | None) -> str:
    series, contracts = market.series[number], market.contracts
    losses = [f"%.{max(-series.array_exponent, 0)}f"] * SCENARIO_COUNT
    array = markup(elements.RiskArray, rate_id=_BASE_RATE, losses=losses, delta=f"%.{DELTA_DECIMALS}f")
    price = f"%.{PRICE_DECIMALS}f"
    deltas = contracts.deltas[rows] / 10**DELTA_DECIMALS
    prices = contracts.prices[rows] / 10**PRICE_DECIMALS
    arrays = np.column_stack([contracts.arrays[rows] * 10.0**series.array_exponent, deltas]).tolist()
    scan_rate = {"rate_id": _BASE_RATE, "range": series.scan_range}
    if not contracts.rights[rows.start]:
        array %= tuple(arrays[0])
        return (
            markup(elements.Outright, series, id=number, price=price % prices[0], scan_rates=scan_rate, arrays=array)
            + _NOTES
        )
    option = markup(
        elements.Option,
        id="%d",
        right="%s",
        strike=price,
        price=price,
        own_delta="%.8f",
        volatility="0.25",
        arrays=array,
    ).replace("\n", "")
    strikes = contracts.strikes[rows] / 10**STRIKE_DECIMALS
    rights = [RIGHTS[right] for right in contracts.rights[rows].tolist()]
    terms = zip(range(rows.start, rows.stop), rights, strikes.tolist(), prices.tolist(), deltas.tolist(), strict=True)
    options = [option % (*own, *numbers) for own, numbers in zip(terms, arrays, strict=True)]
    return markup(elements.OptionSeries, series, underlying=underlying, scan_rates=scan_rate, options=options) + _NOTES


def _commodity(commodity: Commodity, links: Sequence[Contents]) -> str:
    adjustments: list[Contents] = []
    for place, (factor, ratio) in enumerate(zip(commodity.maintenance_factors, commodity.initial_ratios, strict=True)):
        maintenance, initial = _rate_ids(place)
        adjustments.append({"rate_id": maintenance, "base_id": _BASE_RATE, "factor": factor})
        adjustments.append({"rate_id": initial, "base_id": maintenance, "factor": ratio})
    minimums = commodity.short_option_tiers or [Tier(0, rate=commodity.short_option_rate)]
    return markup(
        elements.CombinedCommodity,
        commodity,
        risk_exponent=0,
        price_risk=_PRICE_RISKS[commodity.price_risk],
        short_option_method=_SHORT_OPTION_METHODS[commodity.short_option_greater_side],
        links=links,
        adjustments=adjustments,
        scan_tiers={"tiers": commodity.scan_tiers},
        intra_tiers={"tiers": commodity.intra_tiers},
        inter_tiers={"tiers": commodity.inter_tiers},
        short_option_tiers={"tiers": [markup(elements.Tier, tier, rates=_rate(tier.rate)) for tier in minimums]},
        spreads=[_intra_spread(*numbered, commodity.code) for numbered in enumerate(commodity.intra_spreads, 1)],
        spot_rates=[markup(elements.SpotRate, delivery, rate_id=_BASE_RATE) for delivery in commodity.deliveries],
    )


def _intra_spread(priority: int, spread: IntraSpread, code: str) -> Contents:
    return {
        "priority": priority,
        "method": "F",
        "rates": _rate(spread.rate),
        "tier_legs": [markup(elements.Leg, leg, commodity=code) for leg in spread.legs if not leg.period],
        "period_legs": [markup(elements.Leg, leg, commodity=code, tier=None) for leg in spread.legs if leg.period],
    }


def _spreads(spreads: Sequence[InterSpread]) -> Contents:
    by_delta, by_scanning = [], []
    for priority, spread in enumerate(spreads, 1):
        shared = {"priority": priority, "rates": _rate(spread.rate)}
        if spread.target:
            legs = [markup(elements.ScanningLeg, leg, is_target=leg == spread.target) for leg in spread.legs]
            by_scanning.append({**shared, "legs_min": spread.legs_min, "legs": legs})
        else:
            legs = [markup(elements.Leg, leg, rates=_rate(leg.rate)) for leg in spread.legs]
            by_delta.append({**shared, "method": "F" if spread.flat else "W", "tier_legs": legs})
    return {"by_delta": by_delta, "by_scanning": by_scanning}
