"""A SPAN market as plain values. Numbers are integers or fractions, in money with any risk exponent applied."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

ACCOUNT_TYPES = ("member", "hedger", "speculator")


class Tier(NamedTuple):
    """Periods are YYYYMM, with a day or week code after it or not."""

    first: str
    last: str

    def covers(self, period):
        return self.first <= period and (period[:6] if len(self.last) == 6 else period) <= self.last


WHOLE = Tier("000000", "999999")


@dataclass(frozen=True, eq=False)
class Contract:
    commodity: str
    # The loss of one long lot in each of the 16 scenarios.
    array: tuple
    # For an option, the period of its underlying.
    period: str = "202703"
    delta: Fraction = 1
    scale: Fraction = 1
    scan_range: Fraction = 0
    product: str = ""
    type: str = "FUT"
    right: str = ""
    option_period: str = ""
    strike: int = 0
    # None where the file gives no price.
    price: Fraction | None = 0
    value_factor: Fraction = 1
    price_currency: str | None = None

    def __repr__(self):
        return " ".join(str(part) for part in (self.product, self.period, self.right, self.strike) if part)


class CalendarLeg(NamedTuple):
    # A period, or the number of a tier.
    where: str | int
    side: str
    ratio: Fraction = 1


class CalendarSpread(NamedTuple):
    priority: int
    rate: Fraction
    legs: tuple[CalendarLeg, ...]


@dataclass
class Commodity:
    currency: str = "USD"
    scan_tiers: list[Tier] = field(default_factory=lambda: [WHOLE])
    scan_each_month: bool = False
    intra_tiers: dict[int, Tier] = field(default_factory=dict)
    inter_tiers: dict[int, Tier] = field(default_factory=dict)
    period_spreads: list[CalendarSpread] = field(default_factory=list)
    tier_spreads: list[CalendarSpread] = field(default_factory=list)
    # {period: (rate for delta that spreads consumed, rate for what remains)}
    delivery_rates: dict[str, tuple] = field(default_factory=dict)
    # (spot product, rate)
    basis_risk: tuple | None = None
    minimum_rates: dict[Tier, Fraction] = field(default_factory=dict)
    minimum_on_larger_side: bool = False
    price_risk_method: int = 1
    adjustments: dict[str, Fraction] = field(default_factory=lambda: dict.fromkeys(ACCOUNT_TYPES, 1))
    initial_ratios: dict[str, Fraction] = field(default_factory=lambda: dict.fromkeys(ACCOUNT_TYPES, 1))
    premium_style: bool = True
    caps_option_value: bool = False


class Leg(NamedTuple):
    commodity: str
    side: str = "A"
    ratio: Fraction = 1
    # 0 is the whole combined commodity.
    tier: int = 0
    # If given, this replaces the spread's rate.
    rate: Fraction | None = None
    required: bool = True


class DeltaSpread(NamedTuple):
    priority: int
    # A share of the price risk, or with `flat` money for each spread.
    rate: Fraction
    legs: tuple[Leg, ...]
    is_super: bool = False
    flat: bool = False
    barred_to_customers: bool = False


class ScanSpread(NamedTuple):
    priority: int
    gain_allowance: Fraction
    # The target may be one of the legs too, and only then counts towards `legs_min`.
    target: Leg
    legs: tuple[Leg, ...]
    is_super: bool = False
    legs_min: int = 2


@dataclass
class SpanMarket:
    commodities: dict[str, Commodity]
    contracts: list[Contract] = field(default_factory=list)
    spreads: list[DeltaSpread | ScanSpread] = field(default_factory=list)
    # {(from, to): multiplier}
    exchange_rates: dict[tuple, Fraction] = field(default_factory=dict)
    caps_option_value: bool = False
    # The combined commodities that the clearing house margins by another method.
    moved: set[str] = field(default_factory=set)


class Holding(NamedTuple):
    """One contract's quantities. The spreadable ones are parts of `long` and `short`."""

    net: int = 0
    long: int = 0
    short: int = 0
    intra_long: int = 0
    intra_short: int = 0
    inter_long: int = 0
    inter_short: int = 0
    account_type: str | None = None
