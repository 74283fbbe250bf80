"""A SPAN risk parameter file, as both the positional and the XML reader give it.

Money is in the main unit, with the risk exponent applied. A period is `YYYYMM`, plus a day or week code if it has one.
A non-empty `unsupported` says what the file asks for that is not implemented ("delivery charge method 12"); the
accounts that it touches fail with that reason.
"""

from datetime import date
from decimal import Decimal
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

SCENARIO_COUNT = 16
STRIKE_DECIMALS = 9
NO_PRICE = -(2**63)
# `Contracts.rights` holds indexes into this.
RIGHTS = ("", "C", "P")

ZERO = Decimal(0)
ONE = Decimal(1)

Side = Literal["A", "B"]


class PriceRisk(IntEnum):
    """How the weighted futures price risk is found."""

    NORMAL = 1
    CAPPED_AT_RANGE = 2
    RANGE = 3


class ByAccountType(NamedTuple):
    member: Decimal = ONE
    hedger: Decimal = ONE
    speculator: Decimal = ONE


class Tier(Struct, frozen=True, gc=False):
    """A range of futures periods, bounds included. A blank bound is open, and a bare month covers all its days."""

    number: int
    first: str = ""
    last: str = ""
    # Only a short option minimum tier has a rate.
    rate: Decimal = ZERO


class IntraLeg(Struct, frozen=True, gc=False):
    """Names a `period`, or else an intracommodity `tier`. Tier 0, unless defined, is the whole combined commodity."""

    side: Side
    ratio: Decimal = ONE
    tier: int = 0
    period: str = ""


class IntraSpread(Struct, frozen=True, gc=False):
    """If unsupported, it fails the accounts in which it forms; with no legs, all that hold the combined commodity."""

    rate: Decimal
    legs: tuple[IntraLeg, ...]
    unsupported: str = ""


class Delivery(Struct, frozen=True, gc=False):
    period: str
    spread_rate: Decimal
    outright_rate: Decimal


class Commodity(Struct, frozen=True, gc=False):
    """A combined commodity. Its code is unique within its complex."""

    code: str
    currency: str
    scan_tiers: tuple[Tier, ...] = ()
    intra_tiers: tuple[Tier, ...] = ()
    inter_tiers: tuple[Tier, ...] = ()
    # Each futures month is a scanning and an intercommodity tier, numbered from 1, in place of those above.
    tiers_by_month: bool = False
    # The spreads are in the order in which they are formed.
    intra_spreads: tuple[IntraSpread, ...] = ()
    deliveries: tuple[Delivery, ...] = ()
    price_risk: PriceRisk = PriceRisk.NORMAL
    short_option_rate: Decimal = ZERO
    short_option_tiers: tuple[Tier, ...] = ()
    # If set, the minimum counts the greater of short calls and short puts instead of their sum.
    short_option_greater_side: bool = False
    # Basis risk is charged at this rate on each delta of the products marked `spot`.
    basis_rate: Decimal = ZERO
    maintenance_factors: ByAccountType = ByAccountType()
    initial_ratios: ByAccountType = ByAccountType()
    cap_option_value: bool = False
    unsupported: str = ""
    # The unknown elements that were skipped within it.
    skipped: tuple[str, ...] = ()


class InterLeg(Struct, frozen=True, gc=False):
    """`commodity` is a code, which the file need not define. Tier 0 is the whole combined commodity."""

    commodity: str
    side: Side = "A"
    ratio: Decimal = ONE
    tier: int = 0
    # If given, this replaces the spread's rate for this leg, in the same unit.
    rate: Decimal | None = None
    # Only scanning-based spreads have optional legs.
    required: bool = True


class InterSpread(Struct, frozen=True, gc=False):
    """Delta-based, or scanning-based if it has a `target`. If unsupported, it fails the accounts with two of its legs.

    `rate` is a share (0.8 for 80 %): the credit rate, or the gain allowance. If `flat`, it is money for each spread.
    """

    rate: Decimal
    legs: tuple[InterLeg, ...]
    # A super spread is formed before the intracommodity spreads.
    is_super: bool = False
    flat: bool = False
    # The spread is only for clearing members. No account gets it, since a "member" account may still be a customer's.
    members_only: bool = False
    # The target counts towards `legs_min` only if it is also among `legs`.
    target: InterLeg | None = None
    legs_min: int = 2
    unsupported: str = ""


