"""One account as the reference sees it, a change at a time."""

from collections import Counter

from tests.reference.late_trades import LateTrades
from tests.reference.positions import final_positions, rank, time_of


def _judged(*changes):
    (account,) = final_positions(changes).values()
    return account


class Keeper:
    """The reference works on whole histories. Trades do not affect each other, so it is asked about one at a time."""

    def __init__(self):
        self.history = []
        self.positions = Counter()
        self._snapshot = None
        # The snapshot without its positions, if there is one.
        self._cutoff = ()
        self._revisions = {}
        # What each trade adds to the snapshot, of those that it does not cover.
        self._added = {}
        self._orphans = set()
        # By trade id: the time of a snapshot, and the revision, that would make up for the rejection.
        self._rejected = {}
        # By trade id and revision: the earliest stamp of the sides of a conflict.
        self._disputed = {}
        self._late = LateTrades()

    @property
    def in_doubt(self):
        return bool(self._orphans or self._rejected or self._late.missing) or any(
            map(self._is_built_on, self._disputed.items())
        )

    def _is_built_on(self, dispute):
        """Whether the snapshot may hold a disputed revision, and a later one adds its difference from it."""
        (trade_id, revision), stamp = dispute
        if not self._snapshot or stamp > time_of(self._snapshot):
            return False
        later = [one for one in self._revisions[trade_id] if one.get("revision", 0) > revision]
        return bool(later) and min(map(time_of, later)) > time_of(self._snapshot)

    def take(self, change):
        """The reason for which it must be rejected, if it must."""
        if change["type"] == "snapshot":
            return self._take_snapshot(change)
        trade_id, revision = change["id"], change.get("revision", 0)
        if not isinstance(change["quantity"], int):
            return self._reject(change, revision, "invalid")
        revisions = (*self._revisions.get(trade_id, ()), change)
        judged = _judged(*self._cutoff, *revisions)
        if judged.conflicts:
            sides = [one for one in revisions if one.get("revision", 0) == revision]
            stamp = min(map(time_of, sides))
            self._disputed[trade_id, revision] = min(stamp, self._disputed.get((trade_id, revision), stamp))
            return self._reject(max(sides, key=time_of), revision + 1, "conflict")
        self.history.append(change)
        if self._snapshot:
            self._late.trade(time_of(self._snapshot), revisions[:-1], change)
        self._revisions[trade_id] = revisions
        self._count(trade_id, judged)
        if trade_id in self._rejected and revision >= self._rejected[trade_id][1]:
            del self._rejected[trade_id]
        return None

    def agrees_with_its_whole_history(self):
        whole = {code: lots.net for code, lots in _judged(*self.history).positions.items()}
        return whole == {code: net for code, net in self.positions.items() if net}

    def _take_snapshot(self, change):
        if self._snapshot and rank(change) <= rank(self._snapshot):
            return "conflict" if _judged(self._snapshot, change).conflicts else None
        self.history.append(change)
        before = self.positions
        self._snapshot, self._cutoff = change, ({**change, "positions": []},)
        self.positions = Counter({code: lots.net for code, lots in _judged(change).positions.items()})
        cutoff, uncovered, self._added, self._orphans = time_of(change), self._added, {}, set()
        for trade_id in uncovered:
            if max(map(time_of, self._revisions[trade_id])) > cutoff:
                self._count(trade_id, _judged(*self._cutoff, *self._revisions[trade_id]))
        self._late.snapshot(
            cutoff, *({(code, "net"): net for code, net in one.items()} for one in (before, self.positions))
        )
        self._rejected = {trade_id: needs for trade_id, needs in self._rejected.items() if needs[0] > cutoff}
        return None

    def _count(self, trade_id, judged):
        self.positions.subtract(self._added.get(trade_id, {}))
        self._added[trade_id] = {code: lots.net for code, lots in judged.positions.items()}
        self.positions.update(self._added[trade_id])
        self._orphans.discard(trade_id)
        self._orphans |= judged.orphans

    def _reject(self, change, revision, reason):
        needs = (time_of(change), revision)
        self._rejected[change["id"]] = tuple(map(max, needs, self._rejected.get(change["id"], needs)))
        return reason
