"""The kernel's entry: a batch of portfolios in, a Result for each out."""

from marginstream.messages.limits import AMOUNT_MAX
from marginstream.methods.interface import NOT_CACHED
from marginstream.methods.schedule import Column, Turns, first_run, fits, next_run, portfolio_at
from marginstream.methods.var.kernel.groups import (
    add_on_group,
    credit_group,
    historical_leaf,
    historical_parent,
    product_group,
    stress_set,
)
from marginstream.methods.var.kernel.layout import (
    ADD_ON_GROUP,
    CREDIT_GROUP,
    CURRENT,
    DONE,
    FRESH,
    HS_GROUP,
    HS_PARENT,
    LOST,
    MISFIT,
    NARROW_MAX,
    NEEDS_EXACT,
    NEEDS_WHOLE,
    NONE,
    PRODUCT_GROUP,
    SILO_SHIFT,
    STRESS_SET,
    UNLISTED_SHIFT,
    VALUE_SCALE,
    Result,
    Silo,
    Sums,
    Workspace,
    node_at,
    result_at,
    row_at,
    silo_at,
    state_at,
    sums_at,
    workspace_at,
)
from marginstream.methods.var.kernel.lookahead import expect_later, expect_next
from marginstream.methods.var.kernel.pending import pending_of
from marginstream.methods.var.kernel.room import NARROW_SLOT_MAX, reach_of, room_for
from marginstream.methods.var.kernel.sums import NET, SHORT, add_change, restart
from marginstream.methods.var.rules import Assumed, Gap
from marginstream.native.jit import brief_kernel, kernel
from marginstream.native.machine import highest_bit, int64s, part

ADD_ON, SAM, GROSS = int(Assumed.ADD_ON), int(Assumed.SAM), int(Assumed.GROSS)
SAM_THRESHOLD, VAR_FILE, SPF, ANY_GAP = int(Assumed.SAM_THRESHOLD), int(Gap.VAR_FILE), int(Gap.SPF), sum(Gap)


@part
def _recompute(work: Workspace, silo: Silo, sums: Sums, number: int) -> int:
    node, state = node_at(silo.nodes, number), state_at(sums.states, number)
    if not state.held:
        state.blank = 1
    elif node.kind == HS_GROUP:
        return historical_leaf(work, silo, sums, number)
    elif node.kind == HS_PARENT:
        return historical_parent(work, silo, sums, number)
    elif node.kind == ADD_ON_GROUP:
        return add_on_group(work, silo, sums, node, state)
    elif node.kind == PRODUCT_GROUP:
        product_group(work, node, state)
    elif node.kind == CREDIT_GROUP:
        credit_group(work, silo, sums, node, state)
    else:
        stress_set(node, state)
    return DONE


@part
def _refresh(work: Workspace, silo: Silo, sums: Sums, outcome: int) -> int:
    """Recomputes the stale nodes, children first. After a bad outcome it only clears their marks and lists."""
    for word in range((silo.node_count - 1) >> 6, -1, -1):
        bits = int64s(work.stale)[word]
        int64s(work.stale)[word] = 0
        while bits:
            bit = highest_bit(bits)
            bits ^= 1 << bit
            if outcome == DONE:
                outcome = _recompute(work, silo, sums, word * 64 + bit)
            int64s(pending_of(work, word * 64 + bit))[0] = 0
    return outcome


