"""The order of work, for each portfolio of a batch."""

from marginstream.methods.schedule import Column, Turns, first_run, fits, next_run, portfolio_at
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.compiling import step
from marginstream.methods.span.kernel.groups import charge_delivery, gather, sort
from marginstream.methods.span.kernel.inter import list_candidates, run_spread
from marginstream.methods.span.kernel.intra import charge_intra, may_spread
from marginstream.methods.span.kernel.kept import put_cells, put_outcome, spoil, take_out
from marginstream.methods.span.kernel.lookahead import STAGE_COUNT, expect
from marginstream.methods.span.kernel.records import Integers, Kept, Rules, Work
from marginstream.methods.span.kernel.requirement import add_commodities, add_outcome, cap_option_value, write_amounts
from marginstream.methods.span.kernel.sums import add_position
from marginstream.methods.span.kernel.tables import kept_at, rows_at, rules_at, work_at
from marginstream.methods.span.kernel.wide import ZERO
from marginstream.native.jit import kernel
from marginstream.native.machine import part


@step
def form_spreads(rules: Rules, work: Work) -> None:
    """Super spreads, then intracommodity spreads and the delivery charge, then the other intercommodity spreads."""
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
            run_spread(rules, work, candidates[index] // r.PART_COUNT, candidates[index] % r.PART_COUNT)


@step
def charge_family(rules: Rules, work: Work, keys: Integers, currency: int, report: Integers) -> None:
    """Leaves its outcome in the tally, and its cells used up."""
    tally = work.tally[0]
    tally.group_count, tally.assumed, tally.fault = 0, 0, r.SOUND
    gather(rules, work, keys)
    form_spreads(rules, work)
    add_commodities(rules, work, currency, report)
    for place in range(tally.group_count):
        work.group_of[work.group_keys[place]] = 0


@step
def order_cells(work: Work) -> int:
    """Lists the keys of the cells that hold something, in an order that no history changes. Returns how many."""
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


@step
def add_families(rules: Rules, work: Work, kept: Kept, slot: int, currency: int, report: Integers) -> None:
    """Those in the work are charged and those left in the slot are not, but the total takes them all in one order."""
    total, keys = work.total[0], work.cell_keys[: order_cells(work)]
    earlier, following = 0, kept.heads[slot] if slot >= 0 else 0
    keeping, first = slot >= 0, 0
    while first < len(keys) or following != 0:
        family = keys[first] >> r.FAMILY_SHIFT if first < len(keys) else len(work.touched)
        if following != 0 and kept.outcomes[following].family < family:
            add_outcome(total, kept.outcomes[following])
            earlier, following = following, kept.links[following]
            continue
        end = first + 1
        while end < len(keys) and keys[end] >> r.FAMILY_SHIFT == family:
            end += 1
        keeping = keeping and kept.used_count[0] + end - first + 1 < len(kept.cells)
        if keeping:
            earlier = put_cells(kept, slot, earlier, following, work, keys[first:end])
        charge_family(rules, work, keys[first:end], currency, report)
        add_outcome(total, work.tally[0])
        if keeping:
            put_outcome(kept.outcomes[earlier], work.tally[0])
        first = end
    if slot >= 0 and not keeping:
        spoil(kept, slot)


@part
def _add_up(
    tables: Integers, kept: int, slot: int, entry_rows: Column, kinds: Column, before: Column, after: Column, terms: int
) -> None:
    rows, work = rows_at(tables[r.ROWS]), work_at(tables[r.WORK])
    tally, first_row = work.tally[0], rules_at(tables[r.RULES]).house[0].first_row
    tally.cell_count, tally.account_type = r.FIRST_CELL, terms & r.TYPE_BITS
    tally.fault = r.NEEDS_WHOLE if slot >= 0 and kept_at(kept).heads[slot] == r.SPOILED else r.SOUND
    if slot >= 0:
        tally.turn += 1
        for index in range(len(entry_rows)):
            if 0 <= entry_rows[index] - first_row < len(rows.series_of):
                work.touched[rows.series[rows.series_of[entry_rows[index] - first_row]].family] = tally.turn
        take_out(kept_at(kept), slot, work)
    for index in range(len(entry_rows)):
        row, kind = entry_rows[index] - first_row, int(kinds[index])
        if not 0 <= row < len(rows.series_of):
            tally.fault = r.MISFIT
        for count in range(-1, 2, 2):
            quantity = after[index] if count > 0 else before[index]
            if quantity != 0 and tally.fault == r.SOUND:
                tally.subject = row
                tally.fault = add_position(rows, tally, work.cells, work.cell_of, row, kind, quantity, count, terms)
    if slot >= 0 and tally.fault != r.SOUND:
        spoil(kept_at(kept), slot)


@part
def _charge(tables: Integers, kept: int, slot: int, terms: int, figures: Integers, report: Integers) -> int:
    """Writes the figures of the portfolio that has been added up, and returns its code."""
    rules, work = rules_at(tables[r.RULES]), work_at(tables[r.WORK])
    tally, total, house = work.tally[0], work.total[0], rules.house[0]
    total.assumed, total.fault, total.subject = 0, tally.fault, tally.subject
    if total.fault == r.SOUND:
        chosen = (terms & ((1 << r.NAME_SHIFT) - 1)) >> r.CURRENCY_SHIFT
        currency = chosen - 1 if chosen != 0 else house.currency
        for amount in range(r.RISK):
            total.amounts[amount] = ZERO
        add_families(rules, work, kept_at(kept), slot, currency, report)
        if house.cap_value and cap_option_value(total):
            total.assumed |= r.BY_OPTION_VALUE
        write_amounts(total, total, rules.minor_units[currency], figures[1:])
    for place in range(r.FIRST_CELL, tally.cell_count):
        work.cell_of[work.cells[place].period * r.PART_COUNT + work.cells[place].part] = 0
    if total.fault != r.SOUND:
        figures[0] = total.subject
        return -int(total.fault)
    figures[0] = max(0, figures[1 + r.INITIAL])
    return int(total.assumed | terms >> r.NAME_SHIFT << r.CODE_NAME_SHIFT | house.silo << r.CODE_SILO_SHIFT)


@kernel
def margin_portfolios(
    tables: Integers,
    kept: int,
    turns: Turns,
    thread: int,
    silos: Column,
    slots: Column,
    starts: Column,
    rows: Column,
    kinds: Column,
    before: Column,
    after: Column,
    terms: Integers,
    figures: Integers,
    codes: Integers,
    report: Integers,
) -> int:
    """Returns how many of its portfolios are faulty, or -1 for a batch that does not fit the parameters.

    `tables` has a line of addresses for each silo. `terms` and `report` are empty unless they are wanted.
    """
    fault_count, count, entry_count = 0, len(silos), min(len(kinds), len(before), len(after))
    if not fits(silos, slots, starts, rows, entry_count, len(tables), len(kept_at(kept).heads), 2**31):
        return -1
    first_turn, end_turn = first_run(turns, count, thread)
    while first_turn < end_turn:
        for turn in range(first_turn, end_turn):
            for stage in range(STAGE_COUNT):
                if turn + STAGE_COUNT - stage < count:
                    later = portfolio_at(turns, turn + STAGE_COUNT - stage)
                    line = silos[later]
                    expect(tables[line, r.ROWS], tables[line, r.RULES], rows, starts[later], starts[later + 1], stage)
            index = portfolio_at(turns, turn)
            own, own_terms = slice(starts[index], starts[index + 1]), terms[index] if len(terms) else 0
            _add_up(tables[silos[index]], kept, slots[index], rows[own], kinds[own], before[own], after[own], own_terms)
            codes[index] = _charge(tables[silos[index]], kept, slots[index], own_terms, figures[index], report)
            if codes[index] == -r.MISFIT:
                return -1
            fault_count += codes[index] < 0
        first_turn, end_turn = next_run(turns, count)
    return fault_count
