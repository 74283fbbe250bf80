"""Desks that started at different times, on real Kafka."""

from datetime import UTC, datetime, timedelta
from random import Random

from tests.desk.accounts import account, last_closing_set, marked
from tests.support.changes import price, snapshot, trade
from tests.support.desks import DeskThread
from tests.support.waiting import wait_until

QUESTIONS = (
    *(f"accounts?rank={rank}" for rank in ("shortfall", "use", "requirement")),
    *("accounts?start=17&limit=9", "accounts?flag=breaks", "accounts?standing=short&search=1", "breaks"),
    *(f"totals?by={by}" for by in ("silo", "firm", "house")),
)


def answers(desk):
    """A figure that a desk has worked out at its start bears that time, so times are left out."""
    found = [desk.ask(f"/v1/{question}") for question in QUESTIONS]
    for answer in found:
        answer["as_of"] = answer["as_of"]["current"], answer["as_of"]["offsets"]
        for one in answer.get("accounts", ()):
            del one["time"], one["valued_at"]
    return found


def test_a_desk_that_starts_late_gives_the_answers_of_one_that_ran_all_along(deployment, start_worker, tmp_path):
    def trade_and_quote(names, amount):
        now = datetime.now(UTC).isoformat()
        deployment.send(*(trade(now, "OIL", random.randint(1, 2), now, account=one, price=52_000) for one in names))
        deployment.quote(price("OIL", amount, now))

    def until_they_agree(owed, equity):
        def has_it_all():
            found = early.ask("/v1/account?firm=F&account=M0")["summary"]
            return (found["requirement"], found["equity"], answers(early)[0]["as_of"][0]) == (owed, equity, True)

        wait_until(has_it_all)
        wait_until(lambda: all(answers(one) == answers(early) for one in late), lambda: answers(late[0]))

    # A desk that starts before the worker has made `valuations` starts again later, and answers nothing meanwhile.
    start_worker(partitions=3).until_ready()
    random, early, late = Random(1), DeskThread(deployment), []
    folder, closed = last_closing_set(tmp_path / "set")
    deployment.publish(folder)
    opened = (closed - timedelta(hours=1)).isoformat()
    # Many accounts are alike, so their order rests on how ties are broken.
    for number in range(30):
        deployment.send(marked(f"M{number}", 1 + number % 3, 300_000, opened))
        deployment.send(*account(f"P{number}", {"OIL": 1, "JGB": number % 2}, 500_000))
    deployment.send(snapshot(100, {"OIL": 4, "WHAT": 1}, account="P3"))
    trade_and_quote([f"{kind}{number}" for kind in "MP" for number in range(20, 30)], 51_000)
    early.until_ready()
    until_they_agree(120_000, 250_000)

    late += [DeskThread(deployment, read_back=count).until_ready() for count in (0, 30)]
    until_they_agree(120_000, 250_000)
    assert [one["cause"] for one in late[0].ask("/v1/account?firm=F&account=P0")["results"]] == ["restore"]
    assert late[0].ask("/v1/accounts")["total"] == 60
    trade_and_quote([f"{kind}{number}" for kind in "MP" for number in range(15, 25)], 50_500)
    until_they_agree(120_000, 225_000)