class Product(Struct, frozen=True, gc=False):
    """A product family. `commodity` is the code of its combined commodity; without one its contracts fail."""

    exchange: str
    code: str
    type: str
    commodity: str
    # The currency of its prices. It is blank if that is the combined commodity's currency.
    currency: str = ""
    futures_style: bool = False
    spot: bool = False
    # A combination that the file would split into its legs. It is margined by its own array, and flagged.
    split_allocation: bool = False
    # These say how to read a strike that is written as bare digits. The locator is None if the file does not give it.
    strike_locator: int | None = None
    strike_alignment: str = ""
    unsupported: str = ""
    # Its prices are quoted as an index.
    is_index: bool = False
    # The unknown elements that were skipped within it.
    skipped: tuple[str, ...] = ()
    # This is None unless the file says whether it is settled in cash or delivered.
    is_cash_settled: bool | None = None


class Series(Struct, frozen=True, gc=False):
    """What some contracts share: a future, or the options of one expiry.

    Several may have the same product and periods, so a contract with a factor or a fault of its own gets its own.
    """

    # An index into `Complex.products`.
    product: int
    period: str
    # The period in which its delta counts. That is a future's own period, or that of an option's underlying.
    futures_period: str
    # An array value, a composite delta or a price is its integer in `Contracts` times ten to this power.
    array_exponent: int = 0
    delta_exponent: int = -4
    price_exponent: int = 0
    # This is None if the file gives none, and holders of premium-style options then fail.
    value_factor: Decimal | None = ONE
    delta_scale: Decimal = ONE
    # The price scan range, in money for one contract. It is None if the file gives none.
    scan_range: Decimal | None = None
    unsupported: str = ""
    expires: date | None = None


class Contracts(Struct, frozen=True, eq=False):
    """A row for each contract, in any order. The arrays are C-contiguous and may be read-only."""

    # Indexes into `Complex.series`.
    series: NDArray[np.int32]
    rights: NDArray[np.int8]
    # Strikes are multiplied by 10 ** STRIKE_DECIMALS. A contract that is not an option has 0.
    strikes: NDArray[np.int64]
    # The risk arrays, shaped (rows, SCENARIO_COUNT), give the loss of one long contract in each scenario.
    arrays: NDArray[np.int64]
    deltas: NDArray[np.int64]
    # Settlement prices, or NO_PRICE.
    prices: NDArray[np.int64]
    # Each contract's line in the file, for the message that refuses a contract that is listed twice.
    lines: NDArray[np.int32] | None = None


class Conversion(Struct, frozen=True, gc=False):
    """An amount in `source` times `multiplier` is the amount in `target`. A multiplier of 0 is no rate."""

    source: str
    target: str
    multiplier: Decimal


class Complex(Struct, frozen=True, eq=False):
    """An exchange complex or a clearing organisation: one silo."""

    code: str
    commodities: tuple[Commodity, ...]
    products: tuple[Product, ...]
    series: tuple[Series, ...]
    contracts: Contracts
    # The spreads are formed in this order, except that super spreads go first wherever they stand.
    inter_spreads: tuple[InterSpread, ...] = ()
    conversions: tuple[Conversion, ...] = ()
    cap_option_value: bool = False
    # The unknown types of record or element that were skipped, and that could concern any of its products.
    skipped: tuple[str, ...] = ()
    # The file has rules after its risk arrays and ends with such a rule, so more of them could have been cut off.
    may_be_cut: bool = False


class SpanFile(Struct, frozen=True, eq=False):
    name: str
    # The date is written YYYY-MM-DD.
    business_date: str
    complexes: tuple[Complex, ...]
    # This is False for an intraday file.
    is_settlement: bool = True
