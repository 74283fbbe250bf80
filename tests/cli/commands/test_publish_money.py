"""Balances, transfers, prices and a close go from files to a worker. The contract is Fujitomi's published one."""

import json
import subprocess
from datetime import UTC, datetime

import pytest

from marginstream.local_kafka import free_port
from tests.support.commands import MARGINSTREAM
from tests.support.in_process import command
from tests.support.priced_market import RULES_FOR_WORKERS, write_priced_market
from tests.support.waiting import wait_until

AS_OF = "--as-of", "2025-01-06T15:45+09:00"
EVENING = "2025-01-06T18:00:00+09:00"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text.replace(" | ", "\n") + "\n", "utf-8")
        return tmp_path / name

    return write


def price_line(price, **fields):
    return json.dumps({"type": "price", "instrument": "OIL", "price": price, "time": EVENING, **fields})


def test_a_day_from_files(deployment, write, tmp_path):
    def publish(*arguments, status=0):
        return command("publish", *arguments, *deployment.flags, status=status)

    deployment.start_worker().until_ready()
    publish("parameters", write_priced_market(tmp_path / "market", house_rules=RULES_FOR_WORKERS))
    positions = write("p.csv", "firm,account,instrument,net,建値 | F,A,OIL,10,56000 | F,B,OIL,1,52000 | F,C,OIL,1,")
    balances = write("b.csv", "口座番号,現金,担保 | A,3000000, | C,,100000 | FLAT,▲500, | 合計,2999500,100000")
    done = publish("positions", positions, "--balances", balances, *AS_OF, status=3)
    assert "sent without a balance: firm F, account B" in done.err
    # The loss is 10 × 50 × 4,000, which leaves 1,000,000 against a margin of 1,200,000.
    deployment.until_last("valuations", "A", status="stale", equity=1_000_000)
    deployment.until_last("valuations", "FLAT", equity=-500)
    deployment.until_last("alerts", "C", collateral=100_000, requirement=120_000, direction="up")

    closed = publish("close", "--time", AS_OF[1], "--due", "2025-01-07T11:30+09:00")
    assert json.loads(closed.out)["business_date"] == "2025-01-06"
    deployment.until_last("calls", "A", amount=200_000, outstanding=200_000)

    transfers = write(
        "t.csv", f"id,firm,account,区分,金額,time | 1,F,A,入金,90000,{EVENING} | 2,F,A,出金,1000,{EVENING}"
    )
    publish("transfers", transfers)
    publish(
        "transfers", write("local.csv", transfers.read_text("utf-8").replace("+09:00", "")), "--utc-offset", "+09:00"
    )
    last = {"type": "transfer", "id": "3", "time": EVENING, "firm": "F", "account": "A", "cash": 1}
    publish("transfers", write("t.jsonl", json.dumps(last)))
    deployment.until_last("calls", "A", outstanding=110_999)

    # The morning's files again neither undo the transfers nor add to them.
    publish("positions", positions, "--balances", balances, *AS_OF, status=3)
    publish("transfers", transfers)
    publish("transfers", write("t.jsonl", json.dumps(last | {"id": "4"})))
    prices = write("q.csv", "product,type,period,last | CRUDF,FUT,202506,51900")
    publish("prices", prices, "--as-of", datetime.now(UTC).isoformat())
    deployment.until_last("valuations", "A", status="complete", cash=3_089_002, pnl=-2_050_000)

    publish("collateral", write("c.csv", "firm,account,collateral | F,C,900000"), "--as-of", EVENING)
    deployment.until_last("alerts", "C", collateral=900_000, requirement=120_000, direction="down")
    assert "B" not in {valuation["account"] for valuation in deployment.read("valuations")}
    assert deployment.read("rejects") == []


@pytest.mark.parametrize("end", ["closed", "stopped"])
def test_each_line_of_a_feed_goes_out_while_the_pipe_is_open(deployment, end):
    arguments = [*MARGINSTREAM, "publish", "prices", "-", *deployment.flags]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as feed:
        for count, lines in enumerate([[price_line(1)], [price_line("NaN"), price_line(2.5)]], 1):
            print(*lines, sep="\n", file=feed.stdin, flush=True)
            wait_until(lambda count=count: len(deployment.read("prices")) == count)
        feed.stdin.close() if end == "closed" else feed.terminate()
        said = feed.stderr.read()
    assert feed.returncode == 3, said
    assert "line 2: not sent" in said
    assert "prices did not exist" in said
    assert [price["price"] for price in deployment.read("prices")] == [1, 2.5]
    assert {record.key() for record in deployment.reader("prices").records} == {b"JSCC|OIL"}


TRANSFER = json.dumps({"type": "transfer", "id": "1", "time": EVENING, "firm": "F", "account": "A", "cash": 1})


@pytest.mark.parametrize(
    ("kind", "text", "flags", "status", "message"),
    [
        ("prices", "instrument,price | OIL,1", (), 2, "--as-of"),
        ("prices", f"instrument,price,time | OIL,1,{EVENING}", AS_OF, 2, "--as-of"),
        ("prices", f"{price_line(1)} | {price_line('x')}", (), 1, "line 2"),
        ("prices", "date,instrument,price | 2025-01-03,OIL,1", AS_OF, 1, "would make old prices look new"),
        ("transfers", "id,account,cash,time | 1,A,5,2025-01-06 18:00", ("--utc-offset", "9"), 2, "such as +09:00"),
        ("prices", price_line(1), ("--house", "CME"), 1, "line 1: the message is for JSCC, not CME"),
        ("transfers", f"{TRANSFER} | {TRANSFER.replace(': 1}', ': 2}')}", (), 1, "line 2: has the `id` of line 1"),
        ("transfers", TRANSFER.replace("2025", "2999"), (), 1, "line 1: `time` is more than five minutes"),
        ("transfers", "id,account,cash,time | 1,A,5,2025-01-06 18:00", (), 1, "offset from UTC"),
        ("collateral", "account,cash | A,1", AS_OF, 1, "use `publish positions --balances`"),
        ("collateral", "account,collateral | A,1", (*AS_OF, "--house", "CME"), 1, "needs a column for its currency"),
        ("collateral", "date,account,collateral | 2024-12-02,A,1", AS_OF, 1, "is dated 2024-12-02"),
    ],
)
def test_a_file_is_refused_before_kafka_is_reached(write, kind, text, flags, status, message):
    address = f"127.0.0.1:{free_port()}"
    assert message in command("publish", kind, write("f", text), *flags, "--bootstrap", address, status=status).err


@pytest.mark.parametrize(
    ("time", "due", "flags", "message"),
    [
        ("2025-01-06T15:45", EVENING, (), "--time"),
        ("2999-01-06T15:45Z", "2999-01-07T15:45Z", (), "future"),
        (AS_OF[1], "2025-01-07T11:30", (), "--due"),
        (EVENING, AS_OF[1], (), "must be later"),
        (AS_OF[1], EVENING, ("--business-date", "2025-02-06"), "within a day"),
        (AS_OF[1], EVENING, ("--business-date", "Monday"), "--business-date"),
    ],
)
def test_a_close_needs_sound_times(time, due, flags, message):
    flags = *flags, "--bootstrap", f"127.0.0.1:{free_port()}"
    assert message in command("publish", "close", "--time", time, "--due", due, *flags, status=2).err
