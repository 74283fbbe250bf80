"""The records that the kernel reads, works in and writes.

A *part* is a share of a portfolio that is margined by itself, such as its net positions or its naked gross ones. A
*cell* holds the sums of one part's positions in one futures period, and a *group* gathers a part's cells in one
combined commodity. A *family* is a set of combined commodities that intercommodity spreads link, so its margin depends
on its own cells alone.

Each combined commodity counts its losses, deltas, short options and option values in units of its own. Each unit is a
power of ten, small enough to make every contract's figure whole. The tables' ratios and rates are in those units.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.span.files import SCENARIO_COUNT
from marginstream.methods.span.kernel.double_double import DoubleDouble
from marginstream.native.records import Int32, Record, Records
from marginstream.native.structs import Matrix, Struct, StructList

Integers: TypeAlias = NDArray[np.int64]

# The parts of a portfolio. Only the first two get intercommodity spreads.
NET_PART, INTER_PART, INTRA_PART, NAKED_PART = range(4)
PART_COUNT = 4

# The kind of an entry that `parts.split` has made is NET, LONG, SHORT or one of these, plus its account types shifted.
INTRA_NET, INTER_NET = 3, 4
TYPES_SHIFT = 4
# An account type's index here is its place in a commodity's factors, and its bit in a set of types.
ACCOUNT_TYPES = ("speculator", "member", "hedger")

# An account's terms are packed into one number, which is 0 for the defaults. From the lowest bit up, it holds the
# account type, NO_LONG_VALUE, the currency's place in the silo plus 1, and the calculator's number for the currency.
TYPE_BITS = 3
NO_LONG_VALUE = 4
CURRENCY_SHIFT = 3
NAME_SHIFT = 32

# The amounts. The first eight are in the order of SpanDetail's fields.
SCAN, INTRA, DELIVERY, CREDIT, MINIMUM, VALUE, MAINTENANCE, INITIAL, RISK = range(9)
AMOUNT_COUNT = 9
# A portfolio's row of Figures has the requirement, then the amounts before RISK.
FIGURE_COUNT = 1 + RISK
# The kernel gives each portfolio a code. From the lowest bit up, it holds the flags below, the calculator's number for
# the currency, and the silo. After a fault it is minus the fault, and the first figure says what the fault is about.
CODE_NAME_SHIFT, CODE_SILO_SHIFT = 16, 40
# A combined commodity's line in a report has its amounts, whether it is to be shown, and its active scenario.
SHOWN, SCENARIO = range(AMOUNT_COUNT, AMOUNT_COUNT + 2)
REPORT_COLUMNS = SCENARIO + 1

# The faults. One up to NO_SHORT_PRICE interrupts the sums, so the calculator tries again with the whole portfolio.
NO_FAULT, NEEDS_WHOLE, BAD_ROW, NO_SHORT_PRICE, BAD_SPREAD, NO_RANGE, NO_RATE, TOO_LARGE, WRONG_SILO = range(9)
# The subject of NO_RATE is the source currency times this, plus the target.
CURRENCY_PAIR = 1 << 20

# These are the unconfirmed rules that a result names when they move it, and a flag for each.
ASSUMPTIONS = (
    "scan_tiers",
    "intra_spread",
    "delivery",
    "basis_risk",
    "inter_credit",
    "scanning_spread",
    "short_option_minimum",
    "account_factors",
    "option_value",
    "currency",
    "combination",
    "gross",
)
(
    BY_SCAN_TIERS,
    BY_INTRA_SPREAD,
    BY_DELIVERY,
    BY_BASIS_RISK,
    BY_INTER_CREDIT,
    BY_SCANNING_SPREAD,
    BY_MINIMUM,
    BY_ACCOUNT_FACTORS,
    BY_OPTION_VALUE,
    BY_CURRENCY,
    BY_COMBINATION,
    BY_GROSS,
) = (1 << place for place in range(len(ASSUMPTIONS)))
# These flags make a result incomplete. They are gathered in the same word as the assumptions.
MOVED_TO_SPAN_2, SKIPPED_RECORDS, MAY_BE_CUT = (1 << len(ASSUMPTIONS) + place for place in range(3))

# Each period has a list of anchors. After those, each combined commodity has these three.
TIER_SPREADS, ANY_LEG_SPREADS, DELTA_SPREADS = range(3)
COMMODITY_LISTS = 3

# Cell 0 stays blank and means none, and cell 1 is for adding up a tier.
FIRST_CELL = 2
# A cell's sort key is its family shifted left, plus its place in `Work.cell_of`.
FAMILY_SHIFT = 32
CELL_BITS = (1 << FAMILY_SHIFT) - 1
# This is the head of a slot that has missed a change, and must be rebuilt from the whole portfolio.
INVALID = -1

Amounts = Annotated[NDArray[Any], (np.complex128, AMOUNT_COUNT)]
_ByAccountType = Annotated[NDArray[Any], (np.complex128, len(ACCOUNT_TYPES))]
_ByScenario = Annotated[NDArray[Any], (np.float64, SCENARIO_COUNT)]


class Series(Record):
    period: Int32
    # Its option value is summed in this period, which is a foreign one if it is priced in another currency.
    value_period: Int32
    # With more lots than this a sum might not be exact. It is negative if the series cannot be margined at all.
    quantity_max: int
    # These turn a contract's integers into its combined commodity's units.
    loss_units: float
    delta_units: float
    short_units: float
    value_units: DoubleDouble
    family: Int32
    futures_style: bool
    spot: bool
    combination: bool


class Period(Record):
    """A futures period of one combined commodity. They are sorted by commodity and time, so a tier is a run of them."""

    commodity: int
    # The same period has the same rank in every combined commodity.
    rank: int
    scan_tier: int
    minimum_tier: int
    # A foreign period is not a real one. It stands for the options that are priced in one other currency.
    foreign: bool
    in_delivery: bool
    # This is 0 if there is no exchange rate from the currency of the prices.
    value_unit: DoubleDouble
    value_currency: int
    minimum_rate: DoubleDouble
    spread_rate: DoubleDouble
    outright_rate: DoubleDouble
    # This is negative if the file gives none.
    scan_range: DoubleDouble


class Commodity(Record):
    first_period: int
    currency: int
    price_risk: int
    greater_side: bool
    cap_value: bool
    # Whether some intracommodity spread has all its legs on one side.
    one_sided: bool
    gaps: Int32
    loss_unit: DoubleDouble
    basis_rate: DoubleDouble
    factors: _ByAccountType
    ratios: _ByAccountType


class Spread(Record):
    """An intracommodity or intercommodity spread. They are numbered in the order in which they are formed."""

    first_leg: int
    end_leg: int
    rate: DoubleDouble
    assumed: int
    legs_min: int
    # A scanning-based spread's target is the leg at `end_leg`.
    scanning: bool
    is_super: bool
    flat: bool
    members_only: bool
    unsupported: bool


class Leg(Record):
    commodity: int
    first_period: int
    end_period: int
    # This is 1 for side A and -1 for side B.
    side: float
    ratio: DoubleDouble
    inverse_ratio: DoubleDouble
    # The credit for one spread is money if the spread is flat, and else a multiple of the weighted futures price risk.
    credit: DoubleDouble
    # Whether the leg is the whole combined commodity rather than a tier.
    whole: bool
    required: bool


class Anchor(Record):
    """Lists a spread under a period or commodity that it cannot form without, so that most spreads are never tried."""

    spread: Int32
    # A second period or commodity that the spread needs, or -1.
    other: Int32


class Cell(Record):
    # Each scenario's loss is a double-double, stored as two arrays so that the loops vectorise.
    high: _ByScenario
    low: _ByScenario
    delta: DoubleDouble
    # The delta that no spread has consumed yet.
    remaining: DoubleDouble
    # The numbers of short calls and short puts.
    calls: DoubleDouble
    puts: DoubleDouble
    value: DoubleDouble
    spot_delta: DoubleDouble
    naked_scan: DoubleDouble
    period: int
    part: int
    # The cell of the group's next period, or 0.
    next: int
    family: int
    entry_count: Int32
    unvalued_count: Int32
    combination_count: Int32
    types: Annotated[int, np.int8]


class FamilyMargin(Record, size=Cell.dtype.itemsize):
    """What a family adds to a portfolio. It is as large as a cell, so that the cache can keep both in one pool."""

    family: int
    first_cell: int
    assumed: int
    fault: int
    subject: int
    amounts: Amounts


class Group(Record):
    amounts: Amounts
    commodity: int
    part: int
    first_cell: int
    types: int
    scenario: int
    # This is False while the group is only an empty target that a scanning-based spread might fill.
    held: bool


class Tally(Record):
    """The running totals of the family that is being margined, or of the whole portfolio."""

    amounts: Amounts
    # A delta that is no larger than this is rounding noise.
    delta_noise: float
    # This counts the cached portfolios that have been margined, so that `Work.changed_in` never needs clearing.
    visit: int
    cell_count: int
    group_count: int
    account_type: int
    fault: int
    # The row, spread, commodity or pair of currencies that the fault is about.
    subject: int
    assumed: int


class Rows(Struct):
    """A silo's contracts, which are the arrays of `files.Contracts`, and their series."""

    series_of: NDArray[np.int32]
    rights: NDArray[np.int8]
    arrays: Matrix[np.int64]
    deltas: Integers
    prices: Integers
    series: Records[Series]


