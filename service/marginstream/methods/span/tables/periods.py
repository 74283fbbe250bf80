"""Numbers each combined commodity's futures periods, and looks up the tiers and rates of each."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from msgspec import Struct

from marginstream.methods.span.files import ONE, ZERO, Commodity, Complex, Series, Tier
from marginstream.methods.span.kernel.double_double import DoubleDouble
from marginstream.methods.span.tables.units import Units, quotient, scaled, units_of

_MONTH_LENGTH = len("YYYYMM")
_NO_RANGE = -1 + 0j


class Placed(Struct):
    """A combined commodity with its place in the tables. Its foreign periods follow its real ones."""

    number: int
    commodity: Commodity
    series: list[Series]
    units: Units
    first_period: int
    periods: list[str]
    foreign_currencies: list[str]

    def period_number(self, period: str) -> int:
        return self.first_period + bisect_left(self.periods, period)

    def foreign_number(self, currency: str) -> int:
        return self.first_period + len(self.periods) + self.foreign_currencies.index(currency)

    def between(self, first: str = "", last: str = "") -> range:
        # "~" sorts after every day and week code.
        end = bisect_right(self.periods, last if len(last) > _MONTH_LENGTH else last + "~")
        return range(self.period_number(first), self.first_period + end)

    def named(self, period: str) -> range:
        """Returns the period with that name. If there is none and the name is a bare month, returns all the month's."""
        covered = self.between(period, period)
        return covered[:1] if covered and self.periods[covered.start - self.first_period] == period else covered

    def tier(self, tiers: Sequence[Tier], number: int) -> range | None:
        for tier in tiers:
            if tier.number == number:
                return self.between(tier.first, tier.last)
        return self.between() if number == 0 else None

    def monthly_tiers(self) -> list[Tier]:
        # A physical's period of zeros is no futures month, so it must not shift their numbers.
        months = {series.futures_period[:_MONTH_LENGTH] for series in self.series if series.futures_period.strip("0")}
        return [Tier(number, month, month) for number, month in enumerate(sorted(months), 1)]

    def tier_places(self, tiers: Sequence[Tier]) -> dict[int, int]:
        """Returns, for each period, the index of the narrowest tier that covers it."""
        covered = [self.between(tier.first, tier.last) for tier in tiers]
        widest_first = sorted(range(len(tiers)), key=lambda place: (len(covered[place]), place), reverse=True)
        return {period: place for place in widest_first for period in covered[place]}


def place_commodities(source: Complex) -> dict[str, Placed]:
    series: dict[str, list[Series]] = {commodity.code: [] for commodity in source.commodities}
    for each in source.series:
        if (code := source.products[each.product].commodity) in series:
            series[code].append(each)
    periods = {code: {each.futures_period for each in members} for code, members in series.items()}
    # A scanning-based spread brings its legs' periods to its target.
    for spread in sorted(source.inter_spreads, key=lambda spread: not spread.is_super):
        if spread.target is not None and spread.target.commodity in periods:
            periods[spread.target.commodity].update(*(periods.get(leg.commodity, ()) for leg in spread.legs))
    placed, first_period = {}, 0
    for number, commodity in enumerate(source.commodities):
        members, own = series[commodity.code], sorted(periods[commodity.code])
        foreign = sorted({source.products[each.product].currency for each in members} - {"", commodity.currency})
        placed[commodity.code] = Placed(number, commodity, members, units_of(members), first_period, own, foreign)
        first_period += len(own) + len(foreign)
    return placed


def period_records(
    placed: Placed,
    ranks: Mapping[str, int],
    currencies: Mapping[str, int],
    rates: Mapping[tuple[str, str], Fraction],
) -> list[tuple[Any, ...]]:
    """Returns a combined commodity's periods as tuples of the fields of `records.Period`."""
    commodity, units = placed.commodity, placed.units
    scan_tiers = placed.monthly_tiers() if commodity.tiers_by_month else commodity.scan_tiers
    scan_places = placed.tier_places(scan_tiers or [Tier(0)])
    minimum_places = placed.tier_places(commodity.short_option_tiers)
    minimum_rates = [tier.rate for tier in commodity.short_option_tiers]
    # The last rate is for periods that are in no tier, whose short options must still be charged.
    minimum_rates.append(commodity.short_option_rate or max(minimum_rates, default=ZERO))
    deliveries = {
        number: delivery
        for delivery in sorted(commodity.deliveries, key=lambda delivery: len(delivery.period))
        for number in placed.between(delivery.period, delivery.period)
    }
    scan_ranges = _scan_ranges(placed)
    records: list[tuple[Any, ...]] = []
    for number, period in enumerate(placed.periods, placed.first_period):
        delivery, minimum_place = deliveries.get(number), minimum_places.get(number, -1)
        records.append(
            (
                placed.number,
                ranks[period],
                scan_places.get(number, -1 - number),
                minimum_place,
                False,
                delivery is not None,
                scaled(ONE, units.value),
                currencies[commodity.currency],
                scaled(minimum_rates[minimum_place], units.short),
                scaled(delivery.spread_rate, units.delta) if delivery else 0,
                scaled(delivery.outright_rate, units.delta) if delivery else 0,
                scan_ranges[period],
            )
        )
    for currency in placed.foreign_currencies:
        value_unit = scaled(rates.get((currency, commodity.currency), ZERO), units.value)
        records.append((placed.number, -1, 0, 0, True, False, value_unit, currencies[currency], 0, 0, 0, 0))
    return records


def _scan_ranges(placed: Placed) -> dict[str, DoubleDouble]:
    """Returns each period's scan range per unit of delta. Of several the smallest counts, as it credits the least."""
    given: dict[str, DoubleDouble] = {}
    for series in placed.series:
        if series.scan_range is not None and series.delta_scale > 0:
            scan_range = quotient(series.scan_range, series.delta_scale, placed.units.delta)
            if series.futures_period not in given or scan_range.real < given[series.futures_period].real:
                given[series.futures_period] = scan_range
    own = {series.futures_period for series in placed.series}
    # A period that only a scanning-based spread brings here has no series, so it takes the smallest of all.
    smallest = min(given.values(), key=lambda scan_range: scan_range.real, default=_NO_RANGE)
    return {period: given.get(period, _NO_RANGE if period in own else smallest) for period in placed.periods}
