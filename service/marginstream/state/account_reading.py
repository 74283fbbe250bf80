"""Fills an empty book with the accounts of the state's records and journals.

The journals that are still there are the latest, with none missing between, and their values are absolute. So to apply
them all after the records gives the same accounts as the order of the topic does.
"""

import ctypes
from typing import NoReturn

import msgspec
import numpy as np
from numpy.typing import NDArray

from marginstream.book import Book
from marginstream.book.facts import Revised
from marginstream.book.rejections import restore_rejections
from marginstream.book.store import unpacking as kernels
from marginstream.book.store.layout import NONE
from marginstream.book.store.message_pack import past_item
from marginstream.book.store.texts import Index
from marginstream.book.store.unpacking import DAMAGED, DONE, HEAD_AT, IS_RARE, IS_UNFOLDED, RECORD_AT
from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.native.machine import WORD, address_of
from marginstream.state.contents import DELETED
from marginstream.state.records import AccountRecord, Head, RawJournal

Integers = NDArray[np.int64]

_decode_head = msgspec.msgpack.Decoder(Head).decode
_decode_record = msgspec.msgpack.Decoder(AccountRecord).decode
# The bytes that start an array, by its first byte.
_ARRAY_START_BYTES = {0xDC: 3, 0xDD: 5}
_ROOM_STEP = 2**16


def _damaged(what: str) -> NoReturn:
    raise FatalError(f"the state of {what} is damaged. {START_AGAIN}")


def _span(raw: msgspec.Raw) -> tuple[int, int]:
    start = address_of(np.frombuffer(raw, np.uint8))
    return start, start + len(raw)


class AccountReader:
    """The bodies of the records lie between the addresses `starts` and `ends`."""

    def __init__(self, book: Book, count: int, starts: Integers, ends: Integers, journals: list[RawJournal]) -> None:
        self._book = book
        self._journals = journals
        self._places = np.zeros((max(count, 0), kernels.PLACE_COLUMNS), np.int64)
        self._houses, self._silos = Index(), Index()
        if count < len(starts):
            raise FatalError(DELETED)
        if kernels.place_records(starts, ends, self._places) != NONE:
            _damaged("an account")
        if any(kernels.place_heads(*_span(journal.heads), self._places) != DONE for journal in journals):
            _damaged("an account in a journal")
        if not self._places[:, HEAD_AT].all():
            raise FatalError(DELETED)

    def read(self) -> NDArray[np.bool_]:
        """Returns, for each account, whether a journal has touched it."""
        try:
            self._open()
            for journal in self._journals:
                self._set_positions(journal.positions)
            self._set_rare()
        except ValueError as error:
            _damaged(f"an account ({error})")
        if not kernels.all_are_listed(self._book.store.address):
            _damaged("a position")
        unfolded: NDArray[np.bool_] = self._places[:, IS_UNFOLDED] != 0
        return unfolded

    def _open(self) -> None:
        store, count = self._book.store, len(self._places)
        store.accounts.reserve(count)
        store.names.reserve(count, 0)
        key = np.empty(kernels.KEY_BYTES_MAX + 2 * WORD, np.uint8)
        tables = self._places, self._houses.address, self._silos.address, address_of(key)
        while (stop := kernels.open_accounts(store.address, *tables))[0] != DONE:
            outcome, number = stop
            if outcome == DAMAGED:
                _damaged(f"account number {number}")
            head, (start, end) = self._head(number), self._places[number, RECORD_AT : RECORD_AT + 2].tolist()
            house = self._book.house(head.id[0])
            for index, name, meant in (
                (self._houses, house.name, house.address),
                *((self._silos, silo, store.silo_number(silo)) for silo in head.silos),
            ):
                if index.find(name.encode()) == NONE:
                    index.add(name.encode(), meant)
            step = min(count - number, _ROOM_STEP)
            house.accounts.reserve(1)
            store.holdings.reserve(len(head.silos) + step)
            store.names.texts.reserve(kernels.KEY_BYTES_MAX + WORD + step)
            store.blocks.reserve(kernels.WORDS_PER_ENTRY * (end - start + 2) + step)

    def _set_positions(self, positions: msgspec.Raw) -> None:
        store, (at, end) = self._book.store, _span(positions)
        at += _ARRAY_START_BYTES.get(memoryview(positions)[0], 1)
        while (stop := kernels.set_positions(store.address, at, end, self._places))[0] != DONE:
            outcome, at, entry_count = stop
            if outcome == DAMAGED:
                _damaged("a position in a journal")
            store.blocks.reserve(kernels.WORDS_PER_ENTRY * (entry_count + 2))

    def _set_rare(self) -> None:
        book, places, count = self._book, self._places, len(self._places)
        revised: dict[tuple[int, str], Revised | None] = {}
        for number in places[:, IS_RARE].nonzero()[0].tolist():
            self._set_head(self._head(number))
            if (record := self._record(number)) and record.revised:
                revised.update(((number, trade_id), trade) for trade_id, trade in record.revised.items())
        for journal in self._journals:
            touched = [*journal.forgotten, *(number for number, _, _ in journal.revised)]
            if not all(0 <= number < count for number in touched):
                _damaged("an account in a journal")
            for number in touched:
                places[number, IS_UNFOLDED] = True
            for number, time in journal.forgotten.items():
                book.accounts[number].forgotten = time
            revised.update(((number, trade_id), trade) for number, trade_id, trade in journal.revised)
        for (number, trade_id), trade in revised.items():
            if trade is not None:
                book.memory.restore(book.accounts[number], trade_id, trade)

    def _set_head(self, head: Head) -> None:
        account, house = self._book.accounts[head.number], self._book.houses[head.id[0]]
        for holding in account.holdings() if head.failed else ():
            holding.failed = holding.silo in head.failed
            house.row.failed_count += holding.failed
        if head.terms:
            account.terms = head.terms
        if head.collateral:
            account.collateral, account.rare().raised = head.collateral, head.raised
        if head.cutoff_nanoseconds or head.corrections is not None:
            account.rare().cutoff_nanoseconds, account.rare().corrections = head.cutoff_nanoseconds, head.corrections
        if head.rejections:
            restore_rejections(account, head.rejections)
        if head.reason is not None:
            account.reason = head.reason
            house.unpriced[account.number] = 0

    def _head(self, number: int) -> Head:
        start, end = self._places[number, HEAD_AT : HEAD_AT + 2].tolist()
        return _decode_head(ctypes.string_at(start, max(0, past_item(start, end) - start)))

    def _record(self, number: int) -> AccountRecord | None:
        start, end = self._places[number, RECORD_AT : RECORD_AT + 2].tolist()
        return _decode_record(ctypes.string_at(start, end - start)) if start else None