class Rules(Struct):
    """The rest of a silo's parameters."""

    silo: int
    first_row: int
    currency: int
    cap_value: bool
    periods: Records[Period]
    commodities: Records[Commodity]
    spreads: Records[Spread]
    legs: Records[Leg]
    # List `i` of anchors is `anchors[anchor_starts[i] : anchor_starts[i + 1]]`.
    anchor_starts: Integers
    anchors: Records[Anchor]
    # The exchange rate from one currency to another, or 0 if there is none.
    rates: Matrix[np.complex128]
    minor_units: NDArray[np.float64]


class Work(Struct):
    """A silo's parameters, and the memory in which one thread margins its portfolios."""

    rows: Rows
    rules: Rules
    # Each of these has one record: the first for the family, and the second for the portfolio.
    tally: Records[Tally]
    total: Records[Tally]
    cells: Records[Cell]
    # Group 0 stays blank and means none.
    groups: Records[Group]
    # The key of a cell or group is its period or commodity times PART_COUNT, plus its part. These two look a key up,
    # and are all 0 between portfolios.
    cell_of: Integers
    group_of: Integers
    # The keys of the family's groups, and the sort keys of the portfolio's cells.
    group_keys: Integers
    cell_keys: Integers
    # By family, the last `Tally.visit` that changed it.
    changed_in: Integers
    # The spreads that might form. An intercommodity one is its number times PART_COUNT, plus the part.
    inter_candidates: Integers
    intra_candidates: Integers


