"""Sides and customers in columns that are not read, where they would be lost."""

import json

import pytest

from marginstream.errors import InputError
from marginstream.formats.positions import read_positions


def read(text, warn=pytest.fail):
    return read_positions(text.encode(), "p", None, warn)


@pytest.mark.parametrize(("column", "word"), [("type", "SELL"), ("type", " buy"), ("type", "売建"), ("right", "S")])
def test_a_side_in_the_description_is_refused_beside_a_code(column, word):
    with pytest.raises(InputError, match=f"line 2, {column}: .* is a side"):
        read(f"account,{column},instrument,quantity\nA,{word},136609020,4\n")


def test_any_other_description_is_ignored_beside_a_code():
    (account,) = read("account,product,type,instrument,quantity\nA,S,Option,136609020,4\n").accounts
    assert account.positions[0].net == 4


@pytest.mark.parametrize(
    "title", ["顧客ID", "顧客コード", "omnibus_id", "client_account", "subacct", "ClientName", "End Customer Ref"]
)
def test_a_column_that_tells_customers_apart_is_refused(title):
    with pytest.raises(InputError, match="this column is unknown"):
        read(f"account,{title},instrument,quantity\nA,X,1,4\nA,Y,1,-4\n")


@pytest.mark.parametrize("words", [["SELL"], ["Buy", "", "Sell Short"], ["B", "S"], ["買い", "売り"]])
def test_an_unknown_column_of_sides_is_refused(words):
    with pytest.raises(InputError, match="line 2, 'Action': this column is unknown, and says buy or sell"):
        read("account,Action,instrument,quantity\n" + "".join(f"A,{word},1,4\n" for word in words))
    with pytest.raises(InputError, match="says buy or sell"):
        read(json.dumps([{"account": "A", "Action": word, "instrument": "1", "quantity": 4} for word in words]))


@pytest.mark.parametrize("title", ["Grade", "ClientOrderID", "Custodian", "Subtotal"])
def test_other_unknown_columns_only_warn(title):
    warnings = []
    read(f"account,{title},instrument,quantity\nA,B,1,4\nA,C,1,4\nA,S,1,4\n", warnings.append)
    assert warnings == [f"p, line 2, '{title}': unknown column, ignored"]
