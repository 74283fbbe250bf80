"""A book's accounts as the Heads and AccountRecords of the state, many at a time."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from marginstream.book import Book
from marginstream.book.store.packing import pack_accounts
from marginstream.methods import DEFAULT_TERMS
from marginstream.native.packed import Packed
from marginstream.state.records import ACCOUNT

_encode = msgspec.msgpack.Encoder().encode
_NO_HEADS = msgspec.Raw(_encode([]))


def heads_of(book: Book, numbers: list[int]) -> msgspec.Raw:
    """As a journal's field."""
    if not numbers:
        return _NO_HEADS
    heads = _pack(book, np.array(numbers, np.int64), b"", b"")
    return msgspec.Raw(b"\xdd" + len(numbers).to_bytes(4) + heads.data.tobytes())


def records_of(book: Book, numbers: NDArray[np.int64], header: bytes) -> Packed:
    """Each value starts with `header`."""
    return _pack(book, numbers, ACCOUNT, header)


def _pack(book: Book, numbers: NDArray[np.int64], key_prefix: bytes, header: bytes) -> Packed:
    rares, fields, sizes = book.accounts.rares, bytearray(), np.zeros((len(numbers), 3), np.int64)
    for place, number in enumerate(numbers.tolist() if rares else ()):
        if (rare := rares.get(number)) is not None:
            terms = None if rare.terms == DEFAULT_TERMS else rare.terms
            # Less the start of the array, since they go in among the head's other fields.
            head = _encode((terms, rare.collateral, rare.rejections or None, rare.reason, rare.raised))[1:]
            has_last = rare.cutoff_nanoseconds or rare.corrections is not None
            last = _encode((rare.cutoff_nanoseconds, rare.corrections))[1:] if has_last else b""
            revised = _encode(rare.revised) if key_prefix and rare.revised else b""
            fields += head + last + revised
            sizes[place] = len(head), len(last), len(revised)
    return Packed(*pack_accounts(book.store.address, numbers, bytes(fields), sizes, key_prefix, header))
