"""Holds the lines that one receiver has not had yet, and makes digests of them."""

from collections import Counter
from collections.abc import Hashable
from datetime import datetime
from typing import NamedTuple

from marginstream.errors import printable
from marginstream.messages import Amount
from marginstream.notify.wording import RANKS, Kind, Line, local_time

# Past this many waiting lines of one kind, the least serious of them are only counted.
LINES_MAX = 500
# Someone must act on each of these, so none is ever only counted. There is at most one line for an account or a call.
_ALWAYS_LISTED = Kind.LOSS_CUT, Kind.OVERDUE, Kind.CALL
# Trimming seldom keeps it cheap, and leaves room for an account's next line to be folded with its last.
_LINES_BETWEEN_TRIMS = 40 * LINES_MAX
DIGEST_LINES_MAX = 50
TEXT_CHARACTERS_MAX = 1200
_TITLE_KINDS_MAX = 3


class Timed(NamedTuple):
    line: Line
    time: datetime

    @property
    def order(self) -> tuple[int, Amount]:
        return RANKS[self.line.kind], -self.line.weight

    def __str__(self) -> str:
        text = printable(self.line.text[: TEXT_CHARACTERS_MAX + 1])
        text = text if len(text) <= TEXT_CHARACTERS_MAX else f"{text[:TEXT_CHARACTERS_MAX]}…"
        return f"{self.line.kind.value}, {local_time(self.time)}: {text}"


class Folded(NamedTuple):
    """The worst and the latest of one subject's lines. A recovery then neither hides a loss-cut nor is missed."""

    worst: Timed
    latest: Timed

    def followed_by(self, later: "Folded") -> "Folded":
        is_as_bad = RANKS[later.worst.line.kind] <= RANKS[self.worst.line.kind]
        return later if is_as_bad else later._replace(worst=self.worst)

    def __str__(self) -> str:
        return str(self.worst) if self.latest is self.worst else f"{self.worst} Since then: {self.latest}"


class Digest(NamedTuple):
    listed: list[Folded]
    unlisted: Counter[Kind]
    # How many lines are left for later digests.
    left_count: int

    @property
    def kinds(self) -> Counter[Kind]:
        return Counter(one.worst.line.kind for one in self.listed) + self.unlisted

    @property
    def title(self) -> str:
        """It has none of a user's text, which therefore cannot reach a mail's header."""
        kinds = self.kinds
        return _counts(kinds, _TITLE_KINDS_MAX) + (" and more" if len(kinds) > _TITLE_KINDS_MAX else "")

    @property
    def body(self) -> str:
        lines = list(map(str, self.listed))
        if self.left_count:
            lines.append(f"Still to follow: {self.left_count:,}.")
        if self.unlisted:
            lines.append(f"Too many to list, so see the desk: {_counts(self.unlisted, len(Kind))}.")
        return "\n".join(lines)


class Backlog:
    def __init__(self) -> None:
        self._waiting: dict[Hashable, Folded] = {}
        self._unlisted = Counter[Kind]()
        self._trim_at = _LINES_BETWEEN_TRIMS

    def __len__(self) -> int:
        return len(self._waiting) + self._unlisted.total()

    def add(self, line: Line, time: datetime) -> None:
        timed = Timed(line, time)
        new, earlier = Folded(timed, timed), self._waiting.get(line.subject)
        self._waiting[line.subject] = new if earlier is None else earlier.followed_by(new)
        if len(self._waiting) > self._trim_at:
            self._trim()

    def take(self, characters_max: int) -> Digest:
        """Removes the worst lines, as many as fit and at least one."""
        self._trim()
        listed: list[Folded] = []
        for subject, folded in list(self._waiting.items())[:DIGEST_LINES_MAX]:
            characters_max -= len(str(folded)) + 1
            if listed and characters_max < 0:
                break
            listed.append(self._waiting.pop(subject))
        unlisted, self._unlisted = self._unlisted, Counter()
        return Digest(listed, unlisted, len(self._waiting))

    def put_back(self, digest: Digest) -> None:
        """Takes back a digest that could not be sent. Its lines are older than any that have come meanwhile."""
        later, self._waiting = self._waiting, {folded.worst.line.subject: folded for folded in digest.listed}
        for subject, folded in later.items():
            self._waiting[subject] = self._waiting[subject].followed_by(folded) if subject in self._waiting else folded
        self._unlisted += digest.unlisted

    def _trim(self) -> None:
        """Puts the worst first, and turns those past the limit into counts."""
        ordered = sorted(self._waiting.values(), key=lambda folded: folded.worst.order)
        self._waiting, kept = {}, Counter[Kind]()
        for folded in ordered:
            line = folded.worst.line
            if kept[line.kind] < LINES_MAX or line.kind in _ALWAYS_LISTED:
                self._waiting[line.subject] = folded
                kept[line.kind] += 1
            else:
                self._unlisted[line.kind] += 1
        self._trim_at = len(self._waiting) + _LINES_BETWEEN_TRIMS


def _counts(kinds: Counter[Kind], shown_max: int) -> str:
    return ", ".join(f"{kind.value} ({kinds[kind]:,})" for kind in sorted(kinds, key=RANKS.__getitem__)[:shown_max])
