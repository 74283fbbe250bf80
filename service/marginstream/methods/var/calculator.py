"""Margins batches under one VaR parameter set."""

from marginstream.methods.interface import NOT_KEPT, Batch, Margin
from marginstream.methods.var.method import Method

KEEP_FROM = 8


class VarCalculator:
    def __init__(self, method: Method) -> None:
        self._method = method

    def keep(self, silo: int, entry_count: int) -> int:
        return NOT_KEPT

    def release(self, slot: int) -> None:
        pass

    def margin(self, batch: Batch) -> list[Margin]:
        return [self._method.margin(silo, batch.whole(index)) for index, silo in enumerate(batch.silos.tolist())]
