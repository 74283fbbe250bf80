"""The records that the kernel reads and keeps, and the bounds within which its integers cannot wrap."""

from marginstream.native.machine import WORD, Record, accessor

NONE = -1

# A row's weight bounds what one lot adds to any sum, and a portfolio's weight is that times its lots, summed.
WEIGHT_MAX = 2**61
# Keeps each amount in yen below 2 ** 47, so that 2 ** 14 scenarios can be added up.
YEN_WEIGHT = 2**14
SCENARIOS_MAX = 2**14
# Keeps a change of quantity within 32 bits.
WEIGHT_MIN = 2**32
# The weight of a row that is left to the exact path.
UNBOUNDED = 2**62
# The most that a node's constant may be.
CONSTANT_MAX = 2**50

# HS vectors are of int32 while a portfolio's reach is within this.
NARROW_MAX = 2**31 - 2
# In place of a tail's weighted sum that might wrap, or that is not known yet.
TOO_LARGE = 2**62

# Option values and stress losses are kept as integers, times the first; the APF's multipliers, times the second.
VALUE_SCALE = 10**4
LOT_SCALE = 10**10

# Kinds of node.
SILO, HS_GROUP, HS_PARENT, PRODUCT_GROUP, CREDIT_GROUP, ADD_ON_GROUP, STRESS_SET = range(7)
# The stress node of a row that its silo's SPF should list and does not.
UNLISTED = -2

# Outcomes. One above zero is DONE too. Its lowest bits are the flags of Assumed and Gap. If there is a Gap, the silo's
# number comes next. The highest bits count the positions that the SPF does not list.
SILO_SHIFT, UNLISTED_SHIFT = 11, 32
DONE, NEEDS_EXACT, NEEDS_ROOM, NEEDS_WHOLE, MISFIT = 0, -1, -2, -3, -4
# Conditions of a slot's sums.
FRESH, CURRENT, LOST = range(3)


class Row(Record):
    """An instrument."""

    silo: int
    weight: int
    # The most that one lot adds to a value of an HS vector; past NARROW_MAX if its own values are int64.
    reach: int
    node: int
    # The address of its Unit PnL, and the bytes of each value.
    pnl: int
    pnl_size: int
    is_option: int
    value: int
    stress_node: int
    stress_pnl: int
    stress_pnl_size: int
    # Its terms: one for each of its product group's levels, then those of the add-on.
    first_term: int
    term_count: int
    # 1 if its APF multipliers were rounded to LOT_SCALE.
    rounded: int
    # Gap.VAR_FILE if a file that its margin rests on is in doubt. Gap.APF_INSTRUMENT if the APF lacks it, and then its
    # add-on terms are the most that its multipliers could be.
    gaps: int
    # AS only: the address of its deltas, and what turns them into standard lots times the node's scale.
    deltas: int
    delta_factor: int
    month: int
    # The weighted sum of the tail of one lot held alone in its HS group, noted on first use.
    long_tail: int
    short_tail: int
    # For gross positions, worked out on first use; NONE until then.
    long_margin: int
    short_margin: int
    long_stress: int
    short_stress: int


class Term(Record):
    node: int
    factor: int


class Node(Record):
    """A group in one silo's tree. Node 0 is the silo, and a parent is numbered before its children."""

    kind: int
    parent: int
    # Of the vector that it keeps.
    vector_bytes: int
    scenario_set: int
    scenario_count: int
    historical_count: int
    # The VAR record, with the tail's share of the scenarios as a fraction.
    stress_count: int
    tail_numerator: int
    tail_denominator: int
    # 0 denominators if the group has no offset limit.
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
    is_base: int
    base_count: int
    # 1 for a credit group that has no ASRATIO record.
    lacks_ratio: int
    liquidity: int
    futures_concentration: int
    options_concentration: int


class Silo(Record):
    nodes: int
    node_count: int
    # NONE if the silo bears no stress add-on.
    stress_threshold: int
    # See `Gaps.sam_doubt_from`; NONE if the stress add-on is in no doubt.
    sam_doubt_from: int
    apf_in_doubt: int


class State(Record):
    """What one portfolio has in one node. It means nothing unless its epoch is that of the sums."""

    epoch: int
    first_child: int
    next_sibling: int
    # How many positions are under it, and their option value.
    held: int
    value: int
    amount: int
    # Flags of Assumed, or in an add-on group those of Gap.
    assumed: int
    # The address of its own vector. An HS parent gets one only when several children are held.
    vector: int
    # 1 while an HS vector stands for zeros, whatever it holds.
    blank: int
    # An HS parent's vector adds up the positions of this scenario set.
    summed_set: int
    # The vector that stands for an HS group, which may be its only child's, and the leaf that tells its scenarios;
    # NONE if the children differ in them.
    together: int
    leaf: int
    # That vector may be a row's own, and then counts so many times.
    together_size: int
    together_factor: int
    # The row that was last added to an HS leaf.
    last_row: int
    loss: int
    futures: int
    options: int
    # The most that instruments which the APF lacks could add to the size of each.
    unlisted_futures: int
    unlisted_options: int


class Sums(Record):
    """The head of one portfolio's memory. Its states follow, then vectors as they are needed."""

    condition: int
    node_count: int
    states: int
    start: int
    end: int
    free: int
    epoch: int
    weight: int
    reach: int
    # The bytes of each value of its HS vectors.
    value_size: int
    # 1 for scratch space, whose vectors are not needed again.
    is_scratch: int
    rounded_lots: int
    unlisted: int
    # How many of its positions have Gap.VAR_FILE.
    in_doubt: int
    # The option value that an SPF of changes leaves out.
    stress_value: int
    stress_loss: int
    gross_margin: int
    gross_value: int
    gross_loss: int


class Workspace(Record):
    """All that a calculator gives one thread of the kernel besides the batch."""

    rows: int
    row_count: int
    terms: int
    silos: int
    silo_count: int
    risk_floored: int
    larger_add_on: int
    stress_holds_changes: int
    # The address of each slot's sums, or 0 for one that has no memory.
    slots: int
    slot_count: int
    scratch: int
    # A bit for each node whose amount is out of date.
    stale: int
    minima: int
    shortlist: int
    pending: int
    # What to prefetch during the next tail; 0 for nothing.
    first_ahead: int
    second_ahead: int


class Result(Record):
    """A row of Figures."""

    requirement: int
    margin: int
    add_on: int
    sam: int
    signed_margin: int
    net_option_value: int
    risk: int


# A node's list of sources has room for its length, and for the vector itself besides so many.
PENDING_MAX = 10
PENDING_BYTES = (1 + 2 * (PENDING_MAX + 1)) * WORD
ROW_BYTES = Row.dtype.itemsize
TERM_BYTES = Term.dtype.itemsize

row_at = accessor(Row)
term_at = accessor(Term)
node_at = accessor(Node)
silo_at = accessor(Silo)
state_at = accessor(State)
sums_at = accessor(Sums)
workspace_at = accessor(Workspace)
result_at = accessor(Result)
