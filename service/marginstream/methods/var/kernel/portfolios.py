"""The kernel's entry, which writes the amounts and the code of each portfolio of a batch."""

import numpy as np
from numpy.typing import NDArray

from marginstream.messages.limits import AMOUNT_MAX
from marginstream.methods.interface import NOT_CACHED
from marginstream.methods.schedule import INVALID_BATCH, BatchArrays, Schedule, claim_run, is_valid
from marginstream.methods.var.kernel import records as r
from marginstream.methods.var.kernel.add_on_groups import compute_add_on_group
from marginstream.methods.var.kernel.as_groups import compute_credit_group, compute_product_group
from marginstream.methods.var.kernel.hs_groups import compute_hs_group, compute_hs_parent
from marginstream.methods.var.kernel.positions import NET, SHORT, add_change, make_flat, suits_int32
from marginstream.methods.var.kernel.prefetch import prefetch_after, prefetch_next_entries
from marginstream.methods.var.kernel.records import DONE, NONE, VALUE_SCALE, Node, Silo, State, Sums, Workspace
from marginstream.methods.var.rules import Assumed, Gap
from marginstream.native.intrinsics import highest_bit
from marginstream.native.jit import kernel
from marginstream.native.subroutines import long_subroutine, subroutine

Amounts = NDArray[np.int64]

_ADD_ON, _SAM, _GROSS = int(Assumed.ADD_ON), int(Assumed.SAM), int(Assumed.GROSS)
_SAM_THRESHOLD, _VAR_FILE, _SPF, _ANY_GAP = int(Assumed.SAM_THRESHOLD), int(Gap.VAR_FILE), int(Gap.SPF), sum(Gap)


@subroutine
def _compute_stress_set(sums: Sums, node: Node, state: State) -> None:
    vector = sums.vectors64[state.vector :]
    least = vector[0]
    for scenario in range(node.scenario_count):
        least = min(least, vector[scenario])
    state.amount = -least


@subroutine
def _compute_node(work: Workspace, silo: Silo, sums: Sums, number: int) -> int:
    node, state = silo.nodes[number], sums.states[number]
    if node.kind == r.HS_GROUP:
        return compute_hs_group(work, silo, sums, number)
    if node.kind == r.HS_PARENT:
        return compute_hs_parent(work, silo, sums, number)
    if node.kind == r.ADD_ON_GROUP:
        return compute_add_on_group(work.tables, sums, node, state)
    if node.kind == r.PRODUCT_GROUP:
        compute_product_group(work.tables, sums, node, state)
    elif node.kind == r.CREDIT_GROUP:
        compute_credit_group(work.tables, silo, sums, node, state)
    else:
        _compute_stress_set(sums, node, state)
    return DONE


@subroutine
def _compute_stale_nodes(work: Workspace, silo: Silo, sums: Sums, code: int) -> int:
    """Takes children before their parents. Once the code is not DONE, it only clears the remaining marks."""
    for word in range((len(silo.nodes) - 1) >> 6, -1, -1):
        while work.stale[word]:
            bit = highest_bit(work.stale[word])
            work.stale[word] ^= 1 << bit
            if code == DONE and sums.states[word * 64 + bit].position_count:
                code = _compute_node(work, silo, sums, word * 64 + bit)
    return code


