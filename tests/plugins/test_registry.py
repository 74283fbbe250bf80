"""A third margin method works through every generic entry point once it is registered, with no other change."""

import csv
import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

import marginstream
from marginstream import Description, InputError, Position
from marginstream.parameters import Watcher
from marginstream.parameters.checks.freshness import out_of_date_at
from marginstream.parameters.checks.holds import cuts
from marginstream.plugins.registry import METHODS
from tests.parameters.deliveries import load_as_worker, names, vpf, write
from tests.plugins.flat_method import FlatMethod
from tests.support.in_process import command

# 3 × 1,500 for the corn and 2 × 700 for the oats.
REQUIREMENT = 5_900


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(METHODS, "flat", FlatMethod())


def deliver(folder, day="2026-12-24", corn=1500):
    lines = [f"FLAT MARGIN {day}", f"CORN,202703,{corn},4.65,5000", "OATS,202703,700,3.5,5000"]
    return write(folder / f"flat-{day}.txt", lines)


@pytest.fixture
def folder(tmp_path):
    deliver(tmp_path / "parameters", "2026-12-23", corn=1000)
    return deliver(tmp_path / "parameters").parent


@pytest.fixture
def positions(tmp_path):
    rows = ["account,product,type,period,net", "A,CORN,FUT,202703,3", "A,OATS,FUT,202703,-2"]
    return write(tmp_path / "positions.csv", rows)


@pytest.mark.parametrize(("flags", "requirement"), [((), REQUIREMENT), (("--date", "2026-12-23"), 4_400)])
def test_calc_chooses_a_set_from_the_folder_and_margins_with_it(positions, folder, flags, requirement):
    result = json.loads(command("calc", positions, "-p", folder, "--format", "jsonl", *flags).out)
    assert (result["silo"], result["status"], result["requirement"]) == ("FLAT", "complete", requirement)
    (row,) = csv.DictReader(command("calc", positions, "-p", folder, *flags).out.splitlines()[2:])
    assert row["MarginRequirement"] == str(requirement)


def test_an_account_is_valued_and_stressed_with_it_under_house_rules(folder, tmp_path):
    held = write(tmp_path / "held.csv", ["account,product,type,period,net,price,cash", "A,CORN,FUT,202703,3,4.7,10000"])
    write(folder / "rules.toml", ["[[house_rules.rule]]", 'product = "CORN"', "multiplier = 1.2", 'on = "risk"'])
    answer = json.loads(command("what-if", held, "-p", folder, "--move", "CORN=-10%", "--format", "json").out)
    (account,) = answer["stress"]["accounts"]
    # The 15,000 bushels have lost 0.05 each, and would lose 0.465 more.
    assert (account["owed"], account["equity_before"], account["equity_after"]) == (5_400, 9_250, 2_275)


def test_the_python_api_margins_with_it(folder):
    parameters = marginstream.load_parameters(folder)
    held = [Position(Description("CORN", "FUT", "202703"), -4)]
    assert [(each.requirement, each.currency) for each in marginstream.margin(parameters, held)] == [(6_000, "USD")]
    with pytest.raises(InputError, match="'JPY' is not USD, the only currency of flat margin"):
        marginstream.margin(parameters, held, currency="JPY")


def test_explain_gives_contributions_close_outs_and_the_change(positions, folder):
    arguments = "explain", positions, "-p", folder, "--earlier-date", "2026-12-23"
    answer = json.loads(command(*arguments, "--format", "json").out)
    (silo,) = answer["explanation"]["silos"]
    contributions = [(each["name"], each["amount"]) for each in silo["contributions"]]
    assert contributions == [("CORN FUT 202703", 4_500), ("OATS FUT 202703", 1_400)]
    assert answer["explanation"]["change"]["silos"][0]["parameters"] == 3 * (1_500 - 1_000)
    assert [each["frees"] for each in answer["close_outs"]["best"]] == [4_500, 1_400]
    assert "5,900" in command(*arguments).out


def test_what_if_finds_the_largest_order(positions, folder):
    flags = "-t", "CORN FUT 202703=1", "--collateral", "10,000", "--format", "json"
    answer = json.loads(command("what-if", positions, "-p", folder, *flags).out)
    assert answer["what_if"]["after"]["totals"][0]["requirement"] == REQUIREMENT + 1_500
    # The headroom of 4,100 covers two more lots.
    assert answer["pre_trade"]["largest"] == 2


def test_verify_checks_it(folder):
    assert "one lot of each instrument can be margined" in command("verify", "-p", folder).err


def test_its_faults_are_refused_like_any_other(tmp_path, positions):
    damaged = write(tmp_path / "damaged.txt", ["FLAT MARGIN 2026-12-24", "CORN,202703,lots"])
    assert "damaged.txt, line 2: is not PRODUCT" in command("calc", positions, "-p", damaged, status=1).err
    mixed = command("calc", positions, "-p", deliver(tmp_path), "-p", vpf(tmp_path), status=1).err
    assert "is for VaR and flat-2026-12-24.txt for flat margin" in mixed


def test_the_watcher_sends_each_new_day(folder):
    watcher = Watcher(folder, house="FLAT", options={}, settle_seconds=0, warn=pytest.fail, note=print)
    first = watcher.poll([])
    assert (names(first), watcher.poll([first])) == (["flat-2026-12-24.txt"], None)
    deliver(folder, "2026-12-25")
    assert names(watcher.poll([first])) == ["flat-2026-12-25.txt"]


def test_a_worker_can_judge_its_cuts_and_its_age(tmp_path):
    # A worker's child process would not have this test's registration, so the files are put in its cache beforehand.
    old, new = (load_as_worker([file]) for file in (deliver(tmp_path, "2026-12-23"), deliver(tmp_path, corn=15)))
    assert list(map(str, cuts(old.profile.futures, new.profile.futures))) == ["CORN (USD) long from 1,500 to 15"]
    # Friday's files are due by midnight in Chicago.
    due = out_of_date_at("FLAT", new.version, datetime(2026, 12, 24, tzinfo=UTC))
    assert due == datetime(2026, 12, 26, 6, tzinfo=UTC)


def test_synth_offers_it(tmp_path):
    # The choices of --method are fixed when the command is imported, so this takes a new interpreter.
    script = (
        "from marginstream.plugins.registry import METHODS; from tests.plugins.flat_method import FlatMethod;"
        "from marginstream.cli import main; METHODS['flat'] = FlatMethod(); main()"
    )
    subprocess.run([sys.executable, "-c", script, "synth", tmp_path, "--method", "flat"], check=True)
    calculated = command("calc", tmp_path / "positions.csv", "-p", tmp_path / "parameters", "--format", "jsonl")
    assert json.loads(calculated.out)["requirement"] == 2 * 1_500
