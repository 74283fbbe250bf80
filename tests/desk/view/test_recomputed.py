"""A desk that has read no result or valuation must show what one that has read them all does."""

from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from marginstream.analysis import Prepared
from marginstream.desk.api.accounts import Selection
from marginstream.desk.view import account_table, history, packed, recomputed
from marginstream.desk.view.version_change import change_from_results
from marginstream.messages import AccountId
from tests.desk.accounts import account, marked
from tests.support.changes import close_account, expiry, order, snapshot, trade
from tests.support.desks import Bench
from tests.support.priced_market import MARCH, entry, load_priced_market

A = AccountId("JSCC", "F", "A")
SOME_TIME = datetime(2025, 1, 1, tzinfo=UTC)


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(recomputed, "POSITIONS_AT_START", 7)
    monkeypatch.setattr(packed, "UNPACKED_KEPT", 1)


def shown(bench):
    """Returns all that the desk shows, less when and why each message was made."""
    table, found = bench.view.accounts, []
    for row in table.window(Selection(), 0, 1000)[1]:
        summary, valuation = table.summary(row), row.figures.whole_valuation(row.id)
        results = [one for one in row.figures.whole_results(row.id) if one.requirement != 0]
        found.append(replace(summary, time=None, valued_at=None, parameters=summary.parameters if results else None))
        found += [replace(one, time=SOME_TIME, cause="", change_id=None, offset=0) for one in results]
        found.append(valuation and replace(valuation, time=SOME_TIME, offset=0, prices_time=None))
    return found, [table.totals(by, 0, 1000) for by in ("silo", "firm", "omnibus")]


def summary_of_a(bench):
    return bench.view.accounts.summary(bench.view.accounts.find(A))


def test_every_kind_of_account_gets_the_figures_that_its_worker_published(tmp_path):
    bench = Bench(load_priced_market(tmp_path, house_rules="loss_cut_at = 2\n[[house_rules.rule]]\nmultiplier = 1.25"))
    bench.send(*account("two silos", {"JUN": 3, "PUT": -2, "OIL": 1}, 9_000_000), *account("short", {"JGB": 1}, 5))
    bench.send(*account("omnibus", {"OIL": 2}, 10**6, customer="C"), *account("went flat", {"OIL": 1}))
    bench.send(trade("T", "OIL", -1, account="went flat"), *account("unpriced", {"OIL": 1, "WHAT": 2}, 100))
    bench.send(trade("T", "OIL", 1, account="orphan", revision=2), trade("T", "JUN", 1, account="CME", house="CME"))
    bench.send(*account("rejected", {"OIL": 1}), trade("T", "OIL", "two", account="rejected"))
    bench.send(marked("A", 10, 9_000_000), marked("cut", 10, 1_300_000), marked("cash", 0, 7), order("O", "OIL", 1))
    bench.send(snapshot(0, [entry("OIL", 1)], account="no entry price", cash=10**6))
    bench.send(snapshot(0, [entry("MAR", 2, 50_000), entry("JUN", 1, 49_000)], account="settled", cash=10**7))
    bench.send(snapshot(0, [], account="closed"), close_account(5, account="closed"))
    bench.expire(expiry(500, "202503", 51_000, MARCH))
    for _ in range(2):
        bench.quote(OIL=50_000)
    published = shown(bench)
    assert (summary_of_a(bench).requirement, summary_of_a(bench).equity) == (1_200_000, 8_000_000)

    bench.restart_desk(read_back=False)
    assert bench.view.as_of().current
    for ours, theirs in zip(shown(bench)[0], published[0], strict=True):
        assert ours == (replace(theirs, controls_offset=None) if hasattr(theirs, "controls_offset") else theirs)
    assert shown(bench)[1] == published[1]
    assert [one.cause for one in bench.view.accounts.find(A).figures.briefs()] == ["restore"]


def test_the_desk_keeps_its_own_valuation_up_to_date_until_a_worker_sends_one(priced):
    def moved_for_the_desk_alone(amount):
        delivered, bench.deliver = bench.deliver, lambda *_: None
        bench.quote(OIL=amount)
        bench.deliver, bench.clock = delivered, bench.clock + recomputed.LATER_INTERVAL_S
        bench.work_ahead()
        return summary_of_a(bench).equity

    bench = Bench(priced)
    bench.send(marked("A", 1, 1_000_000))
    bench.restart_desk(read_back=False)
    assert [moved_for_the_desk_alone(amount) for amount in (51_000, 52_000)] == [950_000, 1_000_000]
    bench.deliver(valuations=bench.valuations[-1:])
    assert moved_for_the_desk_alone(51_000) == 1_000_000


def test_nothing_is_worked_out_under_a_set_that_workers_have_left(priced, tmp_path):
    bench = Bench(priced)
    first = dict(bench.versions), dict(bench.marks)
    bench.send(*account("A", {"OIL": 1}, 10**6))
    bench.use(load_priced_market(tmp_path, date="20250107", house_rules="[[house_rules.rule]]\nmultiplier = 2"))
    second, (bench.versions, bench.marks) = (bench.versions, bench.marks), first
    bench.restart_desk(read_back=False)
    assert (summary_of_a(bench).standing, summary_of_a(bench).requirement) == ("unknown", None)
    bench.view.use(second[0])
    bench.view.house_marks, bench.clock = second[1], bench.clock + recomputed.LATER_INTERVAL_S
    bench.work_ahead()
    assert (summary_of_a(bench).standing, summary_of_a(bench).house_requirement) == ("ok", 240_000)


def test_a_silo_whose_earlier_result_was_not_read_is_not_taken_to_have_owed_nothing(priced, tmp_path):
    def restarted(unread):
        bench.restart_desk(read_back=False)
        bench.view.accounts.find(A).figures.forget_results()
        bench.view.recompute(results=True, valuations=False)
        bench.deliver(results=bench.results[unread:])
        bench.work_ahead()
        figures, version = bench.view.accounts.find(A).figures, bench.versions["JSCC"]
        margin = Prepared(version, bench.view.portfolio(bench.view.accounts.find(A))).margin
        change = change_from_results(figures.switches, margin, version.name, has_every_result=False)
        return [point.requirement for point in history.points(figures.history)], change and len(change.silos)

    bench = Bench(priced)
    bench.send(*account("A", {"JUN": 1}))
    bench.send(trade("T", "OIL", 1))
    bench.use(load_priced_market(tmp_path, date="20250107"))
    assert restarted(unread=0) == ([1_120_000, 1_120_000], 2)
    assert restarted(unread=1) == ([1_120_000], None)


def test_a_desk_with_many_accounts_still_to_rank_says_so(priced, monkeypatch):
    monkeypatch.setattr(account_table, "REFRESHED_FOR_A_QUERY_MAX", 2)
    bench = Bench(priced)
    bench.work_ahead()
    bench.send(*(trade("T", "OIL", 1, account=name) for name in "ABC"))
    assert [notice.kind for notice in bench.view.as_of().notices] == ["desk_behind"]
    assert bench.view.as_of(bench.view.accounts.find(A)).current
    bench.work_ahead()
    assert (bench.view.as_of().current, bench.view.accounts.window(Selection(), 0, 0)[0]) == (True, 3)
