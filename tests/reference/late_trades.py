"""Finds the trades that a snapshot cannot include, though stamped before it. That depends on the order of arrival."""

from collections import Counter

from tests.reference.positions import lots_of, time_of


class LateTrades:
    """Positions are keyed by (instrument, net or long or short)."""

    def __init__(self, window=None):
        self._window = window
        # Each snapshot's time, and the positions in which it differed from what was known before it.
        self._snapshots = []
        self._unaccounted = Counter()
        # By how much the snapshots after the first differed, and the late trades that have been set against that.
        self._differences, self._claimed = {}, Counter()

    @property
    def missing(self):
        lots = self._unaccounted.copy()
        for position, claimed in self._claimed.items():
            lots[position] += claimed - sorted((0, claimed, self._differences[position]))[1]
        return {position for position in lots if lots[position]}

    def snapshot(self, time, before, after):
        """Records a snapshot that has come into force, with the account's positions on either side of it."""
        differed = {position for position in {*before, *after} if before.get(position, 0) != after.get(position, 0)}
        is_first = not self._snapshots
        self._snapshots = [one for one in self._snapshots if not self._window or time - one[0] <= self._window]
        recent = {position for _, positions in self._snapshots for position in positions}
        self._differences = {one: lots - self._claimed[one] for one, lots in self._differences.items() if one in recent}
        for one in () if is_first else differed:
            self._differences[one] = self._differences.get(one, 0) + after.get(one, 0) - before.get(one, 0)
        self._snapshots.append((time, differed))
        self._claimed.clear()
        self._unaccounted.clear()

    def trade(self, cutoff, earlier, trade):
        """`earlier` are the revisions of that trade that had come before this one."""
        held = sorted((one for one in earlier if time_of(one) <= cutoff), key=lambda one: one.get("revision", 0))[-1:]
        if time_of(trade) > cutoff or any(one.get("revision", 0) >= trade.get("revision", 0) for one in held):
            return
        for sign, one in ((1, trade), *((-1, one) for one in held)):
            for position, lots in lots_of(one, lambda instrument: instrument).items():
                if not any(time >= time_of(trade) and position in differed for time, differed in self._snapshots):
                    self._unaccounted[position] += sign * lots
                elif position in self._differences:
                    self._claimed[position] += sign * lots
