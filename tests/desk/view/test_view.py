"""The view under compaction, half-read transactions and many accounts."""

from random import Random

import pytest

from marginstream.desk.api.accounts import Selection
from marginstream.desk.view import View, portfolios
from marginstream.desk.view.freshness import SAMPLE_AGE_MAX_S, EndOffsets
from marginstream.desk.view.summaries import SiloResult, summarise
from marginstream.desk.view.totals import GroupTotals
from marginstream.kafka.errors import FatalError
from marginstream.messages import AccountId
from marginstream.state.checkpoints import Checkpointer
from marginstream.state.records import HEARTBEAT, StateSummary
from tests.support.changes import collateral, trade
from tests.support.desks import Bench


@pytest.fixture
def bench(version, monkeypatch):
    monkeypatch.setattr(Checkpointer, "entries_max", 1)
    return Bench(version)


def lots(bench):
    return [held.quantity for held in bench.view.states[0].portfolio(0).positions]


def test_a_transaction_shows_only_once_all_of_it_is_read(bench):
    bench.send(trade("T-1", "N1", 1))
    (*checkpoint, entry), _ = bench.commit(trade("T-2", "N1", 1))
    assert any(key == b"a0" for key, _ in checkpoint)
    bench.deliver(checkpoint)
    assert lots(bench) == [1]
    bench.deliver([entry])
    assert lots(bench) == [2]


def test_a_changelog_entry_lost_to_compaction_stops_answers_until_a_fresh_live_end(bench):
    bench.send(trade("T-0", "N1", 1))
    unread = [record for n in range(1, 6) for record in bench.commit(trade(f"T-{n}", "N1", 1))[0]]
    last = {key: index for index, (key, _) in enumerate(unread)}
    bench.deliver([record for index, record in enumerate(unread) if last[record[0]] == index])
    freshness = bench.view.freshness
    freshness.advance(bench.clock)
    assert bench.view.not_ready_reason()
    for _ in range(2):
        freshness.add_sample(bench.clock + 1, EndOffsets({}, {}, [0], [StateSummary()]))
        bench.clock += 2 + SAMPLE_AGE_MAX_S
        freshness.advance(bench.clock)
    assert bench.view.not_ready_reason()
    bench.hear_from_kafka()
    assert (bench.view.not_ready_reason(), lots(bench)) == (None, [6])


def test_state_with_an_account_deleted_is_never_served(bench):
    for number in range(5):
        bench.send(trade("T", "N1", 1, account=str(number)))
    bench.state = [record for record in bench.state if record[0] != b"a0"]
    with pytest.raises(FatalError, match="deleted"):
        bench.restart_desk()
    assert bench.view.not_ready_reason()


def test_windows_join_up_to_the_whole_order_despite_ties(bench):
    random = Random(1)
    sizes = {f"{number:04}": random.randint(1, 9) for number in range(1100)}
    bench.send(*(trade("T", "N1", size, account=name) for name, size in sizes.items()))
    bench.send(*(collateral(0, 20_000, account=name) for name in sizes))
    for rank in ("use", "requirement"):
        windows = [bench.view.accounts.window(Selection(rank=rank), start, 97)[1] for start in range(0, 1200, 97)]
        found = [(row.id.account, bench.view.accounts.summary(row).requirement) for rows in windows for row in rows]
        assert sorted(found) == [(name, 1000 * size) for name, size in sizes.items()]
        assert [owed for _, owed in found] == sorted((1000 * size for size in sizes.values()), reverse=True)


def test_currencies_are_never_added_together():
    sums = GroupTotals()
    figures = [SiloResult("CME", "USD", "complete", 5), SiloResult("OSE", "JPY", "complete", 700)]
    for account in "AB":
        name = AccountId("H", "F", account)
        sums.add(name, figures, summarise(name, figures, None, None, None, None))
    assert [(one.currency, one.requirement) for one in sums.window("firm", 0, 10)[1]] == [("JPY", 1400), ("USD", 10)]


def test_a_wait_on_another_partition_makes_an_account_stale(bench):
    bench.send(trade("T-1", "N1", 1))
    view = View(2, clock=lambda: bench.clock)
    view.waiting_for = None
    for waiting in (0, 9, 9, 9):
        bench.clock += 4
        for partition in view.states:
            partition.take(HEARTBEAT, None)
        view.freshness.add_sample(bench.clock, EndOffsets({}, {}, [0, waiting], [StateSummary()] * 2))
        view.freshness.advance(bench.clock)
    row = bench.view.accounts.row(0)
    as_of = view.as_of(row)
    assert (row.partition, as_of.current) == (0, False)
    assert [notice.text for notice in as_of.notices] == ["changes have waited 8 s for a worker, on partition 1"]


def test_unread_results_do_not_count_against_the_states_retention():
    freshness = View(1, clock=lambda: 0).freshness
    freshness.read_offsets["state", 0] = 5
    for now, end in ((100, 5), (200, 6)):
        state = {("state", 0): end}
        freshness.add_sample(now, EndOffsets({**state, ("results", 0): 10**8}, state, [0], [StateSummary()]))
        freshness.advance(now)
    assert (freshness.state_caught_up_at, freshness.caught_up_at) == (100, 0)


def test_a_trade_prepares_an_account_again_once_for_each_question(bench, monkeypatch):
    made, prepare = [], portfolios.Prepared
    monkeypatch.setattr(portfolios, "Prepared", lambda *arguments: made.append(1) or prepare(*arguments))

    def requirement():
        return bench.view.states[0].prepared(0, bench.versions["JSCC"]).margin.totals[0].requirement

    bench.send(trade("T-1", "N1", 1))
    assert (len(made), requirement(), len(made)) == (0, 1000, 1)
    bench.send(trade("T-2", "N1", 1))
    assert (len(made), requirement(), len(made)) == (2, 2000, 2)
    for number in range(3, 6):
        bench.send(trade(f"T-{number}", "N1", 1))
    assert (len(made), requirement()) == (3, 5000)


def test_results_of_another_release_are_not_current_until_they_are_margined_again(bench, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("marginstream.state.saver.calculation_digest", lambda: "an earlier release")
        bench.send(trade("T-1", "N1", 1))
    as_of = bench.view.as_of()
    assert ([notice.kind for notice in as_of.notices], as_of.current) == (["remargining"], False)
    assert "another release" in as_of.notices[0].text
    bench.send()
    assert bench.view.as_of().current
