"""How waiting lines are folded, ordered and bounded."""

import re
from datetime import UTC, datetime

from marginstream.notify.backlog import Backlog
from marginstream.notify.wording import Kind, Line

NOW = datetime(2026, 12, 25, tzinfo=UTC)


def add(backlog, kind, subject, weight=0):
    backlog.add(Line(kind, subject, f"{subject}.", weight), NOW)


def lines(digest):
    return re.sub(r", 2026-\S+ \S+ \S+:", "", digest.body).splitlines()


def test_a_recovery_neither_hides_a_loss_cut_nor_is_missed_even_across_a_failed_send():
    backlog = Backlog()
    add(backlog, Kind.WARNING, "A"), add(backlog, Kind.LOSS_CUT, "A"), add(backlog, Kind.WARNING, "B")
    failed = backlog.take(8000)
    add(backlog, Kind.CLEARED, "A"), add(backlog, Kind.CLEARED, "B"), add(backlog, Kind.WARNING, "B")
    backlog.put_back(failed)
    assert lines(backlog.take(8000)) == ["Loss-cut A. Since then: Cleared A.", "Warning B."]
    assert not backlog


def test_a_storm_is_listed_with_the_worst_first_and_the_rest_is_counted():
    backlog = Backlog()
    add(backlog, Kind.RESOLVED, "feed")
    for number in range(30_000):
        add(backlog, Kind.WARNING if number % 100 else Kind.LOSS_CUT, number, weight=number)
    backlog.put_back(backlog.take(8000))
    first = backlog.take(8000)
    assert first.title == "Loss-cut (50), Warning (29,200)"
    assert lines(first)[:2] == ["Loss-cut 29900.", "Loss-cut 29800."]
    assert lines(first)[50:] == ["Still to follow: 751.", "Too many to list, so see the desk: Warning (29,200)."]
    later = [lines(backlog.take(8000)) for _ in range(16)]
    assert (later[5][0], later[-1], len(backlog)) == ("Warning 29999.", ["Resolved feed."], 0)


def test_a_small_receiver_gets_at_least_one_line_and_a_long_text_is_cut():
    backlog = Backlog()
    add(backlog, Kind.CALL, "x" * 5000), add(backlog, Kind.WARNING, "B")
    assert lines(backlog.take(100)) == [f"Margin call {'x' * 1200}…", "Still to follow: 1."]


def test_no_loss_cut_or_call_is_only_counted():
    backlog, kinds = Backlog(), (Kind.LOSS_CUT, Kind.OVERDUE, Kind.CALL, Kind.WARNING)
    for number in range(2400):
        add(backlog, kinds[number % 4], number, weight=number)
    digests = [backlog.take(8000) for _ in range(46)]
    listed = [one.worst.line.kind for digest in digests for one in digest.listed]
    assert listed == [kind for kind, count in zip(kinds, (600, 600, 600, 500), strict=True) for _ in range(count)]
    assert (digests[0].unlisted, len(backlog)) == ({Kind.WARNING: 100}, 0)
