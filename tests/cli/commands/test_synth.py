"""`marginstream synth`, and its files through the commands that take them."""

import csv
import json
from datetime import UTC, date, datetime
from types import SimpleNamespace

import pytest

from marginstream.errors import InputError
from marginstream.synthetic import write_var, write_var_table
from marginstream.synthetic.var import dataset
from tests.support.in_process import command

LEVELS = ",".join(f"Level{n} Aggregation Group,Level{n} Correlation-Price Multiplier" for n in range(1, 6))
TABLE = f"""\
Effective Date,Exchange,Combined Commodity Group,Product Group,BPL,VFR,SFR,RFR,Product Group Contract Size,{LEVELS}
2025-06-02,OSE,PME,GOLD,500001,0.03,7000,0,1000,PME,1,PME_GOLD,1,,,,,,
2025-06-02,OSE,PME,PLAT,100000,0,9000,0,500,PME,0.1,,,,,,,,
"""


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def results(*arguments):
    return [json.loads(line) for line in command(*arguments).out.splitlines()]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synth") / "new" / "small"
    assert command("synth", folder).out == ""
    return folder


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "table.csv").write_text(TABLE)
    return path


def test_a_parameter_date_dates_the_parameters_and_nothing_else(small, tmp_path):
    command("synth", tmp_path, "--parameter-date", "2027-03-01")
    assert {path.name.split("_")[-2] for path in (tmp_path / "parameters").iterdir()} == {"20270301"}
    for name in ("positions.csv", "changes.jsonl"):
        assert (tmp_path / name).read_bytes() == (small / name).read_bytes()
    assert "YYYY-MM-DD" in command("synth", tmp_path, "--parameter-date", "1/3/27", status=2).err


def test_a_market_date_moves_the_contract_months_and_the_files_dates(tmp_path):
    command("synth", tmp_path, "--market-date", "2025-03-10")
    assert {path.name.split("_")[-2] for path in (tmp_path / "parameters").iterdir()} == {"20250310"}
    assert "SYNTHETIC,,,2025-03-10," in (tmp_path / "positions.csv").read_text()
    (tmp_path / "mini.csv").write_text("account,product,type,period,quantity\nA,NK225MF,FUT,202503,1\n")
    command("calc", tmp_path / "mini.csv", "-p", tmp_path / "parameters")
    assert "neither" in command("synth", tmp_path, "--market-date", "2025-03-10", "--method", "span", status=2).err


def test_the_seed_decides_the_bytes(small, tmp_path):
    first = contents(small)
    for seed in (1, 2):
        write_var(tmp_path / str(seed), "small", seed)
    assert contents(tmp_path / "1").items() <= first.items()
    differing = {name for name, content in contents(tmp_path / "2").items() if content != first[name]}
    assert differing >= {"positions.csv", "changes.jsonl", "parameters/BPF_IDX_20261224_1600.zip"}


