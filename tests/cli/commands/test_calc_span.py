"""SPAN through `calc`. Corn scans to 1,750 a lot and soybeans to 2,500; nothing offsets."""

import csv
import json
from decimal import Decimal

import pytest

from tests.support.hand_market import ACCOUNT_NAMES, crlf
from tests.support.in_process import command

PLAIN = "account,product,type,period,right,strike,quantity"


def product_family(number, code, scan_range):
    thirds = (0, 0, -1, -1, 1, 1, -2, -2, 2, 2, -3, -3, 3, 3, -2, 2)
    array = "".join(f"<a>{scan_range * third / 3:.2f}</a>" for third in thirds)
    return (
        f"<futPf><pfId>{number}</pfId><pfCode>{code}</pfCode><currency>USD</currency><cvf>1</cvf>"
        f"<fut><cId>1</cId><pe>202703</pe><p>100</p><ra><r>1</r>{array}<d>1</d></ra></fut></futPf>"
    )


def combined_commodity(number, code):
    link = f"<pfLink><exch>CBT</exch><pfId>{number}</pfId><sc>1</sc></pfLink>"
    return f"<ccDef><cc>{code}</cc><currency>USD</currency>{link}</ccDef>"


RISK_FILE = (
    '<?xml version="1.0"?><spanFile><fileFormat>4.00</fileFormat><pointInTime><date>20261224</date><isSetl>1</isSetl>'
    f"<clearingOrg><ec>CME</ec><exchange><exch>CBT</exch>{product_family(1, 'C', 1750)}{product_family(2, 'S', 2500)}"
    f"</exchange>{combined_commodity(1, 'CORN')}{combined_commodity(2, 'SOY')}</clearingOrg></pointInTime></spanFile>"
)


def portfolio_record(account, kind="S", under="", cents=None):
    balances = "".join(f"{amount:012}" for amount in cents) if cents else ""
    return f"2999{account:20}{kind}CUST {under:20}Y{balances}"


def position_record(account, product, net=0, long=0):
    return f"3999{account:20}CBT  {'':6}{product:10}FUT 202703  {'':10}{0:07}{net:08}{long:08}{0:08}"


def portfolio(*records):
    return crlf(["1  20261224S1600202612241700E", *records])


@pytest.fixture
def calc(tmp_path):
    def calc(text, *flags, status=0, parameters=None):
        (tmp_path / "risk.spn").write_text(RISK_FILE)
        (tmp_path / "positions").write_bytes(text.encode())
        return command("calc", tmp_path / "positions", "-p", parameters or tmp_path / "risk.spn", *flags, status=status)

    return calc


def cells(text, *columns):
    rows = csv.DictReader(text.splitlines()[2:])
    return [(row["AccountID"], row["id"], *(row[name] and Decimal(row[name]) for name in columns)) for row in rows]


TWO_COMMODITIES = crlf([PLAIN, "A,C,FUT,202703,,,2", "A,S,FUT,202703,,,-1"])


def test_the_layout_is_like_jsccs(calc):
    names = (
        f"{ACCOUNT_NAMES},Silo,ScanRisk,IntraCharge,DeliveryCharge,InterCredit,ShortOptionMinimum,NetOptionValue,"
        "Maintenance,Initial,MarginRequirement,LedgerBalance,OpenTradeEquity,SecuritiesOnDeposit,ExcessDeficit"
    )
    assert calc(TWO_COMMODITIES).out.splitlines()[2] == names
    (margin,) = json.loads(calc(TWO_COMMODITIES, "--format", "json").out)["retData"]["margin"]
    assert list(margin) == names.split(",")
    assert list(margin.values())[12:] == ["CME", 6000, 0, 0, 0, 0, 0, 6000, 6000, 6000, None, None, None, None]


def test_by_commodity(calc):
    out = calc(TWO_COMMODITIES + "B,C,FUT,202703,,,1\r\nB,X,FUT,202703,,,1\r\n", "--by-commodity", status=3).out
    assert [row["CombinedCommodity"] for row in csv.DictReader(out.splitlines()[2:])] == ["CORN", "SOY"]
    assert cells(out, "Scenario", "ScanRisk", "SpanRisk", "Initial") == [
        ("A", "", 13, 3500, 3500, 3500),
        ("A", "", 11, 2500, 2500, 2500),
    ]
    parts, totals = calc(TWO_COMMODITIES, "--by-commodity", "--format", "table").out.split("\n\n")
    assert "SOY" in parts
    assert "6,000" in totals


def test_excess_or_deficit(calc):
    text = portfolio(
        portfolio_record("RICH", cents=(500_000, -20_050, 100_000)),
        position_record("RICH", "C", 2),
        portfolio_record("POOR", cents=(100_000, 0, 0)),
        position_record("POOR", "S", -1),
        portfolio_record("FLAT", cents=(-700, 0, 0)),
        portfolio_record("UNSAID"),
        position_record("UNSAID", "C", 1),
    )
    assert cells(calc(text).out, "MarginRequirement", "ExcessDeficit") == [
        ("RICH", "", 3500, Decimal("2299.50")),
        ("POOR", "", 2500, -1500),
        ("FLAT", "", 0, -7),
        ("UNSAID", "", 1750, ""),
    ]


OMNIBUS = [
    portfolio_record("OMNI", "O", cents=(1_000_000, 0, 0)),
    position_record("OMNI", "C", long=1),
    portfolio_record("SUB", under="OMNI"),
    position_record("SUB", "S", 2),
]


def test_an_omnibus_accounts_balances_stand_against_its_sub_accounts_too(calc):
    assert cells(calc(portfolio(*OMNIBUS)).out, "MarginRequirement", "ExcessDeficit") == [
        ("OMNI", "", 1750, 10_000 - 1750 - 5000),
        ("OMNI", "SUB", 5000, ""),
    ]


def test_no_excess_is_shown_while_a_sub_account_is_incomplete(calc):
    out, err = calc(portfolio(*OMNIBUS, position_record("SUB", "X", 1)), status=3)
    assert cells(out, "MarginRequirement", "ExcessDeficit") == [("OMNI", "", 1750, "")]
    assert "no excess or deficit for firm 999, account OMNI" in err


def test_the_real_nse_file_gives_the_figures_of_independent_calculators(calc, public_data):
    text = crlf(
        [
            PLAIN,
            "STRADDLE,NIFTY,OOP,20261123,C,25000,-65",
            "STRADDLE,NIFTY,OOP,20261123,P,25000,-65",
            "CALENDAR,NIFTY,FUT,20261123,,,65",
            "CALENDAR,NIFTY,FUT,20261229,,,-65",
            "RATIO,NIFTY,OOP,20261117,C,25000,-65",
            "RATIO,NIFTY,OOP,20261123,C,25000,130",
        ]
    )
    out = calc(text, parameters=public_data / "span" / "nsccl.20261109.i1.trim.spn").out
    # The last is 15,715.141, rounded up.
    assert [str(row[2]) for row in cells(out, "MarginRequirement")] == ["154742.25", "29851.90", "15715.15"]
