import json
from datetime import datetime

import pytest

from marginstream.admin.left_out import LeftOut
from marginstream.book import Book
from marginstream.formats.positions import Account, PositionFile
from tests.support.changes import snapshot, stamp


@pytest.mark.parametrize(
    ("holding", "left", "is_suspect"),
    [
        (6, 5, False),  # A handful is never too many.
        (7, 6, True),
        (60, 6, False),  # This is a tenth.
        (59, 6, True),
    ],
)
def test_a_large_share_of_one_firm_is_suspect(holding, left, is_suspect):
    book = Book()
    names = [("F", f"A{number}") for number in range(holding)] + [("LARGE", f"A{number}") for number in range(100)]
    for firm, account in names:
        book.take(json.dumps(snapshot(0, {"N1": 1}, firm=firm, account=account)).encode())
    file = PositionFile("p.csv", [Account(*name) for name in names[left:]])
    left_out = LeftOut(file, "JSCC", datetime.fromisoformat(stamp(100)), 0)
    assert len(left_out.take(book)) == left
    assert bool(left_out.why_suspect()) == is_suspect
