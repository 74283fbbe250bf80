"""Compiles the book's kernels, or loads them from numba's cache, so that no change has to wait for that."""

import numpy as np

from marginstream.book.deduplication.segments import Segment
from marginstream.book.results.writer import compile_writer
from marginstream.book.valuation.exposures import Exposure, Exposures
from marginstream.book.valuation.mark_kernel import CONTRACT, MARK, QUOTE, UNDERLYING, mark_contracts


def compile_kernels() -> None:
    Segment(0, 0).headers()
    compile_writer()
    mark_contracts(*(np.zeros(0, kind) for kind in (UNDERLYING, np.bool_, CONTRACT, QUOTE, MARK)))
    exposures = Exposures()
    exposures.write(0, Exposure([0], [0], 0, 0, 0, 0, 0))
    exposures.revalue(np.zeros(1))
