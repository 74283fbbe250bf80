"""Columns that are not read: those that could move an amount are refused, and the user can settle them."""

import csv
import json
import re

import pytest

from marginstream.errors import InputError
from marginstream.formats.positions import ColumnChoices, read_positions


def read(text, warn=pytest.fail, renamed=None, ignored=()):
    return read_positions(text.encode(), "p", None, warn, ColumnChoices(renamed or {}, ignored))


def table(title, rows):
    """Each row is an account, an instrument, a quantity and the extra cell."""
    return f"account,instrument,quantity,{title}\n" + rows.replace(" | ", "\n") + "\n"


def nets(file):
    return [position.net for account in file.accounts for position in account.positions]


@pytest.mark.parametrize(("column", "word"), [("type", "SELL"), ("type", " buy"), ("type", "売建"), ("right", "S")])
def test_a_side_in_the_description_is_refused_beside_a_code(column, word):
    with pytest.raises(InputError, match=f"line 2, {column}: .* is a side"):
        read(f"account,{column},instrument,quantity\nA,{word},136609020,4\n")


def test_any_other_description_is_ignored_beside_a_code():
    (account,) = read("account,product,type,instrument,quantity\nA,S,Option,136609020,4\n").accounts
    assert account.positions[0].net == 4


@pytest.mark.parametrize(
    ("title", "rows", "cause"),
    [
        (
            "区分",
            "A,X,5,新規売 | A,X,2,新規買",
            "is '新規買' here and '新規売' in .* for the same account and contract",
        ),
        ("LevelOfDetail", "A,X,5,SUMMARY | A,X,2,LOT | A,X,3,LOT", "is 'LOT' here and 'SUMMARY'"),
        ("Lot", "A,X,5, | A,X,5,L1", "is 'L1' here and ''"),
        ("AsOf", "A,X,5,2026-12-23 | B,Y,1,2026-12-23 | A,X,-5,2026-12-24", "is '2026-12-24' here"),
        ("Time", "A,X,5,11:00 | A,X,-5,16:00", "is '16:00' here"),
        ("memo", "A,X,5,total | A,X,5,lot", "is 'lot' here"),
        # Each contract has one row.
        ("区分", "A,X,5,新規売", "says '新規売' of a quantity that would be margined as long"),
        ("Action", "A,X,5,Exercise | A,Y,-1,Buy | A,Z,5,Sell Short", "says 'Sell Short'"),
        ("Action", "A,X,5,B | B,Y,5,S", "says 'S'"),
        ("Tag54", "A,X,5,2: Sell", "says '2: Sell'"),
        ("memo", "A,X,5,SLD", "says 'SLD'"),
        ("Direction", "A,X,5,2", "by its name it gives the side"),
        ("Tag54", "A,X,5,1 | B,Y,5,2", "may give the side: it is '1' or '2'"),
        ("+/-", "A,X,5,+ | A,Y,5,+ | B,Z,5,-", "may give the side"),
        ("Flag", "A,X,5,Y | A,Y,5,", "may give the side"),
        ("Richtung", "A,X,5,Kauf | A,Y,5,Verkauf | C,Y,1,Kauf", "may give the side"),
        ("売残", "A,X,5,3", "by its name it holds a quantity"),
        *[
            (title, "A,X,4,Sato | A,Y,-4,Suzuki", "by its name it tells apart customers")
            for title in ("顧客ID", "omnibus_id", "client_account", "subacct", "ClientName", "End Customer Ref")
        ],
    ],
)
def test_a_column_that_could_move_an_amount_is_refused_until_it_is_ignored(title, rows, cause):
    text = table(title, rows)
    for content in (text, json.dumps(list(csv.DictReader(text.splitlines())))):
        with pytest.raises(InputError, match=f"{re.escape(repr(title))}: .* but {cause}.*--ignore-column"):
            read(content)
        without = "".join(line.rpartition(",")[0] + "\n" for line in text.splitlines())
        assert read(content, ignored=[title]).accounts == read(without).accounts