def test_every_silo_and_charge_occurs_and_every_position_is_priced(small):
    margins = results("calc", small / "positions.csv", "-p", small / "parameters", "--format", "jsonl")
    assert {margin["status"] for margin in margins} == {"complete"}
    assert {margin["silo"] for margin in margins} == {"IDX", "JGB", "PME", "RUB", "AGR", "PTL", "ENG", "ODE", "DPM"}
    assumed = {rule for margin in margins for rule in margin.get("assumed", ())}
    assert assumed >= {"offset_limit", "commodity_credit", "add_on", "sam"}
    amounts = sorted(margin["requirement"] for margin in margins)
    assert 100_000 < amounts[len(amounts) // 2] < 20_000_000


def test_the_equity_files_value_every_account_and_the_fall_makes_more_of_them_short(small):
    def short_count(*flags):
        files = small / "equity" / "positions.csv", "--balances", small / "equity" / "balances.csv"
        lines = results("calc", *files, "-p", small / "parameters", "--format", "jsonl", *flags)
        accounts = [line for line in lines if "equity" in line]
        assert [account["status"] for account in accounts] == ["complete"] * 100
        return sum(account["excess"] < 0 for account in accounts)

    assert short_count() < 5 <= short_count("--prices", small / "equity" / "prices.csv") < 25


@pytest.mark.parametrize(("hour", "minute", "day"), [(6, 59, 1), (7, 0, 2), (23, 0, 2)])
def test_the_latest_close_is_that_of_four_in_the_afternoon_in_tokyo(monkeypatch, hour, minute, day):
    monkeypatch.setattr(
        dataset, "datetime", SimpleNamespace(now=datetime(2027, 3, 2, hour, minute, tzinfo=UTC).astimezone)
    )
    assert dataset.latest_close_in_tokyo() == date(2027, 3, day)


def test_the_orders_are_accepted_and_refused_as_the_docs_say(small, tmp_path):
    command("replay", small / "orders.jsonl", "-p", small / "parameters", "--decisions", tmp_path / "decisions")
    reasons = [json.loads(line)["reason"] for line in (tmp_path / "decisions").read_text().splitlines()]
    assert reasons == [None, "margin", None, "close_only", None]


def test_the_trades_replay(small):
    margins = results("replay", small / "changes.jsonl", "-p", small / "parameters")
    assert {margin["status"] for margin in margins} == {"complete"}
    assert len({(margin["account"], margin["customer"]) for margin in margins}) > 90


def test_span_files_replace_an_earlier_run(table, tmp_path):
    command("synth", tmp_path / "out", "--as-var-table", table)
    command("synth", tmp_path / "out", "--method", "span")
    names = contents(tmp_path / "out")
    assert "changes.jsonl" in names
    assert not [name for name in names if "BPF" in name or name.startswith(".")]


def test_a_file_of_the_user_is_never_replaced(table, tmp_path):
    command("synth", tmp_path, "--as-var-table", table)
    (tmp_path / "positions.csv").write_text("edited")
    before = contents(tmp_path)
    assert "positions.csv: synth did not write this" in command("synth", tmp_path, status=1).err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("flags", [("--method", "span"), ("--size", "full")])
def test_a_table_decides_method_and_size(table, tmp_path, flags):
    command("synth", tmp_path / "out", "--as-var-table", table, *flags, status=2)
    assert not (tmp_path / "out").exists()


def test_a_table_gives_spreads_and_credits_by_guessable_codes(table, tmp_path):
    write_var_table(tmp_path, table)
    books = {
        "outright": [("GOLD", "202506", -1)],
        "calendar": [("GOLD", "202506", 1), ("GOLD", "202511", -1)],
        "hedged": [("GOLD", "202506", 1), ("PLAT", "202506", -2)],
    }
    with (tmp_path / "mine.jsonl").open("w") as out:
        for account, positions in books.items():
            held = [{"instrument": {"product": p, "type": "FUT", "period": m}, "net": q} for p, m, q in positions]
            snapshot = {"type": "snapshot", "time": "2025-06-02T09:00:00Z", "firm": "1", "account": account}
            print(json.dumps(snapshot | {"positions": held}), file=out)
    margins = results("replay", tmp_path / "mine.jsonl", "-p", tmp_path / "parameters")
    # Hedged: 500,001 + 200,000, less twice the overlap of 0.2 gold lots, rounded up.
    expected = {"outright": 500_001, "calendar": 7_000, "hedged": 500_001}
    assert {margin["account"]: margin["requirement"] for margin in margins} == expected


@pytest.mark.parametrize("name", ["AS-VaR_Parameters_20230804.csv", "AS-VaR_Parameters_20240426.csv"])
def test_one_lot_of_each_published_product_group_costs_its_bpl(public_data, tmp_path, name):
    with (public_data / "jscc" / name).open() as published:
        bpls = {
            row["Product Group"]: (row["Combined Commodity Group"], int(row["BPL"]))
            for row in csv.DictReader(published)
        }
    write_var_table(tmp_path, public_data / "jscc" / name)
    margins = results("calc", tmp_path / "positions.csv", "-p", tmp_path / "parameters", "--format", "jsonl")
    assert {margin["account"]: (margin["silo"], margin["requirement"]) for margin in margins} == bpls


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BPL,", "PL,", "line 1, BPL: the first row does not name"),
        ("100000", "1e5", "line 3, BPL: '1e5' is not a whole number"),
        ("100000", "100,000", "line 3: the row has 20 columns"),
        ("PLAT", "GOLD", "line 3, Product Group: GOLD is listed twice"),
        ("02,OSE,PME,PLAT", "03,OSE,PME,PLAT", "line 3, Effective Date: it differs"),
        ("PME,0.1", "RUB,0.1", "line 3, Level1 Aggregation Group: RUB is not a group of the silo PME"),
        (",500,", ",0,", "line 3, Product Group Contract Size: 0 is not above 0"),
    ],
)
def test_a_bad_table_is_refused(table, tmp_path, old, new, message):
    table.write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        write_var_table(tmp_path / "out", table)
    assert not (tmp_path / "out").exists()
