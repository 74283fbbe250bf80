"""Takes the families that a change touches out of a cache slot, and puts them back with their new margins."""

from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.records import FamilyMargin, Integers, Pool, Tally, Work
from marginstream.native.subroutines import subroutine


@subroutine
def _allocate(pool: Pool, following: int) -> int:
    """Returns a free place, linked to `following`."""
    place: int = pool.links[0]
    pool.links[0], pool.links[place] = pool.links[place], following
    pool.used_count += 1
    return place


@subroutine
def _free(pool: Pool, place: int) -> int:
    """Frees a place, and returns the one that followed it."""
    following: int = pool.links[place]
    pool.links[place], pool.links[0] = pool.links[0], place
    pool.used_count -= 1
    return following


@subroutine
def _link_after(pool: Pool, slot: int, earlier: int, place: int) -> None:
    if earlier == 0:
        pool.heads[slot] = place
    else:
        pool.links[earlier] = place


@subroutine
def take_out_changed(pool: Pool, slot: int, work: Work) -> None:
    """Moves the cells of the changed families from the slot to `work`."""
    tally = work.tally[0]
    earlier, place = 0, pool.heads[slot]
    while place > 0:
        margin = pool.margins[place]
        if work.changed_in[margin.family] != tally.visit:
            earlier, place = place, pool.links[place]
            continue
        cached = margin.first_cell
        while cached != 0:
            work.cells[tally.cell_count] = pool.cells[cached]
            cell = work.cells[tally.cell_count]
            work.cell_of[cell.period * r.PART_COUNT + cell.part] = tally.cell_count
            tally.cell_count += 1
            cached = _free(pool, cached)
        place = _free(pool, place)
        _link_after(pool, slot, earlier, place)


@subroutine
def store_cells(pool: Pool, slot: int, earlier: int, following: int, work: Work, keys: Integers) -> int:
    """Stores a family's cells between two other families of the slot. Returns the place for its margin."""
    place = _allocate(pool, following)
    _link_after(pool, slot, earlier, place)
    cached = 0
    for key in keys:
        cached = _allocate(pool, cached)
        pool.cells[cached] = work.cells[work.cell_of[key & r.CELL_BITS]]
    margin = pool.margins[place]
    margin.family, margin.first_cell = keys[0] >> r.FAMILY_SHIFT, cached
    return place


@subroutine
def store_margin(margin: FamilyMargin, tally: Tally) -> None:
    for amount in range(r.RISK):
        margin.amounts[amount] = tally.amounts[amount]
    margin.assumed, margin.fault, margin.subject = tally.assumed, tally.fault, tally.subject


@subroutine
def invalidate(pool: Pool, slot: int) -> None:
    """Frees all that the slot holds, and marks it as needing the whole portfolio."""
    place, pool.heads[slot] = pool.heads[slot], r.INVALID
    while place > 0:
        cached = pool.margins[place].first_cell
        while cached != 0:
            cached = _free(pool, cached)
        place = _free(pool, place)
