"""Searches for the fewest lots whose closing brings an account's headroom up to a target.

Margin is nearly convex in the lots that are closed, but has kinks: once a hedge is exact, closing either leg alone
raises it. So the search moves along straight lines that change several positions at once, as well as one at a time.
"""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from itertools import combinations, count

from marginstream.analysis.closing import Closed, Closing
from marginstream.messages import Amount
from marginstream.methods.holding import Key

# The search is limited by `Closing.work`, so that an account gets the same plan on any machine.
_WORK_MAX = 20_000
_WORK_PER_POSITION = 30
# Trials of very large amounts may need exact fractions, which take far longer than their count of work suggests.
_CPU_SECONDS_MAX = 10
# With more work than this to try a lot of every position exactly, rough figures say which to close.
_RANKING_WORK_MAX = 5000
# The limits are checked after each batch of about this much work.
_BATCH_WORK = 100
_REMEMBERED_TRADES_MAX = 64
_GRID_POINTS = 4
_SHORTLIST_LENGTH = 400
_TURNS_PER_RANKING = 5
# A step of the greedy search may be this much less rewarding, for each lot, than the best shorter one.
_RATE_KEPT = 0.8
# Changes of less than one lot in this many of the plan are not pursued.
_NEGLIGIBLE = 1000
_ADDED_MAX = 12
_PAIRED_MAX = 6

# Gives the lots that are closed at each whole distance along a path.
Path = Callable[[int], Closed]


class _OutOfWork(Exception):
    pass