@part
def _total(work: Workspace, silo: Silo, sums: Sums, result: Result) -> int:
    signed = value = add_on = stress_loss = assumed = 0
    number = state_at(sums.states, 0).first_child
    while number != NONE:
        kind, root = node_at(silo.nodes, number).kind, state_at(sums.states, number)
        number = root.next_sibling
        if not root.held:
            continue
        if kind == ADD_ON_GROUP:
            add_on, assumed = min(add_on + root.amount, AMOUNT_MAX + 1), assumed | root.assumed
        elif kind == STRESS_SET:
            stress_loss += root.amount
        else:
            signed, value, assumed = signed + root.amount, value + root.value, assumed | root.assumed
    value //= VALUE_SCALE
    if work.risk_floored:
        signed -= value
    gross_value = sums.gross_value // VALUE_SCALE
    sums.stress_loss = max(0, stress_loss * VALUE_SCALE - sums.stress_value)
    result.margin = max(0, signed) + sums.gross_margin
    result.add_on, result.sam = add_on, 0
    uncovered = -(-(sums.stress_loss + sums.gross_loss) // VALUE_SCALE) - result.margin - add_on
    if silo.stress_threshold != NONE:
        result.sam = max(0, uncovered - silo.stress_threshold)
    elif uncovered > 0:
        assumed |= SAM_THRESHOLD
    assumed |= SPF * (silo.sam_doubt_from != NONE and uncovered > silo.sam_doubt_from) | VAR_FILE * (sums.in_doubt != 0)
    result.signed_margin = signed + sums.gross_margin
    result.net_option_value = value + gross_value
    result.risk = result.signed_margin + result.net_option_value
    result.requirement = result.margin + add_on + result.sam
    gross = sums.gross_margin != 0 or gross_value != 0 or (result.sam != 0 and sums.gross_loss != 0)
    assumed |= ADD_ON * (add_on != 0) | SAM * (result.sam != 0) | GROSS * gross
    # The weight keeps all but the add-on within 15 digits.
    return NEEDS_EXACT if result.requirement > AMOUNT_MAX else sums.unlisted << UNLISTED_SHIFT | assumed


@part
def _margin_lots(work: Workspace, silo: Silo, number: int, result: Result) -> None:
    """Notes the figures of one long and one short lot in the row. Threads that race here write the same."""
    row, sums = row_at(work.rows, number), sums_at(work.scratch, 0)
    for lots in range(-1, 2, 2):
        restart(sums, row.reach <= NARROW_MAX)
        outcome = _refresh(work, silo, sums, add_change(work, silo, sums, number, NET, 0, lots))
        if outcome != DONE or _total(work, silo, sums, result) < DONE:
            return
        if lots > 0:
            row.long_margin, row.long_stress = result.margin, sums.stress_loss
        else:
            row.short_margin, row.short_stress = result.margin, sums.stress_loss


@part
def _margin(
    work: Workspace,
    silo_number: int,
    slot: int,
    rows: Column,
    kinds: Column,
    before: Column,
    after: Column,
    result: Result,
) -> int:
    """One portfolio's outcome."""
    silo = silo_at(work.silos, silo_number)
    for entry in range(len(rows)):
        row = row_at(work.rows, rows[entry])
        if row.silo != silo_number:
            return MISFIT
        if NET < kinds[entry] <= SHORT and row.long_stress == NONE:
            _margin_lots(work, silo, rows[entry], result)
    memory = work.scratch if slot == NOT_CACHED else int64s(work.slots)[slot]
    sums = sums_at(memory, 0)
    if slot == NOT_CACHED:
        restart(sums, reach_of(work, rows, kinds, after) <= NARROW_MAX)
    elif not memory or sums.condition == LOST:
        return NEEDS_WHOLE
    elif sums.condition == FRESH:
        restart(sums, reach_of(work, rows, kinds, after) <= NARROW_SLOT_MAX)
    outcome = DONE
    for entry in range(len(rows)):
        held = 0 if slot == NOT_CACHED else before[entry]
        outcome = add_change(work, silo, sums, rows[entry] + 0, kinds[entry] + 0, held, after[entry])
        if outcome != DONE:
            break
    outcome = _refresh(work, silo, sums, outcome)
    if outcome == DONE:
        outcome = _total(work, silo, sums, result)
    sums.condition = CURRENT if outcome >= DONE else LOST
    return outcome | silo_number << SILO_SHIFT if outcome > DONE and outcome & ANY_GAP else outcome


@part
def _fits(work: Workspace, silos: Column, slots: Column, starts: Column, rows: Column, entry_count: int) -> bool:
    return fits(silos, slots, starts, rows, entry_count, work.silo_count, work.slot_count, work.row_count)


@brief_kernel
def measure_slots(
    workspace: int,
    silos: Column,
    slots: Column,
    starts: Column,
    rows: Column,
    kinds: Column,
    after: Column,
    found: Column,
) -> int:
    """Writes (slot, silo, bytes of vectors) for each portfolio whose slot has no memory, and returns how many."""
    work, count = workspace_at(workspace, 0), 0
    if not _fits(work, silos, slots, starts, rows, min(len(kinds), len(after))):
        return 0
    for index in range(len(slots)):
        if slots[index] != NOT_CACHED and not int64s(work.slots)[slots[index]]:
            own, silo = slice(starts[index], starts[index + 1]), silos[index]
            found[count, 0], found[count, 1] = slots[index], silo
            found[count, 2] = room_for(work, silo, silo_at(work.silos, silo), rows[own], kinds[own], after[own])
            count += 1
    return count


@kernel
def margin_portfolios(
    workspace: int,
    turns: Turns,
    thread: int,
    silos: Column,
    slots: Column,
    starts: Column,
    rows: Column,
    kinds: Column,
    before: Column,
    after: Column,
    results: Column,
    outcomes: Column,
) -> int:
    """Returns how many of its outcomes are below DONE, or -1 for a batch that does not fit the parameters."""
    work, unusual, count = workspace_at(workspace, 0), 0, len(silos)
    if not _fits(work, silos, slots, starts, rows, min(len(kinds), len(before), len(after))):
        return -1
    first_turn, end_turn = first_run(turns, count, thread)
    while first_turn < end_turn:
        for turn in range(first_turn, end_turn):
            if turn + 2 < count:
                later = portfolio_at(turns, turn + 2)
                expect_later(work, slots[later], rows, starts[later], starts[later + 1])
            if turn + 1 < count:
                later = portfolio_at(turns, turn + 1)
                expect_next(work, slots[later], rows, starts[later], starts[later + 1])
            index = portfolio_at(turns, turn)
            own, result = slice(starts[index], starts[index + 1]), result_at(results.ctypes.data, index)
            outcome = _margin(work, silos[index], slots[index], rows[own], kinds[own], before[own], after[own], result)
            if outcome == MISFIT:
                return -1
            outcomes[index] = outcome
            unusual += outcome < DONE
        first_turn, end_turn = next_run(turns, count)
    return unusual
