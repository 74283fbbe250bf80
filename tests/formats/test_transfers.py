"""Tables of transfers."""

from datetime import UTC, datetime, timedelta, timezone

import pytest

from marginstream.errors import InputError
from marginstream.formats.positions import ColumnChoices
from marginstream.formats.transfers import read_transfer_file
from marginstream.messages import Transfer

TIME = datetime(2026, 12, 25, 1, tzinfo=UTC)


@pytest.fixture
def read(tmp_path):
    def read(titles, rows, ids="123", footer=""):
        lines = [f"{id},A,2026-12-25T10:00+09:00,{row}\n" for id, row in zip(ids, rows.split(" | "), strict=False)]
        (tmp_path / "t").write_text("".join([f"id,account,time,{titles}\n", *lines, footer]), "utf-8")
        return read_transfer_file(tmp_path / "t", "JSCC", TIME, len, ColumnChoices())

    return read


def test_every_field(read):
    names = {"firm": "F", "account": "A", "customer": "C", "id": "1"}
    assert read("firm,customer,revision,securities,currency", "F,C,2,-7,JPY") == [
        Transfer(time=TIME, **names, revision=2, securities=-7, currency="JPY")
    ]


@pytest.mark.parametrize(
    ("titles", "rows"),
    [
        ("cash", "5 | -2"),
        ("金額,入出金区分", "¥5,入金 | ¥2,出金"),
        ("amount,type", "5,Deposit | -2,Withdrawal"),
        ("入金額,出金額", "5, | ,2"),
        ("deposit,withdrawal,cash", "5,0,5 | -,2,-2"),
        ("cash,Bank,memo", "5,1,wire | (2),2,withdrawal"),
    ],
)
def test_a_withdrawal_is_negative(read, titles, rows):
    assert [one.cash for one in read(titles, rows)] == [5, -2]


def test_a_repeated_row_and_a_total_count_for_nothing(read):
    assert [one.cash for one in read("cash,顧客名", "5,a | 5,a | 2,a", ids="112", footer="合計,,,12,\n")] == [5, 2]


@pytest.mark.parametrize(
    ("titles", "rows", "message"),
    [
        ("cash,区分", "5,2", "line 2, 区分: '2' is not deposit or withdrawal"),
        ("cash,type", "5,", "line 2, type: '' is not deposit or withdrawal"),
        ("cash,type", "-5,deposit", "line 2, cash: is ambiguous"),
        ("cash,type", "5,out | -5,out", "line 3, cash: is ambiguous"),
        ("deposit,withdrawal", ",-5", "line 2, withdrawal: is negative"),
        ("deposit,withdrawal,cash", ",5,5", "deposit less withdrawal is -5"),
        ("deposit,type", "5,withdrawal", "not the column that has the amount"),
        ("cash,D/W", "5,W", "'D/W': this column is not read"),
        ("cash,memo", "-1,fee | 5,ATM出金", "line 3, 'memo': this column is not read"),
        ("cash,Status", "-5,Pending", "'Status': this column is not read"),
        ("cash", "", "line 2, cash: the record has no amount"),
        ("cash,revision", "5,-1", "line 2, revision"),
    ],
)
def test_what_may_be_the_other_way_is_refused(read, titles, rows, message):
    with pytest.raises(InputError, match=message):
        read(titles, rows)


def test_an_id_that_is_used_twice_is_refused(read):
    with pytest.raises(InputError, match="line 3, id: is also that of line 2"):
        read("cash", "5 | 6", ids="11")


def test_a_zone_is_only_for_a_time_of_day_that_has_no_offset(tmp_path):
    def times(*cells):
        rows = (f"D{number},A,1,{cell}\n" for number, cell in enumerate(cells))
        (tmp_path / "t").write_text("".join(["id,account,cash,time\n", *rows]))
        read = read_transfer_file(tmp_path / "t", "JSCC", TIME, len, ColumnChoices(), timezone(timedelta(hours=9)))
        return [one.time for one in read]

    assert times("2026/12/25 10:00", "2026-12-25T01:00Z") == [TIME, TIME]
    with pytest.raises(InputError, match="is not a time"):
        times("2026-12-25")


@pytest.mark.parametrize(("ids", "count"), [("123", 1), ("234", 0)])
def test_ids_that_may_only_number_the_rows_get_a_warning(tmp_path, ids, count):
    (tmp_path / "t").write_text("id,firm,account,cash,time\n" + "".join(f"{id},F,A,1,{TIME}\n" for id in ids))
    warnings = []
    read_transfer_file(tmp_path / "t", "JSCC", TIME, warnings.append, ColumnChoices())
    assert sum("will count twice" in text for text in warnings) == count
