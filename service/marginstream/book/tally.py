"""Counts accounts by their labels, so that a gauge need not walk them all."""

from collections import Counter


class Tally:
    """An account that has no label takes no memory."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._labels: dict[int, tuple[str, ...]] = {}

    def label(self, number: int, labels: tuple[str, ...]) -> None:
        """Replaces the labels of the account with this number."""
        if before := self._labels.pop(number, ()):
            self.counts.subtract(before)
        if labels:
            self._labels[number] = labels
            self.counts.update(labels)
