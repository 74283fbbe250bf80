"""How much memory a portfolio's vectors take, so that a slot is given no more."""

from marginstream.methods.schedule import Column
from marginstream.methods.var.kernel.groups import same_tail
from marginstream.methods.var.kernel.layout import HS_PARENT, NARROW_MAX, Silo, Workspace, node_at, row_at
from marginstream.methods.var.kernel.pending import pending_of
from marginstream.methods.var.kernel.sums import NET, vector_bytes
from marginstream.native.machine import int64s, part

# A slot that outgrows int32 has to be built again, so it starts that way only with room to spare.
NARROW_SLOT_MAX = NARROW_MAX * 3 // 4
_PASSED, _COUNTED = 1, 2


@part
def reach_of(work: Workspace, rows: Column, kinds: Column, quantities: Column) -> float:
    reach = 0.0
    for entry in range(len(rows)):
        if kinds[entry] == NET:
            reach += abs(float(quantities[entry])) * row_at(work.rows, rows[entry]).reach
    return reach


@part
def _claim(work: Workspace, silo: Silo, number: int, narrow: bool) -> int:
    """The bytes that a node and those above it add. The nodes' lists, which are idle, hold the marks."""
    total, child = 0, number
    while number > 0:
        node, mark = node_at(silo.nodes, number), int64s(pending_of(work, number))
        seen = mark[0]
        # A parent stands on its only child's vector, unless their tails differ.
        own = node.kind != HS_PARENT or seen != 0 or not same_tail(node, node_at(silo.nodes, child))
        if own and seen != _COUNTED:
            total += vector_bytes(node, narrow)
        mark[0] = _COUNTED if own else _PASSED
        if seen:
            break
        child, number = number, node.parent
    return total


@part
def room_for(work: Workspace, silo_number: int, silo: Silo, rows: Column, kinds: Column, quantities: Column) -> int:
    total, narrow = 0, reach_of(work, rows, kinds, quantities) <= NARROW_SLOT_MAX
    for entry in range(len(rows)):
        row = row_at(work.rows, rows[entry])
        if kinds[entry] == NET and row.silo == silo_number:
            total += _claim(work, silo, row.node, narrow) + _claim(work, silo, row.stress_node, narrow)
    for number in range(silo.node_count):
        int64s(pending_of(work, number))[0] = 0
    return total
