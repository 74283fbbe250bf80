"""The VaR reference against published figures, and figures worked on paper."""

import ast
import zipfile
from fractions import Fraction
from pathlib import Path

import pytest

from tests.reference.positions import Quantities
from tests.reference.var import VarMarket
from tests.reference.var_rules import limit_offset

BEFORE_NETTING, BEFORE_FLOOR, TODAY = "20241111", "20260410", "20260413"


@pytest.fixture
def market(tmp_path):
    def read(*blocks, date=TODAY, **options):
        lines = [f"0,DATE,{date},S", *(line for block in blocks for line in block)]
        with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
            archive.writestr("set.csv", "\r\n".join(lines) + "\r\n")
        return VarMarket(tmp_path, **options)

    return read


def commodity(code, product_group, bpl, month="202610", size=1000):
    return [
        f"1,INSTRUMENT,{code},{product_group},{product_group}{size},FUT,,{month},,,{size},PME,A",
        f"2,PRICE,{code},100",
        *(f"7,ASPL,{code},#0{number},{move * bpl * size // 1000},1" for number, move in enumerate((1, 0, -1))),
    ]


def index(code, historical, stress=(), group="IDX", option_price=None):
    terms = "FUT,,202612,," if option_price is None else "OOP,C,202612,202612,100.0000"
    return [
        f"1,INSTRUMENT,{code},NK225,NK225{code},{terms},1000,{group},H",
        f"2,PRICE,{code},{option_price or 100}",
        *(f"3,HSPL,{code},{number},H,{pnl}" for number, pnl in enumerate(historical)),
        *(f"3,HSPL,{code},{number},S,{pnl}" for number, pnl in enumerate(stress)),
    ]


@pytest.mark.parametrize(
    ("bpl", "spread_rate", "date", "positions", "expected"),
    [
        pytest.param(50_000, 20_500, TODAY, {"oct": 2, "dec": -1}, 70_500, id="P1"),
        pytest.param(540_000, 62_000, TODAY, {"oct": 1, "mini oct": -10}, 0, id="P2"),
        pytest.param(540_000, 62_000, BEFORE_NETTING, {"oct": 1, "mini oct": -10}, 62_000, id="P3"),
        pytest.param(540_000, 41_000, BEFORE_NETTING, {"mini oct": 1}, 54_000, id="P4"),
        pytest.param(540_000, 41_000, BEFORE_NETTING, {"mini oct": 1, "mini dec": -1}, 4_100, id="P5"),
    ],
)
def test_published_commodity_margins(market, bpl, spread_rate, date, positions, expected):
    read = market(
        commodity("oct", "G", bpl),
        commodity("dec", "G", bpl, "202612"),
        commodity("mini oct", "G", bpl, size=100),
        commodity("mini dec", "G", bpl, "202612", size=100),
        [f"6,SFR,G,{spread_rate}"],
        date=date,
    )
    assert read.margins(positions)["PME"].requirement == expected


@pytest.mark.parametrize(
    ("historical", "stress", "confidence", "price", "quantity", "margin", "signed"),
    [
        pytest.param((-10, -20, 5, 7), (-100, -1, 3), 50, None, 1, 44, 44, id="H1"),
        pytest.param((-10, -20, 5, 7), (-100, -1, 3), 50, None, -1, 5, 5, id="H2"),
        pytest.param((-10, -20, 5, 7), (-100, -1, 3), 75, None, 1, 74, 74, id="H3"),
        pytest.param((5, 6, 7, 8), (9, 10, 11), 50, None, 1, 0, 0, id="H4"),
        pytest.param((-1, 0, 1, 0), (0, 0, 0), 50, "24.5", -1, 24_500, 24_500, id="H5"),
    ],
)
def test_historical_margins(market, historical, stress, confidence, price, quantity, margin, signed):
    read = market(index("X", historical, stress, option_price=price), [f"0,VAR,L01,IDX,{confidence},2"])
    detail = read.margins({"X": quantity})["IDX"].var
    assert (detail.margin, detail.signed_margin) == (margin, signed)


@pytest.mark.parametrize(("a", "expected"), [("0.6", 460), ("0.9", 400)])
def test_offset_is_limited(a, expected):
    assert limit_offset(100, 1000, Fraction(a), Fraction("0.4")) == expected


