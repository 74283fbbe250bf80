"""The kernel's entry, which writes the amounts and the code of each portfolio of a batch."""

from marginstream.methods.schedule import INVALID_BATCH, BatchArrays, Schedule, claim_run, is_valid
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.cache import invalidate, store_cells, store_margin, take_out_changed
from marginstream.methods.span.kernel.double_double import ZERO
from marginstream.methods.span.kernel.groups import charge_delivery, gather, sort
from marginstream.methods.span.kernel.inter import form_inter_spread, list_candidates
from marginstream.methods.span.kernel.intra import charge_intra, may_spread
from marginstream.methods.span.kernel.positions import add_position
from marginstream.methods.span.kernel.prefetch import STAGE_COUNT, prefetch_stage
from marginstream.methods.span.kernel.records import (
    Integers,
    Pool,
    Rules,
    Work,
    Workspace,
)
from marginstream.methods.span.kernel.requirement import add_commodities, add_family, cap_option_value, write_amounts
from marginstream.native.jit import kernel
from marginstream.native.subroutines import long_subroutine, subroutine


@long_subroutine
def form_spreads(rules: Rules, work: Work) -> None:
    """Forms super spreads, then intracommodity spreads with the delivery charge, then the other spreads."""
    tally, candidates = work.tally[0], work.inter_candidates
    count = list_candidates(rules, work)
    sort(work.group_keys, tally.group_count)
    intra_done = False
    for index in range(count + 1):
        if not intra_done and (index == count or not rules.spreads[candidates[index] // r.PART_COUNT].is_super):
            intra_done = True
            for place in range(tally.group_count):
                group = work.groups[work.group_of[work.group_keys[place]]]
                if group.part != r.NAKED_PART and may_spread(rules, group, work.cells):
                    charge_intra(rules, work, group)
                charge_delivery(tally, group, work.cells, rules.periods)
        if index < count and (index == 0 or candidates[index] != candidates[index - 1]):
            form_inter_spread(rules, work, candidates[index] // r.PART_COUNT, candidates[index] % r.PART_COUNT)


@long_subroutine
def charge_family(rules: Rules, work: Work, keys: Integers, currency: int, report: Integers) -> None:
    """Leaves the family's margin in the tally. Its cells are changed on the way, and cannot be used again."""
    tally = work.tally[0]
    tally.group_count, tally.assumed, tally.fault = 0, 0, r.NO_FAULT
    gather(rules, work, keys)
    form_spreads(rules, work)
    add_commodities(rules, work, currency, report)
    for place in range(tally.group_count):
        work.group_of[work.group_keys[place]] = 0


@subroutine
def order_cells(work: Work) -> int:
    """Sorts the keys of the cells that hold something, so that history cannot change the order. Returns how many."""
    count = 0
    for place in range(r.FIRST_CELL, work.tally[0].cell_count):
        cell = work.cells[place]
        key = cell.period * r.PART_COUNT + cell.part
        if cell.entry_count == 0:
            work.cell_of[key] = 0
        else:
            work.cell_keys[count] = cell.family << r.FAMILY_SHIFT | key
            count += 1
    sort(work.cell_keys, count)
    return count


@subroutine
def add_families(rules: Rules, work: Work, pool: Pool, slot: int, currency: int, report: Integers) -> None:
    """Margins the changed families, and takes the others from the slot.

    The total adds them all in order of family, so that it rounds as it would with no slot.
    """
    total, keys = work.total[0], work.cell_keys[: order_cells(work)]
    earlier, following = 0, pool.heads[slot] if slot >= 0 else 0
    caching, first = slot >= 0, 0
    while first < len(keys) or following != 0:
        family = keys[first] >> r.FAMILY_SHIFT if first < len(keys) else len(work.changed_in)
        if following != 0 and pool.margins[following].family < family:
            add_family(total, pool.margins[following])
            earlier, following = following, pool.links[following]
            continue
        end = first + 1
        while end < len(keys) and keys[end] >> r.FAMILY_SHIFT == family:
            end += 1
        caching = caching and pool.used_count + end - first + 1 < len(pool.cells)
        if caching:
            earlier = store_cells(pool, slot, earlier, following, work, keys[first:end])
        charge_family(rules, work, keys[first:end], currency, report)
        add_family(total, work.tally[0])
        if caching:
            store_margin(pool.margins[earlier], work.tally[0])
        first = end
    if slot >= 0 and not caching:
        invalidate(pool, slot)


@subroutine
def _add_changes(work: Work, pool: Pool, batch: BatchArrays, index: int, terms: int) -> None:
    """Fills the cells of the families that the portfolio's entries touch, or else leaves a fault in the tally."""
    rows, tally, first_row = work.rows, work.tally[0], work.rules.first_row
    slot, first, end = batch.slots[index], batch.starts[index], batch.starts[index + 1]
    tally.cell_count, tally.account_type = r.FIRST_CELL, terms & r.TYPE_BITS
    tally.fault = r.NEEDS_WHOLE if slot >= 0 and pool.heads[slot] == r.INVALID else r.NO_FAULT
    if slot >= 0:
        tally.visit += 1
        for entry in range(first, end):
            row = batch.rows[entry] - first_row
            if 0 <= row < len(rows.series_of):
                work.changed_in[rows.series[rows.series_of[row]].family] = tally.visit
        take_out_changed(pool, slot, work)
    for entry in range(first, end):
        row = batch.rows[entry] - first_row
        if not 0 <= row < len(rows.series_of):
            tally.fault = r.WRONG_SILO
        # The old quantity is taken out, and then the new one is put in.
        for count in range(-1, 2, 2):
            quantity = batch.after[entry] if count > 0 else batch.before[entry]
            if quantity != 0 and tally.fault == r.NO_FAULT:
                tally.subject = row
                tally.fault = add_position(work, row, batch.kinds[entry], quantity, count, terms)
    if slot >= 0 and tally.fault != r.NO_FAULT:
        invalidate(pool, slot)


@subroutine
def _charge(work: Work, pool: Pool, slot: int, terms: int, figures: Integers, report: Integers) -> int:
    """Writes the figures of the portfolio whose cells have been filled, and returns its code."""
    rules, tally, total = work.rules, work.tally[0], work.total[0]
    total.assumed, total.fault, total.subject = 0, tally.fault, tally.subject
    if total.fault == r.NO_FAULT:
        chosen = (terms & ((1 << r.NAME_SHIFT) - 1)) >> r.CURRENCY_SHIFT
        currency = chosen - 1 if chosen != 0 else rules.currency
        for amount in range(r.RISK):
            total.amounts[amount] = ZERO
        add_families(rules, work, pool, slot, currency, report)
        if rules.cap_value and cap_option_value(total.amounts):
            total.assumed |= r.BY_OPTION_VALUE
        write_amounts(total, total.amounts, rules.minor_units[currency], figures[1:])
    for place in range(r.FIRST_CELL, tally.cell_count):
        work.cell_of[work.cells[place].period * r.PART_COUNT + work.cells[place].part] = 0
    if total.fault != r.NO_FAULT:
        figures[0] = total.subject
        return -total.fault
    figures[0] = max(0, figures[1 + r.INITIAL])
    return total.assumed | terms >> r.NAME_SHIFT << r.CODE_NAME_SHIFT | rules.silo << r.CODE_SILO_SHIFT


@subroutine
def _margin_runs(
    workspace: Workspace,
    pool: Pool,
    batch: BatchArrays,
    schedule: Schedule,
    terms: Integers,
    figures: Integers,
    codes: Integers,
    report: Integers,
) -> int:
    fault_count, first, end = 0, 0, schedule.reserved_count
    while True:
        for place in range(first, end):
            for stage in range(STAGE_COUNT):
                if place + STAGE_COUNT - stage < len(schedule.order):
                    later = schedule.order[place + STAGE_COUNT - stage]
                    prefetch_stage(workspace.silos[batch.silos[later]], batch, later, stage)
            index = schedule.order[place]
            work, own_terms = workspace.silos[batch.silos[index]], terms[index] if len(terms) else 0
            _add_changes(work, pool, batch, index, own_terms)
            codes[index] = _charge(work, pool, batch.slots[index], own_terms, figures[index], report)
            if codes[index] == -r.WRONG_SILO:
                return INVALID_BATCH
            fault_count += codes[index] < 0
        first, end = claim_run(schedule)
        if first == end:
            return fault_count


@kernel
def margin_portfolios(
    workspace: Workspace,
    pool: Pool,
    batch: BatchArrays,
    schedule: Schedule,
    terms: Integers,
    figures: Integers,
    codes: Integers,
    report: Integers,
) -> int:
    """Returns how many of this thread's portfolios have a fault, or INVALID_BATCH.

    `terms` is empty if every portfolio has the defaults. `report` is empty unless a line for each commodity is wanted.
    """
    # Each row is checked against its own silo later.
    if not is_valid(batch, len(workspace.silos), len(pool.heads), 2**31):
        return INVALID_BATCH
    return _margin_runs(workspace, pool, batch, schedule, terms, figures, codes, report)
