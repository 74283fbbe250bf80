from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest

from marginstream.errors import InputError
from marginstream.formats.tables.layout import ColumnChoices
from marginstream.formats.trades import read_trade_file
from marginstream.messages import Description, Trade

TOKYO = timezone(timedelta(hours=9))
NOW = datetime(2026, 12, 25, 12, tzinfo=UTC)


@pytest.fixture
def read(tmp_path):
    def read(titles, *rows, whole=False, **choices):
        """Unless the lines are `whole`, each is given an id, an account, a time and an instrument."""
        if not whole:
            titles = "id,firm,account,time,instrument," + titles
            rows = [f"T{place},F,A,2026-12-25T09:00+09:00,N1,{row}" for place, row in enumerate(rows)]
        (tmp_path / "t.csv").write_text("\n".join([titles, *rows]) + "\n", "utf-8")
        return read_trade_file(tmp_path / "t.csv", "JSCC", NOW, print, ColumnChoices(**choices), TOKYO)

    return read


def test_every_field_is_read(read):
    titles = "約定番号,firm,口座番号,customer,約定日時,product,type,period,right,strike,"
    titles += "売買,数量,約定値段,手数料,revision,注文番号"
    row = '007,F,A,C1,2026/12/25 9:30:01,NK225E,OOP,202703,put,"48,000",新規売,2,850.5,¥220,1,O9'
    assert read(titles, row, row, whole=True) == [
        Trade(
            time=datetime(2026, 12, 25, 0, 30, 1, tzinfo=UTC),
            firm="F",
            account="A",
            customer="C1",
            id="007",
            revision=1,
            instrument=Description("NK225E", "OOP", "202703", "P", "48000"),
            quantity=-2,
            price=Decimal("850.5"),
            fee=220,
            order_id="O9",
        )
    ]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["quantity", "3", "-2", "0"], [3, -2, 0]),
        (["side,qty", "B,3", "Sell,2"], [3, -2]),
        (["side,qty", "buy,3", "sell,-2"], [3, -2]),
        (["buy,sell", "3,", "0,2"], [3, -2]),
        (["side,qty,trader", "buy,3,Ann", "sell,2,Bob"], [3, -2]),
        # A sale adds to the gross short lots, and takes from the long ones.
        (["side,qty,gross", "sell,3,short", "buy,1,short", "sell,2,long"], [3, -1, -2]),
    ],
)
def test_forms_of_the_quantity(read, lines, expected):
    assert [trade.quantity for trade in read(*lines)] == expected


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["qty", "1", ""], "line 3, qty: is blank"),
        (["qty", "1.5"], "line 2, qty: '1.5' is not a whole number"),
        (["side,qty", ",1"], "line 2, side: '' is not buy or sell"),
        (["side,qty", "buy,-1"], "qty: -1 is ambiguous"),
        (["side,qty", "sell,1", "sell,-1"], "line 3, qty: is ambiguous"),
        (["buy,sell", "2,1"], "one trade at one price"),
        (["qty,gross", "-1,short"], "needs a column for the side"),
        (["qty,gross", "1,52000"], "is not long, short or blank"),
        (["qty,price", "1,market"], "line 2, price: 'market' is not a number"),
        (["qty,way", "1,Buy", "1,Sell"], "line 3, 'way': .* says 'Sell'"),
        (["qty,code2", "1,1", "1,2"], "may give the side"),
        (["qty,sens", "1,Achat", "1,Vente"], "may give the side"),
        (["qty,Status", "-1,Rejected"], "whether the trade stands"),
        (["qty,memo", "-1,ok", "1,Cancelled"], "line 3, 'memo'"),
        (["qty,exchange fee", "-1,100"], "what it cost"),
        (["qty,client", "-1,Ann", "1,Bob"], "tells apart customers"),
    ],
)
def test_what_could_be_misread_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


def test_columns_can_be_named_or_ignored(read):
    (trade,) = read("qty,way,Status", "1,Sell,Filled", renamed={"way": "side"}, ignored=["status"])
    assert trade.quantity == -1


def test_one_id_cannot_be_two_trades(read):
    rows = [f"T,A,2026-12-25 09:00,N1,{quantity}" for quantity in (1, 2)]
    with pytest.raises(InputError, match="line 3, id: is also that of line 2"):
        read("id,account,time,instrument,quantity", *rows, whole=True)
