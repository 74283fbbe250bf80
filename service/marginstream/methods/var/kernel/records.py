"""The records that the kernel reads and writes, and the limits that keep its integers from overflowing.

A *node* is a group in one of a silo's trees. A *vector* is a node's profit in each scenario, for one portfolio.
"""

import numpy as np
from numpy.typing import NDArray

from marginstream.native.records import Record, Records
from marginstream.native.structs import Struct, StructList

NONE = -1

# A row's weight is an upper bound on what one lot adds to any sum. A portfolio's weight is the total over its lots,
# and no sum can overflow while that is within WEIGHT_MAX.
WEIGHT_MAX = 2**61
# A yen weighs this much. That keeps each amount below 2 ** 47, so that the most scenarios allowed can be added up.
YEN_WEIGHT = 2**14
SCENARIOS_MAX = 2**14
# No row weighs less than this, which keeps a change of quantity within 32 bits.
WEIGHT_MIN = 2**32
# A row that only the exact code can margin has this weight.
UNBOUNDED = 2**62
# A node with a larger constant than this is left to the exact code.
CONSTANT_MAX = 2**50

# A portfolio's HS vectors are int32, which is twice as fast, while none of their values could exceed this.
INT32_PNL_MAX = 2**31 - 2
# This stands for a weighted sum of a tail that might overflow, or that has not been computed yet.
TOO_LARGE = 2**62

# Option values and stress losses are stored as integers, times VALUE_SCALE, and the APF's multipliers times LOT_SCALE.
VALUE_SCALE = 10**4
LOT_SCALE = 10**10

# The kinds of node.
SILO, HS_GROUP, HS_PARENT, PRODUCT_GROUP, CREDIT_GROUP, ADD_ON_GROUP, STRESS_SET = range(7)
# This is the `stress_node` of a row that its silo's SPF should list and does not.
UNLISTED = -2

# The kernel gives each portfolio a code. A negative one says why it has no amounts: it needs the exact code, its
# slot is full, its slot must be rebuilt from all its positions, or it names a row of another silo.
DONE, NEEDS_EXACT, NEEDS_MEMORY, NEEDS_REBUILD, WRONG_SILO = 0, -1, -2, -3, -4
# Any other code means DONE. Its lowest bits are the flags of Assumed and Gap. With a Gap, the silo's number comes
# next. The highest bits count the positions that the SPF does not list.
SILO_SHIFT, UNLISTED_SHIFT = 11, 32

# The columns of a portfolio's amounts: the requirement, then the fields of VarDetail.
AMOUNT_COUNT = 7
REQUIREMENT, MARGIN, ADD_ON, SAM, SIGNED_MARGIN, NET_OPTION_VALUE, RISK = range(AMOUNT_COUNT)

# A portfolio's sums have not been used yet, agree with its positions, or missed a change and must be rebuilt.
FRESH, CURRENT, INVALID = range(3)


class Row(Record):
    """What the kernel knows of one instrument."""

    silo: int
    weight: int
    # The most that one lot adds to a value of an HS vector. It exceeds INT32_PNL_MAX if the row's own values are int64.
    pnl_max: int
    # The HS group or product group that it is booked on.
    node: int
    # Its Unit PnL, and an AS instrument's deltas, start at `start` in `Tables.scenarios[table]`.
    table: int
    start: int
    is_option: int
    # The option value of one lot, times VALUE_SCALE.
    value: int
    # Its stress set, or 0 if its silo needs no stress loss, and where its SPF values start.
    stress_node: int
    stress_table: int
    stress_start: int
    # Its run of `Tables.terms`: one for each level above its product group, then one for each of its add-on groups.
    first_term: int
    term_count: int
    # 1 if its APF multipliers had to be rounded to fit LOT_SCALE.
    rounded: int
    # Gap.VAR_FILE if its margin rests on a file that may be out of date or incomplete. Gap.APF_INSTRUMENT if the APF
    # lacks it, and its add-on terms are then the most that its multipliers could be.
    gaps: int
    # For an AS instrument: what turns its deltas into standard lots times its node's scale, and its month's number.
    delta_factor: int
    month: int
    # The kernel fills in the rest when it first needs them. These two are the `tail_sum` of one lot held alone.
    long_tail: int
    short_tail: int
    # These price a gross position: the margin and the stress loss of one lot held alone. They start as NONE.
    long_margin: int
    short_margin: int
    long_stress: int
    short_stress: int


class Term(Record):
    """A multiplier that converts an instrument's lots for a credit group or an add-on group."""

    node: int
    factor: int


