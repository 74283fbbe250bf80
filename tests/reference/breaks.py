"""Finds one account's breaks, each as (position, the book's lots, the snapshot's lots)."""

from collections import Counter

from tests.reference.positions import lots_of, time_of


def _lots(changes):
    total = Counter()
    for change in changes:
        total.update(lots_of(change, lambda instrument: instrument))
    return total


def _traded_by(time, trades):
    """`trades` has each trade's revisions. Of each, the highest that is stamped no later than `time` counts."""
    made = ([one for one in revisions if time_of(one) <= time] for revisions in trades if time)
    return _lots(max(some, key=lambda one: one.get("revision", 0)) for some in made if some)


class Breaks:
    def __init__(self):
        self._snapshot = self._since = None
        self._found = {}

    def snapshot(self, snapshot, trades, is_first_load):
        """Takes a snapshot that comes into force."""
        before = self._snapshot and time_of(self._snapshot)
        book = _lots([self._snapshot] if before else [])
        book.update(_traded_by(time_of(snapshot), trades))
        book.subtract(_traded_by(before, trades))
        if before != time_of(snapshot):
            self._since, self._found = before, {}
        self._snapshot, said = snapshot, _lots([snapshot])
        if before is None and is_first_load and not any(book.values()):
            return []
        differing = [position for position in {*book, *said} if book[position] != said[position]]
        for position in differing:
            self._found[position] = self._found.get(position, (book[position],))[0], said[position]
        return [(position, *self._found[position]) for position in differing]

    def trade(self, trade, earlier):
        """`earlier` are the revisions of that trade that had come before this one."""
        if not self._found or (self._since and time_of(trade) <= self._since):
            return []
        moved = _traded_by(time_of(self._snapshot), [[*earlier, trade]])
        moved.subtract(_traded_by(time_of(self._snapshot), [earlier]))
        changed = [position for position in self._found if moved[position]]
        for position in changed:
            self._found[position] = self._found[position][0] + moved[position], self._found[position][1]
        return [(position, *self._found[position]) for position in changed]
