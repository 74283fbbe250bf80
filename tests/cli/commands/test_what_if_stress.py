"""`what-if` and `explain` with cash, prices and market moves. The VaR figures are those of `priced_market`."""

import json

import pytest

from tests.cli.commands.test_calc_span import RISK_FILE
from tests.cli.commands.test_explain_and_what_if import lines
from tests.support.in_process import command
from tests.support.priced_market import CONTRACTS, Listed, write_priced_market

LONE_PUT = {"LONE": Listed("7203", "7203E", "202503", 100, 40, right="P", strike=2800)}


@pytest.fixture
def files(tmp_path):
    def write(positions, balances=None, prices=None, parameters=None):
        flags = []
        for flag, text in (("--balances", balances), ("--prices", prices)):
            if text:
                (path := tmp_path / f"{flag[2:]}.csv").write_text(text)
                flags += flag, path
        header = "" if parameters else "account,instrument,quantity,entry price\n"
        (tmp_path / "positions.csv").write_text(header + positions)
        market = parameters or write_priced_market(tmp_path / "market", CONTRACTS | LONE_PUT)
        return tmp_path / "positions.csv", "-p", market, *flags

    return write


def test_explain_gives_fujitomis_excess(files):
    given = files("A,OIL,10,52000\n", "account,cash\nA,3000000\n", "instrument,price\nOIL,48000\n")
    shown = lines(command("explain", *given).out)
    assert {"3,000,000 -2,000,000 1,000,000", "Headroom: -200,000, on equity of 1,000,000 JPY"} <= set(shown)
    assert "To cover the shortfall, in this order" in shown
    by_collateral = command("explain", *given, "--collateral", "1300000").out
    assert "Headroom: 100,000, on collateral of 1,300,000 JPY" in by_collateral


def test_every_account_of_a_file_is_stressed(files):
    positions = "A,MAR,1,50000\nB,MINI,20,51000\nC,MAR,-1,50000\n"
    given = files(positions, "account,cash\nA,4500000\nB,9000000\nC,0\n")
    shown = lines(command("what-if", *given, "--move", "NK225F=-8%").out)
    assert shown[-10:-8] == [
        "FIRM B JPY 2,000,000 7,000,000 8,000,000 -1,000,000 5,000,000 -3,000,000 ok, then short",
        "FIRM A JPY 1,000,000 4,500,000 4,000,000 500,000 3,500,000 -500,000 ok, then short",
    ]
    assert "JPY 8,000,000 1,000,000 3,500,000 1,000,000" in shown
    assert shown[-2:] == ["Before: 1 short, 2 ok", "After: 2 short, 1 ok"]
    one = json.loads(command("what-if", *given, "--move", "-8%", "--account", "C", "--format", "json").out)
    assert [(each["account"], each["excess_after"]) for each in one["stress"]["accounts"]] == [("C", 3_000_000)]


def test_trades_and_moves_together_on_plain_collateral(files):
    given = files("A,MAR,2,\n", "account,collateral\nA,9000000\n")
    assert lines(command("what-if", *given, "-t", "MAR=-1", "--move", "NK225=-8%").out)[-2:] == [
        "without JPY 2,000,000 9,000,000 8,000,000 1,000,000 7,000,000 -1,000,000 ok, then short",
        "with JPY 1,000,000 9,000,000 4,000,000 5,000,000 8,000,000 4,000,000 ok",
    ]


def test_with_no_balances_the_losses_are_listed(files):
    done = command("what-if", *files("A,MAR,1,\nB,PUT,-1,\n"), "--volatility", "-100%", "--format", "json")
    # With no volatility left, a put at the money is worth nothing.
    losses = [(each["account"], each["loss"]) for each in json.loads(done.out)["stress"]["accounts"]]
    assert losses == [("A", 0), ("B", -2_000_000)]


def test_accounts_that_cannot_be_judged_are_named(files):
    given = files("A,LONE,-1,\nB,MAR,1,\nC,MAR,1,50000\n", "account,cash\nA,9000000\nB,9000000\n")
    done = command("what-if", *given, "--move", "-8%", status=3)
    assert lines(done.out)[-1] == "After: 2 unknown, 1 no_collateral"
    assert "account A: the options LONE could not be moved" in done.err
    assert "account B: a future in the snapshot has no entry `price`" in done.err
    assert "account C: no balance is given" in done.err


def test_span(files, tmp_path):
    (risk_file := tmp_path / "cme.spn").write_text(RISK_FILE.replace("<cvf>1<", "<cvf>50<"))
    positions = "account,product,type,period,quantity,entry price\nA,C,FUT,202703,2,104.5\nA,S,FUT,202703,-1,100\n"
    given = files(positions, "account,cash\nA,7000\n", parameters=risk_file)
    answer = json.loads(command("what-if", *given, "--move", "corn=-6.25%", "--format", "json").out)["stress"]
    assert answer["moves"] == [{"underlying": "CME CORN", "price": -0.0625, "volatility": 0}]
    # Equity is 7,000 − 2 × 50 × 4.5, the loss is 2 × 50 × 6.25, and the margin is 2 × 1,750 + 2,500.
    shown = "currency", "equity_before", "loss", "excess_after"
    assert [[each[name] for name in shown] for each in answer["accounts"]] == [["USD", 6550, 625, -75]]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--move", "NK225=-8"], 2, "is not a percentage such as -8%"),
        (["--volatility", "20"], 2, "is not a percentage such as -8%"),
        (["--move", "=-8%"], 2, "underlying"),
        (["--move", "Nikkei=-8%"], 1, "The underlyings are: 7203, CRUD, JGBL, NK225"),
        (["--move", "-8%", "--firm", "Z"], 1, "has no such account"),
        (["--move", "-8%", "--collateral", "5"], 1, "has 2 accounts that fit"),
    ],
)
def test_a_slip_in_a_move_is_refused(files, flags, status, message):
    done = command("what-if", *files("A,MAR,1,\nB,MAR,1,\n"), *flags, status=status)
    assert message in " ".join(done.err.replace("│", " ").split())
