"""The records that the kernel reads, works in and writes.

A combined commodity counts its losses, deltas, short options and option values in units of its own, each a power of
ten small enough to make every contract's figure whole. Ratios and rates in the tables are in those units already.

A family is the combined commodities that intercommodity spreads link. Its outcome depends on its own cells alone.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.span.files import SCENARIO_COUNT

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[np.int64]

# The parts of a portfolio, which are margined apart and added. The first two get intercommodity spreads.
NET_PART, INTER_PART, INTRA_PART, NAKED_PART = range(4)
PART_COUNT = 4

# An entry that `parts.split` has made is NET, LONG, SHORT or one of these, plus its account types shifted left.
INTRA_NET, INTER_NET = 3, 4
TYPES_SHIFT = 4
# An account type's place in a commodity's factors, and its bit in a set of types.
ACCOUNT_TYPES = ("speculator", "member", "hedger")

# Terms as a number, 0 for the defaults: the account type, this bit, the currency's place plus 1, and the
# calculator's own number for the currency, which the kernel only passes on.
TYPE_BITS = 3
NO_LONG_VALUE = 4
CURRENCY_SHIFT = 3
NAME_SHIFT = 32

# The amounts, the first eight in SpanDetail's order.
SCAN, INTRA, DELIVERY, CREDIT, MINIMUM, VALUE, MAINTENANCE, INITIAL, RISK = range(9)
AMOUNT_COUNT = 9
# A portfolio's row of Figures has the requirement, then the amounts before RISK.
FIGURE_COUNT = 1 + RISK
# A sound portfolio's code is what was assumed, then the number for the currency of its terms, then its silo.
# A faulty one's is minus the fault, and its first figure is the row, spread, commodity or currency that is meant.
CODE_NAME_SHIFT, CODE_SILO_SHIFT = 16, 40
# The further columns of a combined commodity's line in a report.
LISTED, SCENARIO = range(AMOUNT_COUNT, AMOUNT_COUNT + 2)
REPORT_COLUMNS = SCENARIO + 1

# Faults. Those up to NO_SHORT_PRICE stop the sums, and are looked at again with the whole portfolio.
SOUND, NEEDS_WHOLE, BAD_ROW, NO_SHORT_PRICE, BAD_SPREAD, NO_RANGE, NO_RATE, TOO_LARGE, MISFIT = range(9)
# The subject of NO_RATE is the source currency times this, plus the target.
CURRENCY_PAIR = 1 << 20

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
# Gaps, which make a result incomplete. Their flags follow the assumptions', and are gathered with them.
MOVED_TO_SPAN_2, SKIPPED_RECORDS, MAY_BE_CUT = (1 << len(ASSUMPTIONS) + place for place in range(3))

_WHOLE, _FLAG, _DOUBLE, _WIDE = np.int64, np.bool_, np.float64, np.complex128


def _record(itemsize: int = 0, **fields: Any) -> np.dtype[Any]:
    packed = np.dtype(list(fields.items()), align=True)
    return np.dtype(
        {"names": list(fields), "formats": list(fields.values()), "itemsize": max(itemsize, packed.itemsize)},
        align=True,
    )


SERIES = _record(
    period=np.int32,
    # Where its option value is summed: its period, or a foreign one.
    value_period=np.int32,
    # Past this a sum might not be exact. It is negative if the series cannot be margined at all.
    quantity_max=_WHOLE,
    loss_units=_DOUBLE,
    delta_units=_DOUBLE,
    short_units=_DOUBLE,
    value_units=_WIDE,
    family=np.int32,
    futures_style=_FLAG,
    spot=_FLAG,
    combination=_FLAG,
)
# Sorted by combined commodity and then by time, so that a tier is a run of them.
PERIOD = _record(
    commodity=_WHOLE,
    # The same for the same period in any combined commodity.
    rank=_WHOLE,
    scan_tier=_WHOLE,
    minimum_tier=_WHOLE,
    # Not a period: it stands for the options that are priced in another currency.
    foreign=_FLAG,
    in_delivery=_FLAG,
    # 0 if there is no rate from the currency of the prices.
    value_unit=_WIDE,
    value_currency=_WHOLE,
    minimum_rate=_WIDE,
    spread_rate=_WIDE,
    outright_rate=_WIDE,
    # Negative if the file gives none.
    scan_range=_WIDE,
)
COMMODITY = _record(
    first_period=_WHOLE,
    currency=_WHOLE,
    price_risk=_WHOLE,
    greater_side=_FLAG,
    cap_value=_FLAG,
    # Some intracommodity spread has all its legs on one side.
    one_sided=_FLAG,
    gaps=np.int32,
    loss_unit=_WIDE,
    basis_rate=_WIDE,
    factors=(_WIDE, len(ACCOUNT_TYPES)),
    ratios=(_WIDE, len(ACCOUNT_TYPES)),
)
# Spreads are numbered in the order in which they are formed.
SPREAD = _record(
    first_leg=_WHOLE,
    end_leg=_WHOLE,
    rate=_WIDE,
    assumed=_WHOLE,
    legs_min=_WHOLE,
    # Its target is the leg at `end_leg`.
    scanning=_FLAG,
    is_super=_FLAG,
    flat=_FLAG,
    members_only=_FLAG,
    unsupported=_FLAG,
)
LEG = _record(
    commodity=_WHOLE,
    first_period=_WHOLE,
    end_period=_WHOLE,
    # 1 for side A and -1 for side B.
    side=_DOUBLE,
    ratio=_WIDE,
    inverse_ratio=_WIDE,
    # The credit for one spread: money if the spread is flat, else a multiple of the weighted futures price risk.
    credit=_WIDE,
    whole=_FLAG,
    required=_FLAG,
)
# A spread is listed under something that must be held for it to form, with a second such thing or -1.
ANCHOR = _record(spread=np.int32, other=np.int32)
# The lists of anchors: one a period, and then these for each combined commodity.
TIER_SPREADS, ANY_LEG_SPREADS, DELTA_SPREADS = range(3)
COMMODITY_LISTS = 3

# The sums of one part's positions in one period.
CELL = _record(
    high=(_DOUBLE, SCENARIO_COUNT),
    low=(_DOUBLE, SCENARIO_COUNT),
    delta=_WIDE,
    remaining=_WIDE,
    calls=_WIDE,
    puts=_WIDE,
    value=_WIDE,
    spot_delta=_WIDE,
    naked_scan=_WIDE,
    period=_WHOLE,
    part=_WHOLE,
    next=_WHOLE,
    family=_WHOLE,
    entry_count=np.int32,
    unvalued_count=np.int32,
    combination_count=np.int32,
    types=np.int8,
)
# What a family adds to a portfolio. It is as large as a cell, so that slots keep both in one pool.
OUTCOME = _record(
    family=_WHOLE,
    first_cell=_WHOLE,
    assumed=_WHOLE,
    fault=_WHOLE,
    subject=_WHOLE,
    amounts=(_WIDE, RISK),
    itemsize=CELL.itemsize,
)
# One part's holding in one combined commodity.
GROUP = _record(
    amounts=(_WIDE, AMOUNT_COUNT),
    commodity=_WHOLE,
    part=_WHOLE,
    first_cell=_WHOLE,
    types=_WHOLE,
    scenario=_WHOLE,
    # It is more than a target that a scanning-based spread might fill.
    listed=_FLAG,
)
# The family in hand, or the whole portfolio.
TALLY = _record(
    amounts=(_WIDE, AMOUNT_COUNT),
    delta_noise=_DOUBLE,
    # Counts the portfolios that have had a slot.
    turn=_WHOLE,
    cell_count=_WHOLE,
    group_count=_WHOLE,
    account_type=_WHOLE,
    fault=_WHOLE,
    subject=_WHOLE,
    assumed=_WHOLE,
)
HOUSE = _record(silo=_WHOLE, first_row=_WHOLE, currency=_WHOLE, cap_value=_FLAG)


class Rows(NamedTuple):
    series_of: NDArray[np.int32]
    rights: NDArray[np.int8]
    arrays: Integers
    deltas: Integers
    prices: Integers
    series: Records


class Rules(NamedTuple):
    house: Records
    periods: Records
    commodities: Records
    spreads: Records
    legs: Records
    anchor_starts: Integers
    anchors: Records
    # From one currency to another; 0 if there is none.
    rates: Records
    minor_units: NDArray[np.float64]


class Work(NamedTuple):
    """Cell 0 and group 0 stay blank and mean none; cell 1 is for adding up a tier."""

    tally: Records
    total: Records
    cells: Records
    groups: Records
    # By period or by combined commodity, times PART_COUNT, plus the part. All 0 between portfolios.
    cell_of: Integers
    group_of: Integers
    group_keys: Integers
    # Each is a cell's family shifted left, plus its place in `cell_of`.
    cell_keys: Integers
    # By family, the last turn that changed it.
    touched: Integers
    # Each is a spread's number times PART_COUNT, plus the part.
    inter_candidates: Integers
    intra_candidates: Integers


FIRST_CELL = 2
FAMILY_SHIFT = 32
CELL_BITS = (1 << FAMILY_SHIFT) - 1


class Kept(NamedTuple):
    """A slot is a chain of outcomes in order of family, and each of those has a chain of cells. 0 ends a chain.

    `cells` and `outcomes` are the same memory. The chain of its free places starts at `links[0]`.
    """

    heads: Integers
    links: Integers
    cells: Records
    outcomes: Records
    used_count: Integers


# A silo's line of addresses.
ROWS, RULES, WORK = range(3)

# The head of a slot whose sums are not known.
SPOILED = -1


def new_work(rules: Rules) -> Work:
    cell_keys, group_keys = PART_COUNT * len(rules.periods), PART_COUNT * len(rules.commodities)
    family_count_max = max(1, len(rules.commodities))
    sizes = (cell_keys, group_keys, group_keys, cell_keys, family_count_max, 2 * len(rules.anchors), len(rules.anchors))
    return Work(
        np.zeros(1, TALLY),
        np.zeros(1, TALLY),
        np.zeros(FIRST_CELL + cell_keys, CELL),
        np.zeros(1 + group_keys, GROUP),
        *(np.zeros(size, np.int64) for size in sizes),
    )
