"""Compiles the book's kernels, or loads them from numba's cache, so that no change has to wait for that."""

from marginstream.book.deduplication.segments import Segment
from marginstream.book.results.writer import compile_writer


def compile_kernels() -> None:
    Segment(0, 0).headers()
    compile_writer()
