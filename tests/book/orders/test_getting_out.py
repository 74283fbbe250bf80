"""An account whose reservation cannot be worked out may still send the orders that take nothing."""

import pytest

from tests.support.changes import collateral, order, snapshot, trade

M = 1_000_000


def reasons(book, *orders):
    return [book.decision(order(str(number), *one[:2], **one[2])).reason for number, one in enumerate(orders)]


@pytest.mark.parametrize("limit", [{}, {"price": 49_900}], ids=["market", "limit"])
def test_with_collateral_in_another_currency(priced_book, limit):
    book = priced_book()
    book.send(snapshot(0, {"MAR": 5}), collateral(0, 99 * M, currency="USD"))
    closing, adding, reversing = reasons(book, ("MAR", -5, limit), ("MAR", 1, limit), ("MAR", -6, limit))
    assert (closing, bool(adding), bool(reversing)) == (None, True, True)


def test_with_an_order_to_close_a_gross_position_that_has_gone(priced_book):
    book = priced_book()
    book.send(snapshot(0, [{"instrument": "MAR", "long": 5}, {"instrument": "JUN", "long": 2}]), collateral(0, 99 * M))
    assert book.decision(order("O", "MAR", -5, gross="long")).accepted
    book.send(trade("T", "MAR", -5, gross="long"))
    gross = {"gross": "long"}
    tried = ("JUN", -2, gross), ("JUN", -1, gross), ("MAR", -1, gross), ("JUN", 1, gross)
    assert reasons(book, *tried) == [None, "unpriced", "unpriced", "unpriced"]


def test_with_a_margin_that_fails_in_another_silo(priced_book):
    book = priced_book()
    book.send(snapshot(0, {"MAR": 5, "JUN": -4}), collateral(0, 99 * M), trade("T", "JGB", -1, gross="long"))
    # To close the hedge would raise the margin from one lot's to five.
    assert reasons(book, ("MAR", -1, {}), ("JUN", 4, {})) == [None, "unpriced"]
