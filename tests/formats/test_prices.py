"""Files of prices."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from marginstream.errors import InputError
from marginstream.formats.positions import ColumnChoices
from marginstream.formats.prices import read_price_file
from marginstream.messages import Description

NOW = datetime(2026, 12, 25, 7, tzinfo=UTC)
CLOSE = datetime(2026, 12, 25, 6, 45, tzinfo=UTC)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "q").write_text(text.replace(" | ", "\n") + "\n", "utf-8")
        return [
            (row.instrument, row.price, row.time)
            for row in read_price_file(tmp_path / "q", NOW, len, ColumnChoices()).rows
        ]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "instrument,price,time | X,134.25,2026-12-25T15:45:00+09:00 | Y,, | Z,-, | X,134.250,2026-12-25T06:45Z",
        "銘柄コード,清算値,現在値,日時 | X,1,134.25,2026/12/25 15:45 +0900",
        "code;settlement price;timestamp | X;134,25;2026-12-25 6:45:00 UTC",
        '{"prices": [{"instrument": "X", "price": 134.25, "time": "2026-12-25T06:45:00Z"}]}',
        '{"type": "price", "instrument": "X", "price": "134.25", "time": "2026-12-25T06:45:00Z"}',
    ],
)
def test_one_price_in_many_forms(read, text):
    assert read(text) == [("X", Decimal("134.25"), CLOSE)]


def test_descriptions_and_prices_of_zero_and_less(read):
    assert read("product,type,period,right,strike,price | CL,FUT,202005,,,(37.63) | E,OOP,202703,P,100,0") == [
        (Description("CL", "FUT", "202005"), Decimal("-37.63"), None),
        (Description("E", "OOP", "202703", "P", "100"), 0, None),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("instrument,price | X,NaN", "line 2, price: 'NaN' is not a number"),
        ("instrument,price | X,1 | X,2", "line 3, price: is 2, but 1 in line 2"),
        ("instrument,price | X,", "holds no prices"),
        ("instrument,price,last | X,1,2", "both name price"),
        ("instrument,price,time | X,1,2026-12-25 15:45", "line 2, time: .* offset from UTC"),
        ("instrument,price,time | X,1,2026-12-25T15:45Z", "line 2, time: .* in the future"),
        ("instrument,price,time | X,1,2026-12-25T06:45Z | Y,1,", "line 3, time: is given for some"),
        ('{"instrument": "X", "price": 1e30, "time": "2026-12-25T06:45:00Z"}', "line 1: `price` must be a number"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