@pytest.mark.parametrize(
    ("title", "rows", "expected"),
    [
        ("settlement price", "A,X,5,38000 | A,Y,2,120", [5, 2]),
        ("Desk", "A,X,5,Tokyo | A,X,2,Tokyo ", [7]),
        ("Desk", "A,X,5,Tokyo | A,Y,2,Tokyo | B,X,1,Osaka", [5, 2, 1]),
        ("Name", "A,X,5,Nikkei | A,Y,2,Topix | B,X,1,Nikkei", [5, 2, 1]),
        ("ProductName", "A,X,5,Nikkei 225 | A,Y,2,Nikkei 225 | A,Z,1,TOPIX", [5, 2, 1]),
        ("Branch", "A,X,5,東京 | B,X,2,大阪 | C,X,1,東京", [5, 2, 1]),
        ("Grade", "A,X,4,B | A,Y,4,C | A,Z,4,S", [4, 4, 4]),
        ("Note", "A,X,4,sell before expiry | A,Y,4, | A,Z,4,", [4, 4, 4]),
        ("Branch", "A,X,4,1 | A,Y,-4,2", [4, -4]),
        ("Action", "A,X,4,Buy | A,Y,-4,Sell", [4, -4]),
        ("ClientName", "A,X,4,Sato | A,Y,-4,Sato | B,X,1,Suzuki", [4, -4, 1]),
        ("ShortName", "A,X,4,NK225", [4]),
    ],
)
def test_a_harmless_column_only_warns(title, rows, expected):
    warnings = []
    assert nets(read(table(title, rows), warnings.append)) == expected
    assert warnings == [f"p, line 2, '{title}': unknown column, ignored"]


@pytest.mark.parametrize(
    ("columns", "row", "message"),
    [
        ("long,区分", "5,売", "says '売' of a quantity that would be margined as long"),
        ("long,side", "5,sell", "'sell' is not the side of the column"),
        ("buy,sell,side", "5,,sell", "'sell' is not the side of the column"),
        ("quantity,side", "5,Close Long", "'Close Long' is not buy or sell"),
    ],
)
def test_a_side_that_may_not_be_the_quantitys_is_refused(columns, row, message):
    with pytest.raises(InputError, match=message):
        read(f"account,instrument,{columns}\nA,X,{row}\n")


def test_a_column_is_read_as_the_user_says():
    text = table("区分", "A,X,5,新規売 | A,X,2,新規買")
    assert nets(read(text, renamed={"区分": "side"})) == [-3]
    assert nets(
        read("Acct Id,instrument,long,short\nA,X,2,5\n", renamed={"acctid": "account", "long": "buy", "short": "sell"})
    ) == [-3]


def test_a_known_column_can_be_ignored():
    text = "id,account,instrument,net\n1,A,X,5\n2,A,X,-2\n"
    assert (nets(read(text)), nets(read(text, ignored=["ID"]))) == ([5, -2], [3])


@pytest.mark.parametrize(("names", "title"), [(",note", "column 1"), ("note,note", "column 2")])
def test_a_column_with_no_name_of_its_own_goes_by_its_place(names, title):
    cells = ("0,n", "1,n") if title == "column 1" else ("n,0", "n,1")
    text = f"{names},account,instrument,net\n{cells[0]},A,X,5\n{cells[1]},A,X,-2\n"
    with pytest.raises(InputError, match=f"line 3, '{title}'"):
        read(text)
    assert nets(read(text, len, ignored=[title])) == [3]


def test_an_ignored_key_may_hold_anything():
    text = '{"tags": [1], "position": [{"account": "A", "instrument": "X", "net": 2, "tags": {"a": []}}]}'
    assert nets(read(text, ignored=["tags"])) == [2]


@pytest.mark.parametrize(
    ("renamed", "ignored", "message"),
    [
        ({"Kundee": "customer"}, (), "p: has no column 'Kundee'; those that are not read are 'Kunde'"),
        ({"Kunde": "custmer"}, (), "cannot be read as 'custmer', since no column has that name; is it id"),
        ({"Kunde": "customer"}, ["kunde"], "'Kunde' is given two meanings"),
        ({"Kunde": "account"}, (), "'account' and 'Kunde' both name AccountID"),
    ],
)
def test_a_slip_in_the_users_choices_is_refused(renamed, ignored, message):
    with pytest.raises(InputError, match=message):
        read(table("Kunde", "A,X,4,Meier"), renamed=renamed, ignored=ignored)