class Workspace(Struct):
    silos: StructList[Work]


class Pool(Struct):
    """The memory of the incremental cache.

    A slot is a linked list of family margins in order of family, and each of those heads a linked list of its cells.
    Place 0 ends a list, and the list of free places starts at `links[0]`.
    """

    heads: Integers
    links: Integers
    # These are two views of the same memory.
    cells: Records[Cell]
    margins: Records[FamilyMargin]
    used_count: int


def new_work(rows: Rows, rules: Rules) -> Work:
    cell_count, group_count = PART_COUNT * len(rules.periods), PART_COUNT * len(rules.commodities)
    return Work(
        rows=rows,
        rules=rules,
        tally=np.zeros(1, Tally.dtype),
        total=np.zeros(1, Tally.dtype),
        cells=np.zeros(FIRST_CELL + cell_count, Cell.dtype),
        groups=np.zeros(1 + group_count, Group.dtype),
        cell_of=np.zeros(cell_count, np.int64),
        group_of=np.zeros(group_count, np.int64),
        group_keys=np.zeros(group_count, np.int64),
        cell_keys=np.zeros(cell_count, np.int64),
        changed_in=np.zeros(max(1, len(rules.commodities)), np.int64),
        inter_candidates=np.zeros(2 * len(rules.anchors), np.int64),
        intra_candidates=np.zeros(len(rules.anchors), np.int64),
    )
