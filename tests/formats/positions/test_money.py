"""Entry prices, cash and securities in a position file."""

from decimal import Decimal

import pytest

from marginstream.errors import InputError
from marginstream.formats.positions import Balance, ColumnChoices, read_positions


def read(text, warn=pytest.fail, renamed=None):
    return read_positions(text.replace(" | ", "\n").encode() + b"\n", "p", None, warn, ColumnChoices(renamed or {}))


def entries(file):
    return [(position.net, position.price) for account in file.accounts for position in account.positions]


def test_each_price_keeps_its_own_entry():
    file = read('account,instrument,net,price | A,X,1,100 | A,X,2,"¥1,100.10" | A,X,4,100.0 | A,X,-7,-0.5 | A,X,3,')
    assert entries(file) == [(5, 100), (2, Decimal("1100.1")), (-7, Decimal("-0.5")), (3, None)]


def test_a_net_record_cancels_the_gross_ones_at_every_price():
    text = "account,instrument,net,NakedLongQuantity,price | A,X,1,,100 | A,X,,2,101"
    (position,) = read(text, len).accounts[0].positions
    assert (position.net, position.long, position.price) == (1, None, 100)


@pytest.mark.parametrize(
    ("titles", "expected"),
    [
        ("建値,清算値", 1),
        ("Settlement Price,Avg. Price", 2),
        ("Price,Entry Price", 2),
        ("Market Price,現在値", None),
        ("prices,last", None),
        ("trade price,average price", None),
    ],
)
def test_only_a_column_that_is_clearly_the_entry_price_is_read_as_one(titles, expected):
    warnings = []
    assert entries(read(f"account,instrument,net,{titles} | A,X,5,1,2", warnings.append)) == [(5, expected)]
    assert len(warnings) == (1 if expected else 2)


def test_the_user_can_say_which_is_the_entry_price():
    assert entries(read("account,instrument,net,建値,Base | A,X,5,1,2", len, {"Base": "price"})) == [(5, 2)]


@pytest.mark.parametrize("cell", ["MKT", "134-16", "#N/A", "1E+12", "9999999999", "NaN"])
def test_a_price_that_cannot_be_read_is_no_price(cell):
    warnings = []
    assert entries(read(f"account,instrument,net,price | A,X,5,{cell}", warnings.append)) == [(5, None)]
    assert "line 2, price" in warnings[0]


def test_cash_counts_once_and_an_account_may_have_a_row_for_it_alone():
    file = read("account,instrument,net,cash,securities | A,X,1,70,5 | A,Y,1,70,5 | A,Z,1,, | B,,,(3), | C,X,1,,")
    assert [account.balance for account in file.accounts] == [Balance(70, 5), Balance(-3), None]
    assert (file.has_balances, file.accounts[1].positions) == (True, [])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,X,1,70,5 | A,Y,1,71,5", "line 3, cash: is 71, but 70 in line 2"),
        ("A,X,1,70,5 | A,Y,1,70,", "line 3, securities: is 0, but 5 in line 2"),
        ("A,X,1,,5", "line 2, cash: is blank beside securities"),
        ("A,X,1,lots,", "line 2, cash: 'lots' is not a number"),
        ("A,X,1,70, | Total,,,70,", "line 3, .*neither a code nor a description"),
        ("A,,2,70,", "line 2, .*neither a code nor a description"),
    ],
)
def test_doubtful_cash_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        read(f"account,instrument,net,cash,securities | {rows}")


def test_securities_are_not_read_without_cash():
    assert not read("account,instrument,net,securities | A,X,1,Nikkei").has_balances


def test_a_back_offices_name_for_the_account_gives_way_to_ours():
    assert read("口座番号,instrument,net | 7,X,1").accounts[0].account == "7"
    assert read("口座番号,account,instrument,net | 7,A,X,1", len).accounts[0].account == "A"
