"""`calc` with balances and prices. OIL is Fujitomi's contract: size 50, last price 52,000, margin 120,000 a lot."""

import csv
import json

import pytest

from tests.cli.commands.test_calc_span import RISK_FILE
from tests.support.in_process import command
from tests.support.priced_market import write_priced_market

FUJITOMI = "account,instrument,net,price,cash | A,OIL,10,52000,3000000"


@pytest.fixture
def calc(tmp_path):
    def calc(positions, *flags, balances=None, prices=None, status=0, risk_file=None, **market):
        def write(name, text):
            (tmp_path / name).write_text(text.replace(" | ", "\n") + "\n", "utf-8")
            return tmp_path / name

        parameters = write("risk.spn", risk_file) if risk_file else write_priced_market(tmp_path / "market", **market)
        flags += ("--balances", write("b.csv", balances)) if balances else ()
        flags += ("--prices", write("q.csv", prices)) if prices else ()
        return command("calc", write("p.csv", positions), "-p", parameters, *flags, status=status)

    return calc


def rows(done, *columns):
    return [tuple(row[column] for column in columns) for row in csv.DictReader(done.out.splitlines()[2:])]


def accounts(done, *fields):
    lines = map(json.loads, done.out.splitlines())
    return {one["account"]: tuple(one[name] for name in fields) for one in lines if one.get("type") == "account"}


@pytest.mark.parametrize(("price", "excess"), [(50_000, "800000"), (48_000, "-200000")])
def test_fujitomis_example_makes_no_call_at_the_sets_price(calc, price, excess):
    done = calc(FUJITOMI, prices=f"instrument,price | OIL,{price}")
    assert rows(done, "HouseRequirement", "Excess", "Call") == [("1200000", excess, "0")]


def test_a_call_is_at_the_sets_prices_and_securities_cannot_pay_a_loss(calc):
    positions = "account,instrument,net,price | A,OIL,6,56000 | A,OIL,4,55000 | MATSUI,OIL,1,60000 | S,OIL,1,60000"
    balances = "account,cash,securities | A,2000000,0 | MATSUI,2000000,500000 | S,100000,9000000 | FLAT,-7,"
    done = calc(positions, "--format", "jsonl", balances=balances, prices="instrument,price | MAR,50000")
    assert accounts(done, "equity", "call") == {
        "A": (200_000, 1_000_000),  # It has lost 6 × 50 × 4,000 and 4 × 50 × 3,000.
        "MATSUI": (2_100_000, 0),
        "S": (8_700_000, 300_000),
        "FLAT": (-7, 7),
    }
    recovered = calc(positions, "--format", "jsonl", balances=balances, prices="instrument,price | OIL,56000")
    assert accounts(recovered, "equity", "call")["A"] == (2_200_000, 1_000_000)


def test_the_house_requirement_is_over_all_silos_and_on_the_first_row_only(calc):
    positions = "account,instrument,net,price | A,OIL,1,52000 | A,MAR,1,50000 | K,OIL,1,"
    rules = "[[house_rules.rule]]\nmultiplier = 1.5"
    done = calc(positions, balances="account,cash,collateral | A,2000000, | K,,200000", house_rules=rules)
    assert rows(done, "HouseRequirement", "Equity", "Collateral", "Excess", "Call") == [
        ("1680000", "2000000", "", "320000", "0"),
        ("", "", "", "", ""),
        ("180000", "", "200000", "20000", ""),
    ]


def test_an_account_that_cannot_be_valued_keeps_its_margin_and_is_named(calc):
    positions = "account,instrument,net,price | A,OIL,1, | B,OIL,1,52000"
    done = calc(positions, "--format", "json", balances="account,cash | A,500000", status=3)
    margins = json.loads(done.out)["retData"]["margin"]
    assert [(row["MarginRequirement"], row["Equity"], row["Call"]) for row in margins] == [(120_000, None, None)] * 2
    assert "account A: a future in the snapshot has no entry `price`" in done.err
    assert "account B: no balance is given" in done.err


def test_entry_prices_alone_change_no_output(calc):
    assert calc("account,instrument,net,price | A,OIL,1,5").out == calc("account,instrument,net | A,OIL,1").out


def test_the_table_shows_a_loss_cut_on_one_price(calc):
    done = calc(FUJITOMI, "--format", "table", prices="instrument,price | OIL,47000", house_rules="loss_cut_at = 1.25")
    assert done.out.split()[-8:] == ["3,000,000", "0", "-2,500,000", "0", "500,000", "-700,000", "0", "loss_cut"]


def test_no_call_is_shown_under_an_intraday_set(calc):
    done = calc(FUJITOMI.replace("3000000", "1"), file_type="I", cycle="1100")
    assert rows(done, "Excess", "Call") == [("-1199999", "")]
    assert "no calls are shown" in done.err


def test_prices_that_have_no_effect_are_named(calc):
    prices = "instrument,price,time | OIL,1,2025-01-06T09:00+09:00 | ZZ,1,2025-01-06T18:00+09:00"
    assert "none of its prices can be used" in calc(FUJITOMI, prices=prices, status=1).err
    done = calc(FUJITOMI, prices=prices + " | MAR,50000,2025-01-06T18:00+09:00")
    assert rows(done, "Equity") == [("3000000",)]
    assert "line 2: the parameter set's price" in done.err
    assert "line 3: `instrument` is 'ZZ'" in done.err
    assert "no account has cash" in calc("account,instrument,net | A,OIL,1", prices=prices, status=1).err


def test_an_old_price_list_is_refused_and_a_price_of_zero_is_pointed_out(calc):
    assert "is dated 2025-01-03" in calc(FUJITOMI, prices="date,instrument,price | 2025/1/3,OIL,1", status=1).err
    assert "line 2, last: 0 is taken as the price" in calc(FUJITOMI, prices="date,code,last | 2025/1/6,OIL,0").err


def test_var_takes_only_yen(calc):
    assert "'USD' is not JPY" in calc(FUJITOMI, balances="account,cash | B,$5", status=1).err


@pytest.mark.parametrize("flags", [(), ("--by-commodity",)])
def test_span(calc, flags):
    """Corn scans to 1,750 a lot. It has a size of 1 and stands at 100."""
    positions = "account,product,type,period,net,price | A,C,FUT,202703,2,100.10"
    prices = "product,type,period,price | C,FUT,202703,99.05"
    done = calc(positions, *flags, balances='account,cash | A,"$3,000.30"', prices=prices, risk_file=RISK_FILE)
    ((currency, *amounts),) = rows(done, "Currency", "HouseRequirement", "Equity", "Excess", "Call")
    assert (currency, *map(float, amounts)) == ("USD", 3500, 2998.2, -501.8, 499.9)
