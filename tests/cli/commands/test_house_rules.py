"""Every command that tells what an account owes applies the same house rules."""

import json

import pytest

from tests.support.changes import close, snapshot
from tests.support.in_process import command
from tests.support.priced_market import entry, write_priced_market

RULES = """loss_cut_at = 2
[[house_rules.rule]]
product = "NK225MF"
multiplier = 1.5
[[house_rules.rule]]
multiplier = 1.2
on = "risk"
short_option_charge = 50_000
[[house_rules.thresholds]]
account = "A"
loss_cut_at = 1.1
"""
HELD = {"MAR": 1, "MINI": 2, "PUT": -1}
# The future at 1.2, the minis at 1.5, the put's value and its charge. JSCC asks for 3,200,000.
OWED = 1_200_000 + 300_000 + 2_000_000 + 50_000
# It is 1.11 times this, which passes A's loss-cut level but not B's.
CASH = 3_200_000
EXPECTED = [("A", OWED, "loss_cut"), ("B", OWED, "short")]


@pytest.fixture
def market(tmp_path):
    return write_priced_market(tmp_path / "set", house_rules=RULES)


@pytest.fixture
def ask(tmp_path, market):
    rows = [f"{account},{code},{lots},50000,{CASH}\n" for account in "AB" for code, lots in HELD.items()]
    (tmp_path / "held.csv").write_text("account,instrument,net,price,cash\n" + "".join(rows))
    return lambda name, *flags: command(name, tmp_path / "held.csv", "-p", market, "--format", *flags).out


def fields(records, *names):
    return sorted(tuple(record[name] for name in names) for record in records)


def test_calc(ask):
    accounts = [one for one in map(json.loads, ask("calc", "jsonl").splitlines()) if one.get("type") == "account"]
    assert fields(accounts, "account", "owed", "standing") == EXPECTED
    assert fields(accounts, "call") == [(OWED - CASH,)] * 2


def test_explain_and_its_close_outs(ask):
    answer = json.loads(ask("explain", "json", "--account", "A"))
    assert fields(answer["explanation"]["margin"]["totals"], "requirement", "owed") == [(3_200_000, OWED)]
    assert fields(answer["close_outs"]["best"], "frees") == [(50_000,), (300_000,), (1_200_000,)]


def test_what_if_and_the_pre_trade_check(ask):
    answer = json.loads(ask("what-if", "json", "--account", "A", "-t", "CALL=-1"))
    after = OWED + 500_000 + 50_000
    assert fields(answer["what_if"]["after"]["totals"], "owed") == [(after,)]
    assert fields([answer["pre_trade"]], "owed_before", "owed_after") == [(OWED, after)]


def test_stress(ask):
    accounts = json.loads(ask("what-if", "json", "--move", "-1%"))["stress"]["accounts"]
    assert fields(accounts, "account", "owed", "standing_before") == EXPECTED


def test_replay(tmp_path, market):
    held = [entry(code, lots, 50_000) for code, lots in HELD.items()]
    lines = [*(snapshot(0, held, account=account, cash=CASH) for account in "AB"), close(24_300, 95_400)]
    day, valuations, calls = (tmp_path / name for name in ("day", "valuations", "calls"))
    day.write_text("".join(json.dumps(line) + "\n" for line in lines))
    results = command("replay", day, "-p", market, "--valuations", valuations, "--calls", calls).out
    assert fields(map(json.loads, results.splitlines()), "house_requirement") == [(OWED,)] * 2
    assert fields(map(json.loads, valuations.read_text().splitlines()), "account", "owed", "standing") == EXPECTED
    assert fields(map(json.loads, calls.read_text().splitlines()), "amount") == [(OWED - CASH,)] * 2
