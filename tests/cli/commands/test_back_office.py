"""The book against the back office, on real Kafka. N1 costs 1,000 a lot and N2 100, in IDX; J1 costs 70, in JGB."""

import csv
import json
from datetime import UTC, datetime, timedelta

import pytest

from marginstream.kafka.partitioner import partition_of
from tests.support.changes import key_of, snapshot, stamp, trade
from tests.support.hand_market import HEADER_NAMES, RESULT_NAMES, crlf
from tests.support.in_process import command
from tests.support.waiting import wait_until

CUTOFF = "--as-of", stamp(100)
N2 = {"product": "N2", "type": "FUT", "period": "202703"}


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text(crlf(lines), "utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def run(deployment):
    return lambda *arguments, status=0: command(*arguments, *deployment.flags, status=status)


def held(export):
    records = csv.DictReader(export.splitlines()[2:])
    return [(one["AccountID"], one["ProductCode"], int(one["NetPosition"])) for one in records]


def test_trades_are_sent_exported_and_reconciled(deployment, serve, run, write, market, tmp_path, monkeypatch):
    assert "holds no account of JSCC" in run("export", "positions", status=1).err
    worker = serve(partitions=2)
    titles = "id,firm,account,time,instrument,product,type,period,side,quantity"
    rows = [
        f"T1,F,A,{stamp(10)},N1,,,,buy,3",
        f"T2,F,A,{stamp(20)},,N1,FUT,202703,sell,1",
        f"T3,F,B,{stamp(30)},J1,,,,S,2",
    ]
    assert "line 5, quantity" in run("publish", "trades", write("t.csv", titles, *rows, rows[0] + "x"), status=1).err
    assert "trades`" in run("publish", "positions", tmp_path / "t.csv", status=2).err
    for _ in range(2):
        run("publish", "trades", write("t.csv", titles, *rows))
    deployment.send(trade("flat", "N2", 1, account="C"), trade("again", "N2", -1, account="C"))
    deployment.send(trade("other", "N2", 1, firm="G", account="G1"), trade("ours", "N2", 1, account="D"))
    run("export", "positions", "--firm", "F", "-o", tmp_path / "p.csv")
    assert held((tmp_path / "p.csv").read_text()) == [("A", "N1", 2), ("B", "J1", -2), ("D", "N2", 1)]
    margins = csv.DictReader(command("calc", tmp_path / "p.csv", "-p", market).out.splitlines()[2:])
    assert [int(one["MarginRequirement"]) for one in margins] == [2000, 140, 100]

    ends = [("A", "IDX", 2000), ("B", "JGB", 140), ("D", "IDX", 100)]
    day_end = max(deployment.until_result(name, silo, requirement=amount)["time"] for name, silo, amount in ends)
    deployment.send(trade("night", "N1", 5, 200))
    deployment.until_result(requirement=7000)
    assert held(run("export", "positions").out) == [("A", "N1", 7), ("B", "J1", -2), ("D", "N2", 1), ("G1", "N2", 1)]
    assert held(run("export", "positions", *CUTOFF).out)[0] == ("A", "N1", 2)

    def reconcile(rows, *arguments, status=3, day="2026-06-01"):
        lines = [f",JPY,,,,memo,F,{name},,,,,{silo},{due},0,{due},{due},0,{due},0" for name, silo, due in rows]
        file = write("r.csv", HEADER_NAMES, f",,,{day},EOD,,", RESULT_NAMES, *lines)
        return run("reconcile", "--published", file, *arguments, status=status)

    assert "rows that agree: 3" in reconcile(ends, "--at", day_end, status=0).err
    assert "rows that agree: 3" in command("reconcile", tmp_path / "p.csv", tmp_path / "r.csv", "-p", market).err
    done = reconcile([*ends[:2], ("X", "IDX", 9)])
    assert "so they were not compared: G" in done.err
    assert "F,A,,IDX,MarginRequirement,2000,7000,5000" in done.out
    assert "F,D,,IDX,MarginRequirement,,100,,,not in JSCC's file" in done.out
    assert "F,X,,IDX,MarginRequirement,9,,,,only in JSCC's file" in done.out
    assert "our result is of 2026-06-01, not 2026-06-02" in reconcile(ends, "--at", day_end, day="2026-06-02").out

    deployment.send(trade("bad", "N1", "two", account="B"), snapshot(150, {"N2": 4}, account="D"))
    deployment.until_result("B", "JGB", status="incomplete")
    assert 'F,B,,JGB,MarginRequirement,140,,,,"we have no figure: trade bad was rejected' in reconcile(ends).out
    doubts = run("export", "positions", *CUTOFF, status=3).err
    assert "account B: trade" in doubts
    assert "account D: it has had a later snapshot" in doubts

    worker.stop()
    deployment.send(trade("waiting", "N2", 1, firm="G", account="G1"))
    monkeypatch.setattr("marginstream.admin.live_books.CATCH_UP_TIMEOUT_S", 0)
    assert "the workers are behind" in run("export", "positions", "--firm", "G", status=3).err
    file = write("g.csv", "firm,account,instrument,net", "G,G1,N2,1")
    assert "the workers are behind" in run("publish", "positions", file, *CUTOFF, "--dry-run", status=3).err
    assert "nothing was sent" in run("publish", "positions", file, *CUTOFF, "--whole-book", status=1).err


def test_a_file_is_tried_and_then_replaces_the_whole_book(deployment, serve, run, write):
    def publish(rows, *arguments, status=0):
        file = write("p.csv", "firm,account,customer,instrument,net", *rows)
        return run("publish", "positions", file, *CUTOFF, *arguments, status=status)

    assert "F,A,,,,,,,new to the book" in publish(["F,A,,N1,1"], "--dry-run", "--whole-book").out
    assert not [name for name in deployment.admin.list_topics(timeout=30).topics if name.startswith(deployment.prefix)]
    serve(partitions=2)
    small = [f"F,S{number},,N2,1" for number in range(6)]
    deployment.send(
        *(snapshot(0, {"N2": 1}, account=f"S{number}") for number in range(6)),
        snapshot(0, [{"instrument": N2, "net": 3}]),
        trade("night", "N1", 5, 200),
        snapshot(0, {"N1": 2}, account="GONE", account_type="hedger"),
        trade("night", "N1", 1, 200, account="GONE"),
        trade("night", "N1", 1, 200, account="NEW"),
        snapshot(150, {"N1": 1}, account="LATER"),
        snapshot(0, {"N1": 1}, account="O", customer="C1"),
        snapshot(0, {"N1": 1}, firm="G", account="G1"),
    )
    agreeing = [*small, "F,A,,N2,3", "F,O,C1,N1,1"]
    done = publish(agreeing, "--dry-run")
    assert "breaks: 0" in done.err
    assert "are left out: 1;" in done.err

    done = publish([*small, "F,A,,N2,7", "F,O,C1,N1,1", "F,LATER,,N1,9"], "--dry-run", "--whole-book", status=3)
    assert done.out.splitlines()[1:] == [
        "F,A,,N2,,3,7,4,",
        "F,GONE,,N1,,2,0,-2,left out of the file",
        'F,LATER,,,,,,,"would be ignored, since the account has a snapshot of 2025-01-06T00:02:30Z, revision 0"',
    ]
    assert "would flatten 7 of the 9 accounts" in publish(agreeing[6:], "--whole-book", status=1).err
    assert "without its customers" in publish([*agreeing[:-1], "F,O,,N1,1"], "--whole-book", status=1).err

    assert "are left out: 1;" in publish(agreeing).err
    assert "were flattened: 1 (F/GONE)" in publish(agreeing, "--whole-book").err
    deployment.until_result("GONE", requirement=1000, cause="snapshot")
    # These are the first 14, the file's 8 twice, and GONE. So the dry runs and the refused files sent nothing.
    wait_until(lambda: len(deployment.read("position-changes")) == 14 + 8 + 8 + 1)
    (flat,) = [one for one in deployment.read("position-changes") if one.get("positions") == []]
    assert (flat["account"], flat["account_type"]) == ("GONE", "hedger")
    assert "would be rejected as conflict" in publish(["F,A,,N2,4"], "--dry-run", status=3).out
    assert "so give --revision 1" in publish(agreeing[1:], "--whole-book", status=3).err

    deployment.send(snapshot(0, {"N1": 1}, account="MARKED", cash=5000))
    done = publish(agreeing[6:], "--whole-book", "--accept-flattening", "--revision", 1, status=3)
    assert "account MARKED is marked" in done.err
    expected = [("A", "N1", 5), ("A", "N2", 3), ("GONE", "N1", 1), ("LATER", "N1", 1), ("NEW", "N1", 1), ("O", "N1", 1)]
    assert held(run("export", "positions").out) == [*expected, ("G1", "N1", 1)]
    assert deployment.read("rejects") == []


def test_a_dry_run_agrees_with_the_workers_and_the_whole_book_ends_every_doubt(deployment, serve, run, write):
    serve(partitions=2)
    by_partition = {partition_of(key_of(snapshot(0, {}, account=name)), 2): name for name in "ABCDEFGH"}
    old, new = by_partition.values()
    deployment.send(snapshot(0, {"N1": 1}, account=old))
    deployment.until_result(old, requirement=1000)
    tomorrow = trade("T", "N1", 1, account=old) | {"time": (datetime.now(UTC) + timedelta(1)).isoformat()}
    done = run("publish", "positions", write("t.jsonl", json.dumps(tomorrow)), "--dry-run", status=3)
    assert "would be rejected as invalid" in done.out

    # The first load had no account of the other partition, but this file is no first load there either.
    file = write("p.csv", "firm,account,instrument,net", f"F,{old},N1,1", f"F,{new},N1,4")
    assert f"F,{new},,N1,,0,4,4," in run("publish", "positions", file, *CUTOFF, "--dry-run", status=3).out
    run("publish", "positions", file, *CUTOFF)
    (found,) = wait_until(lambda: deployment.read("breaks"))
    assert (found["account"], found["difference"]) == (new, 4)

    # A back office that lists only open positions names neither of these flat accounts.
    deployment.send(snapshot(100, {}, account="FLAT"), trade("bad", "N1", "two", 150, account="UNSURE"))
    assert "account UNSURE" in run("export", "positions", status=3).err
    assert "empty snapshot: 1" in run("publish", "positions", file, "--as-of", stamp(200), "--whole-book").err
    run("export", "positions")
    deployment.send(b"no account")
    assert "account FLAT: a change that named no account" in run("export", "positions", status=3).err
    run("publish", "positions", file, "--as-of", datetime.now(UTC).isoformat(), "--whole-book")
    run("export", "positions")
