"""`explain` and `what-if`, on the market whose margins are worked in `hand_market`."""

import json

import pytest

from tests.support.hand_market import BOND, FUTURE, write_market
from tests.support.in_process import command
from tests.support.priced_market import write_priced_market


@pytest.fixture
def files(tmp_path):
    (market := tmp_path / "market").mkdir()
    rows = f"account,instrument,quantity\nA,{FUTURE},3\nA,{BOND},-2\nB,{BOND},1\nB,GONE,1\n"
    (tmp_path / "positions.csv").write_text(rows)
    return tmp_path / "positions.csv", "-p", write_market(market)


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_explain_for_reading(files):
    shown = lines(command("explain", *files, "--account", "A", "--collateral", "100,000").out)
    assert {
        "Total JPY 131,200",
        "Headroom: -31,200, on collateral of 100,000 JPY",
        f"{FUTURE} NK225MF FUT 202712 3 130,000",
        "IDX 2008-10-10 stress 300,000",
        "IDX 2026-01-02 60,000",
        "IDX Mean of the worst 3 130,000",
        f"IDX Sell 3 NK225MF FUT 202712 ({FUTURE}) 130,000 0",
        f"IDX Sell 1 NK225MF FUT 202712 ({FUTURE}) 43,333 86,667",
        "Covered, with 12,133 JPY to spare.",
    } <= set(shown)


def test_explain_writes_its_plan_as_orders(files, tmp_path):
    flags = "--account", "A", "--orders", tmp_path / "orders.jsonl", "--house", "OSE"
    shown = command("explain", *files, *flags, "--collateral", "-5").out
    assert "Still short by 5 JPY: closing every position would still leave a debt." in shown
    orders = [json.loads(text) for text in (tmp_path / "orders.jsonl").read_text().splitlines()]
    fields = [tuple(map(order.get, ("type", "house", "account", "instrument", "quantity"))) for order in orders]
    assert fields == [("order", "OSE", "A", FUTURE, -3), ("order", "OSE", "A", BOND, 2)]
    assert "No close-out plan: the account has neither cash nor" in command("explain", *files, *flags).out
    assert (tmp_path / "orders.jsonl").read_text() == ""


def test_explain_a_change_as_json(files, tmp_path):
    (tmp_path / "earlier.csv").write_text(f"account,instrument,quantity\nA,{BOND},-5\n")
    flags = "--account", "A", "--earlier-positions", tmp_path / "earlier.csv", "--format", "json"
    change = json.loads(command("explain", *files, *flags).out)["explanation"]["change"]
    assert [(each["silo"], each["trades"], each["parameters"]) for each in change["silos"]] == [
        ("IDX", 130_000, 0),
        ("JGB", -1800, 0),
    ]


def test_an_incomplete_account_says_so(files):
    done = command("explain", *files, "--account", "B", status=3)
    assert {"Total JPY 600 only what is known", "GONE"} <= set(lines(done.out))
    assert "not complete" in done.err


def test_what_if_checks_one_trade_against_the_collateral(files):
    flags = "--account", "A", "-t", "NK225MF FUT 202712=+3", "--collateral", "250000"
    shown = lines(command("what-if", *files, *flags).out)
    assert "IDX JPY 130,000 260,000 130,000" in shown
    assert shown[-2:] == ["The trade does not fit: the account would be 11,200 JPY short.", "Largest size that fits: 2"]


def test_what_if_counts_premium_limit_prices_and_working_orders(tmp_path):
    """A lot of MAR takes 1,000,000 and is 1,000 units at 50,000. A lot of CALL costs 500,000."""

    def asked(collateral, *flags, **options):
        (tmp_path / "held.csv").write_text("account,instrument,quantity\nA,MAR,0\n")
        files = tmp_path / "held.csv", "-p", write_priced_market(tmp_path / "set")
        return command("what-if", *files, "--collateral", collateral, *flags, **options)

    assert lines(asked("0", "-t", "CALL=500").out)[-3:] == [
        "Available once ordered: -250,000,000, with 250,000,000 JPY reserved",
        "The trade does not fit: the account would be 250,000,000 JPY short.",
        "Largest size that fits: 0",
    ]
    flags = "-t", "MAR=1@50500.5", "--working", "MAR=2", "--working", "MAR=2", "--format", "json"
    check = json.loads(asked("7,100,000", *flags).out)["pre_trade"]
    assert (check["reserved_before"], check["available"], check["largest"]) == (4_000_000, 1_599_500, 2)
    assert lines(asked("0", "-t", "MAR=1", "-t", "JUN=-1").out)[-1].startswith("The trades do not fit as orders")
    assert "--working" in asked("0", "-t", "MAR=1", "--working", "MAR=1@50,000", status=2).err


def test_what_if_takes_its_account_from_a_file_of_trades(files, tmp_path):
    (tmp_path / "trades.csv").write_text(f"account,instrument,quantity\nA,{BOND},2\n")
    flags = "--trades", tmp_path / "trades.csv", "-t", f"{BOND}=1:long", "--format", "json"
    answer = json.loads(command("what-if", *files, *flags).out)
    assert (answer["account"], answer["what_if"]["in_total"][0]["requirement"]) == ("A", -600)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["-t", "X=1"], 1, "has 2 accounts that fit"),
        (["-t", "X=1", "--account", "Z"], 1, "has no such account"),
        (["-t", "X=1", "--account", "A"], 3, "the instrument of trade 1, X, is not in the parameter set"),
        ([], 2, "at least one trade"),
        (["-t", "X=1.5"], 2, "is not CODE=LOTS"),
        (["-t", "X=99999999999"], 2, "9999999999"),
        (["-t", "A OOP 202703 C high=1"], 2, "strike"),
        (["-t", "X=1", "--collateral", "1,50"], 2, "is not an amount"),
    ],
)
def test_what_if_names_what_is_wrong(files, flags, status, message):
    assert message in " ".join(command("what-if", *files, *flags, status=status).err.replace("│", " ").split())