@subroutine
def _total(work: Workspace, silo: Silo, sums: Sums, amounts: Amounts) -> int:
    """Adds up the silo's trees as `Method.margin` does, writes the amounts, and returns the portfolio's code."""
    signed = value = add_on = stress_loss = flags = 0
    number = sums.states[0].first_child
    while number != NONE:
        kind, root = silo.nodes[number].kind, sums.states[number]
        number = root.next_sibling
        if not root.position_count:
            continue
        if kind == r.ADD_ON_GROUP:
            add_on, flags = min(add_on + root.amount, AMOUNT_MAX + 1), flags | root.flags
        elif kind == r.STRESS_SET:
            stress_loss += root.amount
        else:
            signed, value, flags = signed + root.amount, value + root.value, flags | root.flags
    value //= VALUE_SCALE
    if work.tables.risk_floored:
        signed -= value
    gross_value, margin, sam = sums.gross_value // VALUE_SCALE, max(0, signed) + sums.gross_margin, 0

    sums.stress_loss = max(0, stress_loss * VALUE_SCALE - sums.stress_value)
    uncovered = -(-(sums.stress_loss + sums.gross_loss) // VALUE_SCALE) - margin - add_on
    if silo.stress_threshold != NONE:
        sam = max(0, uncovered - silo.stress_threshold)
    elif uncovered > 0:
        flags |= _SAM_THRESHOLD
    if silo.sam_incomplete_from != NONE and uncovered > silo.sam_incomplete_from:
        flags |= _SPF
    gross_counts = sums.gross_margin != 0 or gross_value != 0 or (sam != 0 and sums.gross_loss != 0)
    flags |= _ADD_ON * (add_on != 0) | _SAM * (sam != 0) | _GROSS * gross_counts | _VAR_FILE * (sums.suspect_count != 0)

    amounts[r.REQUIREMENT] = margin + add_on + sam
    amounts[r.MARGIN], amounts[r.ADD_ON], amounts[r.SAM] = margin, add_on, sam
    amounts[r.SIGNED_MARGIN], amounts[r.NET_OPTION_VALUE] = signed + sums.gross_margin, value + gross_value
    amounts[r.RISK] = amounts[r.SIGNED_MARGIN] + amounts[r.NET_OPTION_VALUE]
    # The limit on a portfolio's weight keeps every amount but the add-on within 15 digits.
    return r.NEEDS_EXACT if margin + add_on + sam > AMOUNT_MAX else sums.unlisted_count << r.UNLISTED_SHIFT | flags


@long_subroutine
def _price_one_lot(work: Workspace, silo: Silo, row_number: int, amounts: Amounts) -> None:
    """Notes in the row what one gross lot costs on each side. If two threads race here, they write the same numbers."""
    row, sums = work.tables.rows[row_number], work.scratch
    for lots in range(-1, 2, 2):
        make_flat(sums, row.pnl_max <= r.INT32_PNL_MAX)
        code = _compute_stale_nodes(work, silo, sums, add_change(work, silo, sums, row_number, NET, 0, lots))
        if code != DONE or _total(work, silo, sums, amounts) < DONE:
            return
        if lots > 0:
            row.long_margin, row.long_stress = amounts[r.MARGIN], sums.stress_loss
        else:
            row.short_margin, row.short_stress = amounts[r.MARGIN], sums.stress_loss


@subroutine
def _margin(work: Workspace, batch: BatchArrays, index: int, amounts: Amounts) -> int:
    """Margins one portfolio, and returns its code."""
    silo_number, slot, first, end = batch.silos[index], batch.slots[index], batch.starts[index], batch.starts[index + 1]
    silo = work.tables.silos[silo_number]
    for entry in range(first, end):
        row = work.tables.rows[batch.rows[entry]]
        if row.silo != silo_number:
            return r.WRONG_SILO
        if NET < batch.kinds[entry] <= SHORT and row.long_stress == NONE:
            _price_one_lot(work, silo, batch.rows[entry], amounts)
    sums = work.scratch if slot == NOT_CACHED else work.slots[slot]
    if slot == NOT_CACHED or sums.condition == r.FRESH:
        make_flat(sums, suits_int32(work.tables, batch, index))
    elif sums.condition == r.INVALID:
        return r.NEEDS_REBUILD
    code = DONE
    for entry in range(first, end):
        prefetch_next_entries(work.tables, batch, entry, end)
        before = 0 if slot == NOT_CACHED else batch.before[entry]
        code = add_change(work, silo, sums, batch.rows[entry], batch.kinds[entry], before, batch.after[entry])
        if code != DONE:
            break
    code = _compute_stale_nodes(work, silo, sums, code)
    if code == DONE:
        code = _total(work, silo, sums, amounts)
    sums.condition = r.CURRENT if code >= DONE else r.INVALID
    return code | silo_number << r.SILO_SHIFT if code > DONE and code & _ANY_GAP else code


@subroutine
def _margin_runs(work: Workspace, batch: BatchArrays, schedule: Schedule, amounts: Amounts, codes: Amounts) -> int:
    unfinished_count, first, end = 0, 0, schedule.reserved_count
    while True:
        for place in range(first, end):
            prefetch_after(work, batch, schedule, place)
            index = schedule.order[place]
            codes[index] = _margin(work, batch, index, amounts[index])
            if codes[index] == r.WRONG_SILO:
                return INVALID_BATCH
            unfinished_count += codes[index] < DONE
        first, end = claim_run(schedule)
        if first == end:
            return unfinished_count


@kernel
def margin_portfolios(work: Workspace, batch: BatchArrays, schedule: Schedule, amounts: Amounts, codes: Amounts) -> int:
    """Returns how many of this thread's portfolios have a negative code, or INVALID_BATCH."""
    if not is_valid(batch, len(work.tables.silos), len(work.slots), len(work.tables.rows)):
        return INVALID_BATCH
    return _margin_runs(work, batch, schedule, amounts, codes)
