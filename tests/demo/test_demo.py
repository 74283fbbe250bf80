import re
from datetime import UTC, date, datetime
from types import SimpleNamespace

from msgspec.structs import replace
from rich.console import Console

from marginstream.demo.latest_results import LatestResults
from marginstream.demo.orders import OrderFlow
from marginstream.demo.parameter_sets import ParameterSets
from marginstream.demo.verification import (
    call_differences,
    decision_differences,
    desk_differences,
    result_differences,
    valuation_differences,
)
from marginstream.kafka.cluster import Cluster
from marginstream.messages import AccountId, MarginResult, Trade
from tests.support.commands import run


def test_the_demo_falls_and_checks_itself():
    done = run("demo", "--seconds", 2)
    assert int(re.search(r"All (\d+) last results equal a from-scratch calculation", done.stdout)[1]) > 100
    assert re.search(r"^Open the risk desk at http://127\.0\.0\.1:\d+/$", done.stdout, re.MULTILINE)
    assert 0 < int(re.search(r"all 100 last valuations, and all (\d+) margin calls", done.stdout)[1]) < 40
    # Trades differ from run to run, so these are only the counts that a few trades cannot bring to 0.
    last = done.stderr.splitlines()[-1]
    assert 49_000 < int(re.match(r"Nikkei 225 at ([\d,]+);", last)[1].replace(",", "")) < 51_000
    for what in ("at loss-cut", "open", "met"):
        assert 0 < int(re.search(rf"(\d+) {what}", last)[1]) < 40, last
    assert "Every order had one answer" in done.stdout
    orders = done.stderr.splitlines()[-2]
    for what in ("filled", "cancelled", "working", "order_size"):
        assert int(re.search(rf"(\d+) {what}", orders)[1]) > 0, orders


async def test_a_market_that_runs_for_days_dates_each_set_by_the_latest_close(tmp_path, monkeypatch):
    async def send(_, event):
        sent.append({found[1] for file in event.files if (found := re.search(r"_(\d{8})_", file.uri))})

    sent, day = [], date(2027, 3, 1)
    monkeypatch.setattr("marginstream.demo.parameter_sets.send_event", send)
    monkeypatch.setattr("marginstream.demo.parameter_sets.latest_close_in_tokyo", lambda: day)
    sets = ParameterSets(Cluster("unused", "margin."), tmp_path)
    for day in (date(2027, 3, 1), date(2027, 3, 1), date(2027, 3, 2)):  # noqa: B007
        await sets.publish_next()
    assert sent == [{"20270301"}, {"20270301"}, {"20270302"}]
    assert not list(sets.folder.glob("parameters/*20270301*"))


def test_the_check_finds_a_wrong_a_missing_a_stale_and_a_left_over_result():
    now = datetime.now(UTC)
    right = MarginResult("JSCC", "F", "A", "", "IDX", "JPY", "complete", 5, "v2", 1, "", "trade", None, 0, 0, now)
    latest = LatestResults()
    for streamed in (
        right,
        replace(right, silo="wrong", requirement=4),
        replace(right, silo="stale", parameters="v1"),
        replace(right, silo="left over"),
        replace(right, silo="flat", requirement=0),
    ):
        latest.add(streamed)
    expected = [replace(right, silo=silo) for silo in ("IDX", "wrong", "stale", "missing")]
    assert [line.split("|")[-1].split(":")[0] for line in result_differences(latest, expected, "v2")] == [
        "left over", "missing", "stale", "wrong",
    ]  # fmt: skip


def about(account, **fields):
    """Stands for a message, or a row of the desk, with the fields that the checks read."""
    name = AccountId("JSCC", "F", account)
    return SimpleNamespace(**name._asdict(), account_id=lambda: name, **fields)


def accounts_in(differences):
    return [line.split("|")[2] for line in differences]


def test_the_check_finds_wrong_missing_and_left_over_valuations_in_the_stream_and_on_the_desk():
    expected = [about(name, owed=10, equity=20) for name in ("right", "margin", "equity", "missing")]
    latest, listed = LatestResults(), []
    for name, owed, equity in (("right", 10, 20), ("margin", 9, 20), ("equity", 10, 21), ("left over", 1, 1)):
        latest.add_valuation(about(name, owed=owed, equity=equity, status="complete"))
        listed.append(about(name, requirement=owed, equity=equity))
    wrong = ["equity", "left over", "margin", "missing"]
    assert accounts_in(valuation_differences(latest, expected)) == wrong
    assert accounts_in(desk_differences(listed, expected)) == wrong
    latest.add_valuation(about("right", owed=10, equity=20, status="incomplete"))
    assert accounts_in(valuation_differences(latest, expected)) == [*wrong, "right"]


def test_the_check_finds_wrong_missing_and_left_over_calls():
    latest = LatestResults()
    streamed = (("right", 10, 6), ("amount", 9, 6), ("unpaid", 10, 10), ("left over", 1, 1))
    for name, amount, outstanding in streamed:
        latest.add_call(about(name, amount=amount, outstanding=outstanding, parameters="v1", business_date="20270301"))
    called = [about(name).account_id() for name in ("right", "amount", "unpaid", "missing")]
    expected = {"v1": dict.fromkeys(called, 10), "v2": dict.fromkeys(called, 9)}
    differences = call_differences(latest, expected, dict.fromkeys(called, 4))
    assert accounts_in(differences) == ["amount", "left over", "missing", "unpaid"]


def test_the_terminal_shows_the_accounts_in_trouble_before_larger_ones():
    latest = LatestResults()
    for name, owed, standing in (
        ("small", 1, "ok"),
        ("large", 9, "ok"),
        ("warned", 3, "warning"),
        ("cut", 2, "loss_cut"),
    ):
        latest.add_valuation(about(name, owed=owed, equity=1, standing=standing, status="complete"))
    with (console := Console(width=120, color_system=None)).capture() as shown:
        console.print(latest.table_for_terminal("", "", rows=3))
    assert [line.split()[0] for line in shown.get().splitlines()[-3:]] == ["cut", "warned", "large"]


def test_the_check_finds_a_missing_a_second_and_a_wrong_decision():
    orders = OrderFlow(SimpleNamespace(fitted=lambda trade: trade), speed=1)
    wanted = Trade(id="T", time=datetime.now(UTC), firm="F", account="A", instrument="N", quantity=1)
    twice, never = *orders.ask(wanted), *orders.ask(wanted)
    for _ in range(2):
        orders.hear(about("A", id=twice.id, reason=None))

    def last(name, **fields):
        return about(name, **{"id": f"{twice.id}-{name}-last", "reason": None, "reserved": 5, "available": 7} | fields)

    for heard in (last("right"), last("reserved", reserved=4), last("refused", reason="margin")):
        orders.hear(heard)
    unanswered, again, *wrong = decision_differences(orders, map(last, ("right", "reserved", "refused", "missing")))
    assert never.id in unanswered
    assert "answered already" in again
    assert accounts_in(wrong) == ["reserved", "refused", "missing"]