class PlanSearch:
    """The account as it is must be below the target, and closing everything must reach it."""

    def __init__(self, closing: Closing, target: Amount) -> None:
        self._closing, self._target, self._everything = closing, target, closing.everything
        self._work_max = closing.work + _WORK_MAX + _WORK_PER_POSITION * len(self._everything)
        self._started = time.thread_time()
        self._headrooms: dict[frozenset[tuple[Key, int]], Amount] = {}
        # The second start closes the same share of every position, which keeps every hedge.
        starts = [self._greedy(), self._first_along(*self._line({}, self._everything))]
        self.best, other = sorted(starts, key=self._rank)
        # Whether every position of `best` has been tried one lot smaller, and none then reached the target.
        self.is_minimal = False
        with suppress(_OutOfWork):
            self._trim_in_bulk()
            for start in (self.best, other):
                self._keep_if_better(self._trimmed(start))
            # From here on the plan has no lot to spare, and a better one is worth less waiting for.
            self._work_max = min(self._work_max, closing.work + self._work_max // 4)
            while self._exchange():
                pass

    def _greedy(self) -> Closed:
        """Closes the lots that gain most, for as long as any does, and then a share of all that is left."""
        closed: Closed = {}
        shortlist: list[Key] = []
        for turn in count():
            (now,) = self._headrooms_of([closed])
            try:
                # In a large account, most turns look only at the positions that did best when all were last ranked.
                is_whole = not shortlist or turn % _TURNS_PER_RANKING == 0
                gaining = self._best_to_close(closed, self._everything if is_whole else shortlist, only_gaining=True)
            except _OutOfWork:
                break
            if is_whole and len(self._everything) > 2 * _SHORTLIST_LENGTH:
                shortlist = gaining[:_SHORTLIST_LENGTH]
            path, length = self._in_turn(closed, gaining, self._everything)
            sizes = [length >> halvings for halvings in range(length.bit_length())]
            reached = dict(zip(sizes, self._headrooms_of([path(size) for size in sizes]), strict=True))
            rates = {size: float(headroom - now) / size for size, headroom in reached.items() if headroom > now}
            if not rates and is_whole:
                break
            if not rates:
                shortlist = []
                continue
            # The steps grow bolder as the work is used up, so that a large account gets to the target in time.
            kept = _RATE_KEPT * min(1, 3 - 4 * self._share_used())
            size = max(size for size, rate in rates.items() if rate >= kept * max(rates.values()))
            if reached[size] >= self._target:
                return self._first_along(path, size)
            closed = path(size)
        return self._first_along(*self._line(closed, self._everything))

    def _trim_in_bulk(self) -> None:
        """Takes back the lots that gain least, of many positions at once, since a trial of a large plan is dear."""
        while len(closed := self.best) > _REMEMBERED_TRADES_MAX:
            rough = self._ranks_roughly(closed)
            ranked = sorted(self._each_lot(closed, list(closed), -1, rough), key=lambda pair: pair[1])
            self.best = self._first_along(*self._in_turn({}, [key for key, _ in ranked], closed))
            if sum(self.best.values()) >= sum(closed.values()) - sum(closed.values()) // _NEGLIGIBLE:
                return

    def _exchange(self) -> bool:
        """Closes more of some positions, to see if less of the others will then do. Returns whether to try again."""
        start = self.best
        bar = sum(start.values()) - sum(start.values()) // _NEGLIGIBLE
        for more in self._additions(start):
            self._check_work()
            if self._reaches(grown := {**start, **more}) and self._keep_if_better(self._trimmed(grown, last=more)):
                self._keep_if_better(self._trimmed(self._onward(start, self.best)))
                return sum(self.best.values()) <= bar
        return False

    def _additions(self, closed: Closed) -> Iterator[Closed]:
        """Yields larger sizes for one position, for two, and for a whole silo, the largest first."""
        keys = self._best_to_close(closed, self._everything, only_gaining=False)
        # A hedge gains least alone, so the pairs come from both ends of the list.
        ends = dict.fromkeys(keys[: _PAIRED_MAX // 2] + keys[-_PAIRED_MAX // 2 :])
        groups = [*([key] for key in keys[:_ADDED_MAX]), *combinations(ends, 2), *self._silos(keys)]
        size = 1 << 2 * (sum(closed.values()).bit_length() // 2)
        while size > sum(closed.values()) // _NEGLIGIBLE:
            for group in groups:
                path, length = self._line(closed, {key: self._everything[key] for key in group})
                grown = path(min(size, length))
                yield {key: grown[key] for key in group if key in grown}
            size = size // 4 if size > 4 else size - 1

    def _trimmed(self, closed: Closed, last: Collection[Key] = ()) -> Closed:
        """Takes lots back until no position can spare one. Those in `last` wait until the others have had a turn."""
        while True:
            start = closed
            for key in self._spare(closed, [key for key in closed if key not in last]):
                closed = self._shrunk(closed, [key])
                if not self.is_minimal:
                    # The work may run out before the rest have been tried.
                    self.best = closed
            others = [key for key in closed if key not in last]
            pairs = combinations(others, 2) if len(others) <= _PAIRED_MAX else ()
            for group in (*self._silos(others), *pairs):
                closed = self._shrunk(closed, group)
            if closed == start and not last:
                return closed
            closed, last = closed if last else self._onward(start, closed), ()

    def _spare(self, closed: Closed, keys: Sequence[Key]) -> Iterator[Key]:
        """Yields the positions that could be one lot smaller, starting with the lot that gains least."""
        ranked = sorted((headroom, key) for key, headroom in self._each_lot(closed, keys, -1))
        yield from (key for headroom, key in reversed(ranked) if headroom >= self._target)

    def _shrunk(self, closed: Closed, keys: Sequence[Key]) -> Closed:
        """Takes back as much of these positions as it can, in proportion."""
        self._check_work()
        path, length = self._line(closed, dict.fromkeys(keys, 0))
        if self._reaches(path(length)):
            return path(length)
        return self._first_along(lambda back: path(length - back), length) if self._reaches(path(1)) else closed

    def _onward(self, start: Closed, closed: Closed) -> Closed:
        """Goes on in the direction from `start` to `closed`, in doubling strides, for as long as that closes less."""
        while True:
            self._check_work()
            doubled = {key: min(2 * lots - start.get(key, 0), self._everything[key]) for key, lots in closed.items()}
            further = {key: lots for key, lots in doubled.items() if lots > 0}
            if sum(further.values()) >= sum(closed.values()) or not self._reaches(further):
                return closed
            closed = further

    def _best_to_close(self, closed: Closed, among: Collection[Key], *, only_gaining: bool) -> list[Key]:
        """Returns the positions that are still open, in order of what their next lot gains."""
        keys = [key for key in among if closed.get(key, 0) < self._everything[key]]
        rough = self._ranks_roughly(keys)
        (now,) = self._closing.headrooms([{}], closed, rough=rough)
        ranked = sorted(self._each_lot(closed, keys, 1, rough=rough), key=lambda pair: -pair[1])
        return [key for key, headroom in ranked if headroom > now or not only_gaining]

    def _ranks_roughly(self, keys: Collection[Key]) -> bool:
        return len(keys) * (self._closing.work_per_trial - 1) > _RANKING_WORK_MAX

    def _each_lot(
        self, closed: Closed, keys: Sequence[Key], lots: int, rough: bool = False
    ) -> Iterator[tuple[Key, Amount]]:
        """Yields each position with the headroom if that many more of its lots were closed."""
        size = max(1, _BATCH_WORK // (1 if rough else self._closing.work_per_trial))
        for start in range(0, len(keys), size):
            self._check_work()
            batch = keys[start : start + size]
            yield from zip(
                batch, self._closing.headrooms([{key: lots} for key in batch], closed, rough=rough), strict=True
            )

    def _first_along(self, path: Path, length: int) -> Closed:
        """Returns a point that reaches the target while the one before it does not. The path's end must reach it."""
        low, high = 0, length
        while high - low > 1:
            sizes = range(low, high, -((low - high) // _GRID_POINTS))[1:]
            for size, headroom in zip(sizes, self._headrooms_of([path(size) for size in sizes]), strict=True):
                if headroom >= self._target:
                    high = size
                    break
                low = size
        return path(high)

    def _line(self, start: Closed, end: Closed) -> tuple[Path, int]:
        """Returns the straight path on which the positions in `end` go to those sizes, and its length."""
        moves = {key: lots - start.get(key, 0) for key, lots in end.items()}
        length = max([1, *map(abs, moves.values())])

        def path(size: int) -> Closed:
            moved = {key: start.get(key, 0) + (2 * move * size + length) // (2 * length) for key, move in moves.items()}
            return {key: lots for key, lots in {**start, **moved}.items() if lots}

        return path, length

    def _in_turn(self, start: Closed, keys: Sequence[Key], end: Closed) -> tuple[Path, int]:
        """Returns the path on which these positions go to their sizes in `end`, one after another, and its length."""

        def path(size: int) -> Closed:
            closed = dict(start)
            for key in keys:
                if not size:
                    break
                lots = min(size, end[key] - closed.get(key, 0))
                closed[key], size = closed.get(key, 0) + lots, size - lots
            return closed

        return path, sum(end[key] - start.get(key, 0) for key in keys)

    def _silos(self, keys: Sequence[Key]) -> list[list[Key]]:
        return [list(own) for own in self._closing.by_silo(dict.fromkeys(keys, 1)).values() if len(own) > 1]

    def _keep_if_better(self, trimmed: Closed) -> bool:
        is_better = self._rank(trimmed) < self._rank(self.best)
        if is_better or not self.is_minimal:
            self.best, self.is_minimal = trimmed, True
        return is_better

    def _rank(self, closed: Closed) -> tuple[int, int, Amount]:
        """Fewer lots are better, then fewer orders, and then the plan that goes least beyond the target."""
        return sum(closed.values()), len(closed), self._headrooms_of([closed])[0]

    def _reaches(self, closed: Closed) -> bool:
        return self._headrooms_of([closed])[0] >= self._target

    def _headrooms_of(self, choices: Sequence[Closed]) -> list[Amount]:
        if any(len(choice) > _REMEMBERED_TRADES_MAX for choice in choices):
            return self._closing.headrooms(choices)
        names = [frozenset(choice.items()) for choice in choices]
        if new := {name: choice for name, choice in zip(names, choices, strict=True) if name not in self._headrooms}:
            self._headrooms.update(zip(new, self._closing.headrooms(list(new.values())), strict=True))
        return [self._headrooms[name] for name in names]

    def _share_used(self) -> float:
        return max(self._closing.work / self._work_max, (time.thread_time() - self._started) / _CPU_SECONDS_MAX)

    def _check_work(self) -> None:
        if self._share_used() > 1:
            raise _OutOfWork
