import re
from datetime import UTC, date, datetime

from msgspec.structs import replace

from marginstream.demo.latest_results import LatestResults
from marginstream.demo.market import Market
from marginstream.demo.verification import desk_differences, result_differences
from marginstream.desk.view.summaries import SiloResult, summarise
from marginstream.kafka.cluster import Cluster
from marginstream.messages import AccountId, MarginResult
from tests.support.commands import run


def test_the_demo_trades_and_checks_itself():
    done = run("demo", "--seconds", 2)
    assert int(re.search(r"All (\d+) last results equal a from-scratch calculation", done.stdout)[1]) > 100
    assert re.search(r"^Open the risk desk at http://127\.0\.0\.1:\d+/$", done.stdout, re.MULTILINE)
    short, near = map(int, re.search(r"for 100 accounts: (\d+) short, (\d+) near", done.stdout).groups())
    assert 0 < short < 40
    assert 0 < near < 50


async def test_a_market_that_runs_for_days_dates_each_set_on_the_day_that_it_is_sent(tmp_path, monkeypatch):
    async def send(_, event):
        sent.append({re.search(r"_(\d{8})_", file.uri)[1] for file in event.files})

    sent, today = [], date(2027, 3, 1)
    monkeypatch.setattr("marginstream.demo.market.send_event", send)
    monkeypatch.setattr("marginstream.demo.market.today_in_tokyo", lambda: today)
    market = Market(Cluster("unused", "margin."), tmp_path)
    for today in (date(2027, 3, 1), date(2027, 3, 1), date(2027, 3, 2)):  # noqa: B007
        await market.publish_parameters()
    assert sent == [{"20270301"}, {"20270301"}, {"20270302"}]
    assert not list(market.parameters.glob("*20270301*"))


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


def test_the_check_finds_a_wrong_a_missing_and_a_left_over_account_on_the_desk():
    now = datetime.now(UTC)
    one = MarginResult("JSCC", "F", "A", "", "IDX", "JPY", "complete", 5, "v2", 1, "", "trade", None, 0, 0, now)
    expected = [replace(one, account=name, silo=silo) for name in ("right", "wrong", "missing") for silo in "XY"]
    listed = [
        summarise(AccountId("JSCC", "F", name), [SiloResult("X", "JPY", "complete", total)], None, None, None, "v2")
        for name, total in (("right", 10), ("wrong", 5), ("left over", 1))
    ]
    assert [line.split("|")[2] for line in desk_differences(listed, expected)] == ["left over", "missing", "wrong"]
