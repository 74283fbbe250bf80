"""Builds a combined commodity from its records 2, 3, 4, C, E and S."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TypeVar

from marginstream.errors import Report
from marginstream.formats.span.checks import first_conflict, tier_fault
from marginstream.formats.span.columns import Column, Number, Record, Text, Whole
from marginstream.formats.span.u2.records import (
    Charges,
    IntraTiers,
    OfCommodity,
    PeriodSpread,
    Products,
    ScanTiers,
    TierSpread,
)
from marginstream.formats.span.u2.spreads import join_continuations, ratio_of, side_of
from marginstream.formats.span.values import period
from marginstream.methods.span.files import (
    ONE,
    ZERO,
    ByAccountType,
    Commodity,
    Delivery,
    IntraLeg,
    IntraSpread,
    PriceRisk,
    Tier,
)

R = TypeVar("R", bound=OfCommodity)

_PRICE_RISKS = {str(method.value): method for method in PriceRisk}
# These are the methods of a record S that give each kind of tier.
_SCANNING, _INTERCOMMODITY, _SHORT_OPTION = ("10", "21", "22"), ("20", "21", "23"), ("30",)
_WHOLE, _BY_MONTH = "01", "02"


class CommodityRecords:
    """The records of one combined commodity. `code` is its name in the complex, and `first` its first record 2."""

    def __init__(self, code: str, first: Products) -> None:
        self.code = code
        self.first = first
        self.records: list[OfCommodity] = []
        self._unit = Decimal(10**first.risk_exponent)
        self._unsupported = ""

    def of_type(self, kind: type[R]) -> list[R]:
        return [record for record in self.records if isinstance(record, kind)]

    def spot_products(self) -> set[str]:
        return {record.spot_product for record in self.of_type(Charges) if record.method == "11"}

    def commodity(self, business_year: int, warn: Report) -> Commodity:
        threes, fours, scans = self.of_type(IntraTiers), self.of_type(Charges), self.of_type(ScanTiers)
        self._unsupported_if(not threes, "a combined commodity without a record 3")
        self._unsupported_if(not fours, "a combined commodity without a record 4")
        self._expect_codes([self.first], Products.option_style, ("", "P", "F"), "option margin style")
        self._expect_codes(threes, IntraTiers.method, ("01", "10"), "intracommodity charge method")
        self._expect_codes(fours, Charges.method, ("01", "10", "11"), "delivery charge method")
        self._expect_codes(fours, Charges.short_option_method, ("", "1", "2"), "short option minimum method")
        self._expect_codes(scans, ScanTiers.price_risk, ("", *_PRICE_RISKS), "price risk method")
        methods = (_WHOLE, _BY_MONTH, *_SCANNING, *_INTERCOMMODITY, *_SHORT_OPTION)
        self._expect_codes(scans, ScanTiers.method, methods, "tiering method")

        charged = [record for record in threes if record.method == "10"]
        intra_tiers = self._tiers(charged)
        spreads = [*self.of_type(PeriodSpread), *self.of_type(TierSpread)]
        if spreads and threes and threes[0].method == "01":
            where = f"{spreads[0].file}, line {spreads[0].line}"
            warn(f"{where}: the spreads of {self.code} are not charged, because its record 3 has method 01")
        return Commodity(
            self.code,
            self.first.currency,
            scan_tiers=self._scan_tiers(_SCANNING),
            intra_tiers=intra_tiers,
            inter_tiers=self._scan_tiers(_INTERCOMMODITY),
            tiers_by_month=any(record.method == _BY_MONTH for record in scans),
            intra_spreads=(*self._period_spreads(business_year), *self._tier_spreads(intra_tiers)) if charged else (),
            deliveries=self._deliveries([record for record in fours if record.method == "10"]),
            price_risk=max(
                [PriceRisk.NORMAL, *(_PRICE_RISKS.get(scan.price_risk, PriceRisk.NORMAL) for scan in scans)]
            ),
            short_option_rate=_agreed(fours, Charges.short_option_rate) * self._unit,
            short_option_tiers=self._scan_tiers(_SHORT_OPTION),
            short_option_greater_side=bool(fours) and fours[0].short_option_method == "1",
            basis_rate=_agreed([record for record in fours if record.method == "11"], Charges.basis_rate) * self._unit,
            maintenance_factors=_by_account_type(fours, Charges.maintenance_factor),
            initial_ratios=_by_account_type(threes, IntraTiers.initial_ratio),
            cap_option_value=self.first.cap_option_value == "Y",
            unsupported=self._unsupported,
        )

    def _unsupported_if(self, asked: bool, what: str) -> None:
        if asked and not self._unsupported:
            self._unsupported = what

    def _expect_codes(self, records: Iterable[Record], column: Text, codes: Sequence[str], what: str) -> None:
        """Marks the combined commodity as unsupported if a record has a code other than these."""
        for record in records:
            code = column.read(record)
            self._unsupported_if(code not in codes, f"{what} {code or 'left blank'}")

    def _scan_tiers(self, methods: Sequence[str]) -> tuple[Tier, ...]:
        records = [record for record in self.of_type(ScanTiers) if record.method in methods]
        tiers = self._tiers(records)
        _check_count(records, ScanTiers.tier_count, len(tiers))
        return tiers

    def _tiers(self, records: Sequence[IntraTiers] | Sequence[ScanTiers]) -> tuple[Tier, ...]:
        tiers: list[Tier] = []
        for record in records:
            layout = type(record)
            for given in record.each(layout.tier, layout.first_month, layout.last_month):
                first = _period(given, given.first_month, layout.first_day)
                last = _period(given, given.last_month, layout.last_day)
                rate = given.short_option_rate * self._unit if isinstance(given, ScanTiers) else ZERO
                tier = Tier(given.tier, first, last, rate)
                if fault := tier_fault(tier, tiers):
                    raise given.error(layout.tier, fault)
                tiers.append(tier)
        return tuple(tiers)

    def _deliveries(self, records: Sequence[Charges]) -> tuple[Delivery, ...]:
        columns = Charges.month, Charges.spread_rate, Charges.outright_rate
        months = [month for record in records for month in record.each(*columns)]
        _check_count(records, Charges.month_count, len(months))
        deliveries = tuple(
            Delivery(
                _period(month, month.month, Charges.day),
                month.spread_rate * self._unit,
                month.outright_rate * self._unit,
            )
            for month in months
        )
        if conflict := first_conflict(deliveries, ["period"], ["spread_rate", "outright_rate"]):
            raise months[deliveries.index(conflict)].error(Charges.month, f"{conflict.period} already has other rates")
        return deliveries

    def _period_spreads(self, business_year: int) -> Iterable[IntraSpread]:
        columns = PeriodSpread.month, PeriodSpread.ratio, PeriodSpread.side
        for records, legs in join_continuations(self.of_type(PeriodSpread), PeriodSpread.priority, columns):
            built = []
            for leg in legs:
                year, month = divmod(leg.month, 100)
                # The year has two digits, and few contracts outlive their month for long.
                year = business_year - 10 + (year - business_year + 10) % 100
                named = _period(leg, f"{year}{month:02}", PeriodSpread.day)
                built.append(IntraLeg(side_of(leg.side), ratio_of(leg, PeriodSpread.ratio), period=named))
            yield IntraSpread(records[0].rate * self._unit, tuple(built))

    def _tier_spreads(self, tiers: Sequence[Tier]) -> Iterable[IntraSpread]:
        columns = TierSpread.tier, TierSpread.ratio, TierSpread.side
        numbers = {0, *(tier.number for tier in tiers)}
        for records, legs in join_continuations(self.of_type(TierSpread), TierSpread.priority, columns):
            _check_count(records, TierSpread.leg_count, len(legs))
            for leg in legs:
                if leg.tier not in numbers:
                    raise leg.error(TierSpread.tier, f"no record 3 of {self.code} defines tier {leg.tier}")
            first = records[0]
            yield IntraSpread(
                first.rate * self._unit,
                tuple(IntraLeg(side_of(leg.side), ratio_of(leg, TierSpread.ratio), leg.tier) for leg in legs),
                "" if first.method == "10" else f"intracommodity spread method {first.method or 'left blank'}",
            )


def _period(record: Record, month: str, day: Column[str]) -> str:
    try:
        return period(month + day.read(record))
    except ValueError as error:
        raise record.error(day, str(error)) from None


def _check_count(records: Sequence[Record], column: Whole, found: int) -> None:
    """Checks the stated length of a list. Each record may count the whole list, or its own part of it."""
    counts = [column.read(record) for record in records]
    if any(counts) and found not in (counts[0], sum(counts)):
        raise records[0].error(column, f"it says {counts[0]}, but {found} follow")


def _agreed(records: Sequence[Record], column: Number, place: int = 0) -> Decimal:
    """Returns the value that a record and its continuations give. They may repeat it or leave it out."""
    agreed = ZERO
    for record in (record.at(place) for record in records):
        value = column.read(record)
        if agreed and value and value != agreed:
            raise record.error(column, f"{value} differs from the {agreed} of an earlier record")
        agreed = agreed or value
    return agreed


def _by_account_type(records: Sequence[Record], column: Number) -> ByAccountType:
    return ByAccountType(*(_agreed(records, column, place) or ONE for place in range(column.times)))
