"""Measures the vectors that a portfolio needs, so that its slot in the incremental cache gets no more memory."""

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.schedule import BatchArrays, is_valid
from marginstream.methods.var.kernel.hs_groups import same_tail
from marginstream.methods.var.kernel.positions import NET, suits_int32
from marginstream.methods.var.kernel.records import HS_PARENT, NONE, Silo, Workspace
from marginstream.methods.var.kernel.vectors import vector_words
from marginstream.native.jit import brief_kernel
from marginstream.native.subroutines import subroutine

# A node is marked as having been reached without needing a vector, or as counted.
_REACHED, _COUNTED = 1, 2


@subroutine
def _count_path(silo: Silo, marks: NDArray[np.int64], number: int, is_int32: bool) -> int:
    """Returns the words that a node and those above it add to what has been counted."""
    total, child = 0, number
    while number > 0:
        node, mark = silo.nodes[number], marks[number]
        # An HS parent uses its only child's vector, unless their tails differ.
        needs_vector = node.kind != HS_PARENT or mark != 0 or not same_tail(node, silo.nodes[child])
        if needs_vector and mark != _COUNTED:
            total += vector_words(node, is_int32)
        marks[number] = _COUNTED if needs_vector else _REACHED
        if mark:
            break
        child, number = number, node.parent
    return total


@subroutine
def _words_needed(work: Workspace, batch: BatchArrays, index: int, marks: NDArray[np.int64]) -> int:
    silo, total, is_int32 = work.tables.silos[batch.silos[index]], 0, suits_int32(work.tables, batch, index)
    for number in range(len(silo.nodes)):
        marks[number] = 0
    for entry in range(batch.starts[index], batch.starts[index + 1]):
        row = work.tables.rows[batch.rows[entry]]
        if batch.kinds[entry] == NET and row.silo == batch.silos[index]:
            total += _count_path(silo, marks, row.node, is_int32) + _count_path(silo, marks, row.stress_node, is_int32)
    return total


@brief_kernel
def measure_vectors(work: Workspace, batch: BatchArrays, marks: NDArray[np.int64], words: NDArray[np.int64]) -> bool:
    """Sets `words` for each portfolio whose slot has no memory, and to NONE for the rest. A bad batch gives False."""
    if not is_valid(batch, len(work.tables.silos), len(work.slots), len(work.tables.rows)):
        return False
    for index in range(len(batch.slots)):
        lacks_memory = batch.slots[index] >= 0 and len(work.slots[batch.slots[index]].states) == 0
        words[index] = _words_needed(work, batch, index, marks) if lacks_memory else NONE
    return True
