"""An instrument that the APF lacks, by every way that a figure reaches a user."""

import json

import pytest

from tests.support.changes import trade
from tests.support.in_process import command
from tests.support.markets import write_market

# N2 is of N1's product group and size, so a lot of it could count as one towards the threshold of 100.
APF = """\
0,DATE,20260601
1,BPL,L01,IDX,1000
2,THRESHOLD,L01,IDX,LIQ,100
4,ADJUSTMULTIPLIER,IDX,N1,FUT,,202703,,,N1,IDX,1
"""
REASON = "the add-on leaves out instruments that APF_20260601_1600.csv does not list"
TRADES = [trade("a", "N2", 100), trade("b", "N2", 1), trade("c", "N2", -1)]
RESULTS = [("complete", 10_000), ("incomplete", 10_100), ("complete", 10_000)]


@pytest.fixture
def market(tmp_path):
    folder = write_market(tmp_path / "set")
    (folder / "APF_20260601_1600.csv").write_text(APF)
    return folder


def test_calc(market, tmp_path):
    (tmp_path / "positions.csv").write_text("account,instrument,quantity\nLARGE,N2,101\nSMALL,N2,100\n")
    done = command("calc", tmp_path / "positions.csv", "-p", market, "--format", "jsonl", status=3)
    large, small = map(json.loads, done.out.splitlines())
    assert (large["status"], small["status"]) == ("incomplete", "complete")
    assert large["reason"].startswith(REASON)


def test_replay(market, tmp_path):
    (tmp_path / "changes.jsonl").write_text("".join(json.dumps(each) + "\n" for each in TRADES[:2]))
    last = json.loads(command("replay", tmp_path / "changes.jsonl", "-p", market, status=3).out.splitlines()[-1])
    assert (last["status"], last["requirement"]) == RESULTS[1]


def test_an_order_fits_only_while_the_margin_stays_complete(market, tmp_path):
    (tmp_path / "positions.csv").write_text("account,instrument,quantity\nA,N2,90\n")
    flags = "-p", market, "-t", "N2=11", "--collateral", "1000000"
    shown = command("what-if", tmp_path / "positions.csv", *flags, status=3).out
    assert f"would not be complete: {REASON}" in shown
    assert "Largest size that fits: 10\n" in shown


def test_a_worker(deployment, market):
    deployment.start_worker(partitions=1).until_ready()
    deployment.publish(market)
    for change, (status, requirement) in zip(TRADES, RESULTS, strict=True):
        deployment.send(change)
        result = deployment.until_result(requirement=requirement)
        assert result["status"] == status