class Node(Record):
    """A group in one of a silo's trees. Node 0 is the silo itself, and a parent is numbered before its children."""

    kind: int
    parent: int
    # How many values its vector has, rounded up to whole cache lines of int64.
    vector_length: int
    scenario_set: int
    scenario_count: int
    historical_count: int
    # From the VAR record: how many stress scenarios join the historical ones, and the tail's share of them all.
    stress_count: int
    tail_numerator: int
    tail_denominator: int
    # The offset limit's two rates. The denominators are 0 if the group has no limit.
    a_numerator: int
    a_denominator: int
    b_numerator: int
    b_denominator: int
    month_count: int
    # How many credit groups are above it.
    level_count: int
    # The common denominator of a product group's deltas, or of a credit group's converted lots.
    scale: int
    sfr: int
    bpl: int
    # Whether it is a base of its parent's credit, and how many of its own children are bases.
    is_base: int
    base_count: int
    # 1 for a credit group that has no ASRATIO record.
    lacks_ratio: int
    # An add-on group's thresholds, times LOT_SCALE.
    liquidity: int
    futures_concentration: int
    options_concentration: int


class Silo(Struct):
    nodes: Records[Node]
    # NONE if the silo bears no stress add-on.
    stress_threshold: int
    # See `Gaps.sam_incomplete_from`. It is NONE if the stress add-on is certain.
    sam_incomplete_from: int


class ScenarioValues(Struct):
    """A `ScenarioTable`, flattened and not copied. Only one of the two PnL arrays has any values."""

    pnl32: NDArray[np.int32]
    pnl64: NDArray[np.int64]
    deltas: NDArray[np.int64]


class Tables(Struct):
    """A whole parameter set."""

    rows: Records[Row]
    terms: Records[Term]
    scenarios: StructList[ScenarioValues]
    silos: StructList[Silo]
    risk_floored: bool
    larger_add_on: bool
    apf_is_suspect: bool
    stress_holds_changes: bool


class State(Record):
    """What one portfolio holds in one node. It is left over from an earlier one unless `epoch` is that of the sums."""

    epoch: int
    # These link the nodes that the portfolio has touched into a tree.
    first_child: int
    next_sibling: int
    # How many positions are under it, and their option value times VALUE_SCALE.
    position_count: int
    value: int
    amount: int
    # The flags of Assumed, or in an add-on group those of Gap.
    flags: int
    # Where its vector starts in `Sums.vectors64`. An HS node's is NONE until the node needs one.
    vector: int
    # An HS group that is margined from scratch and has one position needs no vector, so it only notes the position.
    lone_row: int
    lone_lots: int
    # An HS parent's vector is the sum of the positions below it that have this scenario set.
    summed_set: int
    # For an HS node: the node that holds its PnL, which may be its only child, and a leaf that has its scenarios.
    # The leaf is NONE if the children differ in their scenarios.
    pnl_node: int
    leaf: int
    # An HS node's expected shortfall, and the scenario that a product group is charged on.
    loss: int
    worst_scenario: int
    # An add-on group's converted lots, and the most that instruments which the APF lacks could add to each.
    futures: int
    options: int
    unlisted_futures: int
    unlisted_options: int


class Sums(Struct):
    """One portfolio's running sums, in a slot of the incremental cache or in a thread's scratch space."""

    condition: int
    # Raising the epoch empties every state at once.
    epoch: int
    states: Records[State]
    # These are two views of one block of memory, which has room for a block of 64 values after `vectors_end`.
    vectors64: NDArray[np.int64]
    vectors32: NDArray[np.int32]
    vectors_used: int
    vectors_end: int
    # Whether its HS vectors are int32. All other vectors are int64.
    is_int32: bool
    is_scratch: bool
    # The totals of `Row.weight`, `Row.pnl_max` and `Row.rounded` over its lots.
    weight: int
    pnl_max: int
    rounded_lots: int
    # How many of its positions the SPF does not list, and how many have Gap.VAR_FILE.
    unlisted_count: int
    suspect_count: int
    # The option value that an SPF of changes leaves out, and the stress loss of the net positions.
    stress_value: int
    stress_loss: int
    # The totals over its gross positions.
    gross_margin: int
    gross_value: int
    gross_loss: int


class Workspace(Struct):
    """Everything but the batch that one thread of the kernel needs."""

    tables: Tables
    slots: StructList[Sums]
    scratch: Sums
    # It has a bit set for each node whose amount is out of date, and is all 0 between portfolios.
    stale: NDArray[np.int64]
    # Two views of the memory in which the worst scenarios are picked out.
    tail64: NDArray[np.int64]
    tail32: NDArray[np.int32]
    # Prefetch hints for two vectors that the next portfolio will read, or 0.
    first_hint: int
    second_hint: int
