"""Which trades an account's snapshot cannot hold, though they are stamped before it. It depends on order of arrival."""

from collections import Counter

from tests.reference.positions import lots_of, time_of


class LateTrades:
    """Positions go by (instrument, net or long or short)."""

    def __init__(self, window=None):
        self._window = window
        # Each snapshot's time, and the positions in which it differed from what was known before it.
        self._snapshots = []
        self._unaccounted = Counter()

    @property
    def missing(self):
        return {position for position, lots in self._unaccounted.items() if lots}

    def snapshot(self, time, before, after):
        """One that has come into force, with the account's positions on either side of it."""
        differed = {position for position in {*before, *after} if before.get(position, 0) != after.get(position, 0)}
        self._snapshots = [one for one in self._snapshots if not self._window or time - one[0] <= self._window]
        self._snapshots.append((time, differed))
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
