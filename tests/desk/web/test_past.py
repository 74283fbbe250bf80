"""What an account owed at a past time, asked of a real desk process."""

import asyncio
from datetime import UTC, datetime
from urllib.parse import urlencode

import pytest

from marginstream.desk.api.past import PastQuery
from marginstream.desk.view.firms import EVERY_FIRM, Firms
from marginstream.desk.web import past
from marginstream.desk.web.refusals import Refused
from marginstream.kafka.cluster import Cluster
from marginstream.parameters import Loader
from tests.desk.accounts import account
from tests.support.changes import trade
from tests.support.desks import start_desk
from tests.support.markets import todays_market
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until


def test_the_past_comes_from_kafka_while_the_archive_lacks_it(deployment, start_worker, tmp_path):
    def owed_at(time, name="A"):
        return desk.ask(f"/v1/account-at?{urlencode({'firm': 'F', 'account': name, 'at': time.isoformat()})}")

    def once_owing(amount):
        wait_until(lambda: amount in [one["requirement"] for one in deployment.last_results().values()])
        return datetime.now(UTC)

    (tmp_path / "archive").mkdir()
    desk = start_desk(deployment, "--archive", tmp_path / "archive")
    start_worker(partitions=2).until_ready()
    deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(*account("A", {"N1": 3}, 10_000))
    before = once_owing(3_000)
    desk.until_ready()
    deployment.send(trade("T-1", "N1", 6))
    after = once_owing(9_000)
    for time, lots in ((before, 3), (after, 9)):
        found = owed_at(time)["account_at"]
        assert (found["verdict"], found["excess"]) == ("confirmed", 10_000 - 1_000 * lots)
        assert [one["net"] for one in found["positions"]] == [lots]
    assert "has no change of JSCC|F|a|" in owed_at(after, "a")["error"]
    assert "has not come yet" in owed_at(after.replace(year=2999))["error"]


def test_a_limited_user_is_shown_no_other_firms_account_or_rule(deployment, serve, tmp_path):
    def find(firm, firms):
        accounts = past.PastAccounts(cluster_of(deployment), lambda: Loader([], None, 0, 2))
        return asyncio.run(accounts.find(PastQuery(firm=firm, account="A", at=datetime.now(UTC)), firms))

    worker, only_f = serve(), Firms(frozenset("F"))
    deployment.send(trade("T-1", "N1", 1, firm="-"))
    wait_until(lambda: any(one["requirement"] for one in deployment.read("results")))
    assert find("-", EVERY_FIRM).positions[0].net == 1
    with pytest.raises(Refused, match="may not see"):
        find("-", only_f)

    # No worker is there to reject this set, so it is taken to have been in force.
    worker.stop()
    market = todays_market(tmp_path / "faulty")
    (market / "house-rules.toml").write_text("[house_rules]\nRIVAL = 2\n")
    deployment.publish(market)
    deployment.send(trade("T-2", "N1", 1))
    assert "RIVAL" in find("F", EVERY_FIRM).reasons[0]
    assert [reason.endswith(" cannot be loaded") for reason in find("F", only_f).reasons] == [True]


async def test_one_question_is_answered_at_a_time_and_only_for_so_long(monkeypatch):
    async def never(*_):
        asked.set()
        await asyncio.Event().wait()

    monkeypatch.setattr(past, "account_at", never)
    asked, accounts = asyncio.Event(), past.PastAccounts(Cluster("unused", "margin."), lambda: None)
    query = PastQuery(firm="F", account="A", at=datetime.now(UTC))
    first = asyncio.create_task(accounts.find(query, EVERY_FIRM))
    await asked.wait()
    with pytest.raises(Refused, match="another question"):
        await accounts.find(query, EVERY_FIRM)
    first.cancel()
    await asyncio.wait([first])
    monkeypatch.setattr(past, "TIME_LIMIT_S", 0.01)
    with pytest.raises(Refused, match="takes over"):
        await accounts.find(query, EVERY_FIRM)