@pytest.mark.parametrize(("date", "signed", "risk"), [(BEFORE_FLOOR, 400, 200), (TODAY, 520, 320)])
def test_the_date_decides_whether_option_value_comes_before_the_limit(market, date, signed, risk):
    tree = [
        "0,VAR,L01,IDX,50,0",
        "1,HSRATIO,L01,IDX,,OFFSET_LIMIT,2,a,0.9,b,0.4",
        "1,HSRATIO,L02,ONE,IDX,GROUP,0,,,,",
        "1,HSRATIO,L02,TWO,IDX,GROUP,0,,,,",
    ]
    read = market(tree, index("O", (600, -400), (), "ONE", "0.2"), index("F", (500, -400), (), "TWO"), date=date)
    assert read.margins({"O": -1, "F": 1})["IDX"].var == (signed, 0, 0, signed, -200, risk)


def test_gold_against_platinum(market):
    credit = ["4,BPL,L01,PME,326000", "5,ADJUSTMULTIPLIER,G,PME,1,,,,,,,,", "5,ADJUSTMULTIPLIER,P,PME,0.295,,,,,,,,"]
    rates = ["6,SFR,GOLD,0", "6,SFR,PLAT,0"]
    read = market(commodity("G", "GOLD", 326_000), commodity("P", "PLAT", 130_000), credit, rates)
    assert read.margins({"G": 1, "P": -2})["PME"].requirement == 201_320
    assert read.margins({"G": 1, "P": 2})["PME"].requirement == 586_000


@pytest.mark.parametrize(
    ("concentration", "option", "expected"),
    [(0, "sum", 744_000_000), (7_750, "sum", 2_976_000_000), (7_750, "max", 2_232_000_000)],
)
def test_add_on_grows_with_the_root_of_the_time_to_close(market, concentration, option, expected):
    apf = [
        "1,BPL,L01,IDX,6000",
        "2,THRESHOLD,L01,IDX,LIQ,31000,10",
        f"2,THRESHOLD,L01,IDX,FCON,{concentration},10",
        "4,ADJUSTMULTIPLIER,NK225,NK225F,FUT,,202612,,,F,IDX,0.5,,,,,,,,",
    ]
    read = market(index("F", (-1, 1)), ["0,VAR,L01,IDX,50,0"], apf, add_on=option)
    assert read.margins({"F": -248_000})["IDX"].var.add_on == expected
    assert read.margins({"F": Quantities(short=248_000)})["IDX"].var.add_on == 0


@pytest.mark.parametrize(
    ("positions", "status", "margin", "sam"),
    [
        ({"F": 2}, "complete", 20, 130),  # 200 - 20 - 50
        ({"F": Quantities(long=1, short=2)}, "complete", 50, 140),  # 100 + 2 * 70 - 50 - 50
        ({"F": 2, "new": 1}, "incomplete", 30, 120),
        ({"O": -1}, "complete", 300, 850),  # the file holds changes: 1,000 + 200 - 300 - 50
    ],
)
def test_stress_add_on(market, positions, status, margin, sam):
    spf = ["1,THRESHOLD,IDX,50", "2,UNITPL,F,#01,-100", "2,UNITPL,F,#02,70"]
    spf += ["2,UNITPL,O,#01,-150", "2,UNITPL,O,#02,1000"]
    instruments = index("F", (-10, 20)) + index("new", (-10, 20)) + index("O", (100, 300), option_price="0.2")
    amounts = market(instruments, ["0,VAR,L01,IDX,50,0"], spf).margins(positions)["IDX"]
    assert (amounts.status, amounts.var.margin, amounts.var.sam) == (status, margin, sam)


def test_only_the_instruments_asked_for_are_read(market):
    read = market(index("F", (-10, 20)), index("G", (-1, 2)), ["0,VAR,L01,IDX,50,0"], only={"F"})
    assert list(read.files.hs_pnl) == ["F"]
    assert read.margins({"F": 1})["IDX"].requirement == 10
    with pytest.raises(KeyError):
        read.margins({"G": 1})


def test_the_reference_imports_nothing_from_the_product():
    # The tests here write their messages with `changes`, so it is held to the same rule.
    paths = [*Path(__file__).parent.glob("*.py"), Path(__file__).parents[1] / "support" / "changes.py"]
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert "fractions" in modules
    ours = {module for module in modules if module.startswith(("marginstream", "tests.support"))}
    assert ours <= {"tests.support.changes"}
