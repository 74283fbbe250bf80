"""The kernels' MessagePack beside msgspec's, in both directions."""

import msgspec
import numpy as np
import pytest

from marginstream.book import Book
from marginstream.book.facts import Fill, Posted, Rejection, Revised
from marginstream.book.listings import Listing
from marginstream.methods import Terms
from marginstream.native.packed import Packed
from marginstream.state import restore
from marginstream.state.account_writing import heads_of, records_of
from marginstream.state.framing import Framing
from marginstream.state.records import AccountRecord, Checkpoint, Head, Journal, ListingsRecord, TradesRecord

EDGES = [sign * 2**bits + step for sign in (1, -1) for bits in (5, 7, 8, 15, 16, 31, 32, 61) for step in (-1, 0, 1)]
LISTING_COUNT = 70_000


def record(number, name, positions, silos=("IDX",), forgotten=None, revised=None, **fields):
    usual = dict.fromkeys(("cutoff", "terms", "collateral", "rejections", "reason")) | {"snapshot_revision": 0}
    head = Head(number, ("JSCC", "F", name, ""), silos, raised=(), **usual | fields)
    return AccountRecord(head, positions, forgotten, revised)


RECORDS = [
    record(0, "flat", {}, ()),
    record(1, "a|b%7C%", dict(enumerate(EDGES)), cutoff=-(2**40), snapshot_revision=2**31 - 1, forgotten=0),
    record(2, "顧" * 100, {key << 4: 1 for key in range(LISTING_COUNT)}, tuple(f"S{n}" * n for n in range(1, 18))),
    record(3, "x" * 32, {5: -1}, ("IDX", "JGB"), failed=("JGB",)),
    record(4, "terms", {}, terms=Terms("hedger", False, "USD"), collateral=Posted(7, 10**15, "JPY")),
    record(5, "rejected", {}, rejections={"trade T": Rejection(1, 2, "invalid")}, reason="why"),
    record(6, "revised", {16: 2}, revised={"T": Revised({0: Fill(1, 16, 3), 1: Fill(2, 16, 2)}, 0)}),
]


@pytest.fixture(scope="module")
def book():
    checkpoint = Checkpoint(1, account_count=len(RECORDS), listing_counts={"JSCC": LISTING_COUNT})
    listings = ListingsRecord("JSCC", {number: Listing([str(number)]) for number in range(LISTING_COUNT)})
    state = {b"a%d" % one.head.number: one for one in reversed(RECORDS)}
    state[b"j1"] = Journal(checkpoint, [listings], [], [], {}, [], [TradesRecord(0, 0, 0, bytearray())])
    framing, book = Framing(1), Book()
    parts = [part for key, one in state.items() for part in framing.split(key, msgspec.msgpack.encode(one), 1)]
    restore([Packed.of(parts)], 1, book)
    return book


def test_what_msgspec_wrote_is_read(book):
    assert [(one.id, one.positions()) for one in book.accounts] == [(one.head.id, one.positions) for one in RECORDS]


def test_what_is_written_is_read_by_msgspec(book):
    written = records_of(book, np.arange(len(RECORDS)), b"")
    assert [one.key for one in written] == [b"a%d" % number for number in range(len(RECORDS))]
    assert [msgspec.msgpack.decode(one.value, type=AccountRecord) for one in written] == RECORDS
    heads = msgspec.msgpack.decode(heads_of(book, [6, 4, 1]), type=list[Head])
    assert heads == [RECORDS[number].head for number in (6, 4, 1)]
