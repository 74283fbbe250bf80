"""`--column` and `--ignore-column` in each command, on the market whose margins are worked in `hand_market`."""

import json

import pytest

from marginstream import load_parameters, margin_file
from tests.support.hand_market import FUTURE, write_market
from tests.support.in_process import command

FLAGS = "--column", "Acct Id=account", "--column", "区分=side", "--ignore-column", "Price"


@pytest.fixture
def files(tmp_path):
    """Three lots short, at 5,000 a lot."""
    (market := tmp_path / "market").mkdir()
    rows = f"Acct Id,instrument,区分,quantity,Price\nA1,{FUTURE},新規売,5,100\nA1,{FUTURE},新規買,2,101\n"
    (tmp_path / "positions.csv").write_text(rows, "utf-8")
    return tmp_path / "positions.csv", "-p", write_market(market)


def test_calc(files):
    assert "--column THEIRS=OURS" in command("calc", *files, status=1).err
    assert "--ignore-column '区分'" in command("calc", *files, *FLAGS[:2], status=1).err
    done = command("calc", *files, *FLAGS, "--format", "jsonl")
    assert json.loads(done.out)["requirement"] == 15_000
    assert "unknown column" not in done.err


def test_reconcile(files, tmp_path):
    (tmp_path / "result.csv").write_text("firm,account,Silo,MarginRequirement\nFIRM,A1,IDX,15000\n")
    assert "rows that agree: 1;" in command("reconcile", files[0], tmp_path / "result.csv", *files[1:], *FLAGS).err


def test_explain_reads_both_files_so_and_finds_a_name_however_it_is_typed(files):
    flags = "--account", "Ａ１ ", "--earlier-positions", files[0]
    assert "15,000" in command("explain", *files, *FLAGS, *flags).out


def test_what_if_reads_both_files_so(files):
    assert "30,000" in command("what-if", *files, *FLAGS, "--trades", files[0], "--firm", " FIRM").out


def test_the_python_api(files):
    columns = {"Acct Id": "account", "区分": "side"}
    (result,) = margin_file(load_parameters(files[2]), files[0], columns=columns, ignore_columns=["Price"])
    assert result.requirement == 15_000


@pytest.mark.parametrize("flags", [["side"], ["区分=sid"], ["区分=side", "--column", "区分=type"]])
def test_a_slip_in_the_flag_is_wrong_usage(files, flags):
    assert "--column" in command("calc", *files, "--column", *flags, status=2).err
