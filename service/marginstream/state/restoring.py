"""Fills an empty book from the latest value of each key in its partition of the state topic."""

from collections.abc import Callable, Iterable

import msgspec
import numpy as np

from marginstream.book import Book
from marginstream.book.renaming import misnamed
from marginstream.book.trade_log import DamagedLog, Segment
from marginstream.calculation_code import calculation_digest
from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.native.machine import address_of
from marginstream.native.packed import KEY_AT, KEY_BYTES, VALUE_AT, VALUE_BYTES, Packed
from marginstream.state.account_reading import AccountReader
from marginstream.state.contents import Contents
from marginstream.state.framing import HEADER_BYTES
from marginstream.state.records import ACCOUNT, Checkpoint, RawJournal
from marginstream.state.saving import Backlog, Saver

_decode_journal = msgspec.msgpack.Decoder(RawJournal).decode


class _Undecoded(Contents):
    """Leaves the accounts as they were written, for the kernels to read."""

    def __init__(self, partition_count: int) -> None:
        super().__init__(partition_count, with_trades=True)
        # Their values are bodies.
        self.accounts: list[Packed] = []
        self.journals: list[RawJournal] = []
        self.first_unfolded_segment: int | None = None

    def add(self, records: Packed) -> None:
        """Accounts that are in one part are set aside all at once."""
        table = records.table
        whole = self.framing.are_whole(records) & (table[:, KEY_BYTES] > 0)
        whole[whole] = records.data[table[whole, KEY_AT]] == ACCOUNT[0]
        if whole.any():
            bodies = table[whole]
            bodies[:, VALUE_AT] += HEADER_BYTES
            bodies[:, VALUE_BYTES] -= HEADER_BYTES
            self.accounts.append(Packed(records.data, bodies))
        for key, value, _, _ in Packed(records.data, table[~whole]):
            self.apply(key or b"", value)

    def _apply_account(self, body: bytes) -> None:
        self.accounts.append(Packed.of([(None, body)]))

    def _apply_journal_body(self, body: bytes) -> None:
        journal = _decode_journal(body)
        self._apply_common(journal)
        if self.first_unfolded_segment is None and journal.trades:
            self.first_unfolded_segment = journal.trades[0].segment
        # Copies, so that the body can go.
        journal.heads, journal.positions, journal.trades = journal.heads.copy(), journal.positions.copy(), []
        self.journals.append(journal)


def restore(
    records: Iterable[Packed],
    partition_count: int,
    book: Book,
    amend: Callable[[Checkpoint], Checkpoint] = lambda stored: stored,
) -> Saver:
    """Before any change, the book must be given the versions that its houses last used, or later ones.

    `amend` is given the stored checkpoint, and returns the one to go on from.
    """
    state = _Undecoded(partition_count)
    for some in records:
        state.add(some)
    state.check_whole()
    checkpoint = amend(state.checkpoint)
    for name, listings in state.listings.items():
        book.house(name).listings.restore(listings, checkpoint.last_segment)
    for name, used in checkpoint.used.items():
        house = book.house(name)
        house.used = (used.version, used.offset)
        # Other code may have given other amounts for the same positions and parameters.
        house.row.remargining = used.remargining or used.calculation != calculation_digest()
    none = np.zeros(0, np.int64)
    starts = np.concatenate([none, *(address_of(one.data) + one.table[:, VALUE_AT] for one in state.accounts)])
    sizes = np.concatenate([none, *(one.table[:, VALUE_BYTES] for one in state.accounts)])
    unfolded = AccountReader(book, checkpoint.account_count, starts, starts + sizes, state.journals).read()
    state.accounts.clear()
    if checkpoint.sequence:
        numbers = range(checkpoint.first_segment, checkpoint.last_segment + 1)
        kept = [state.segments[number] for number in numbers]
        segments = {one.segment: Segment(one.opened, one.data, one.nanoseconds) for one in kept}
        try:
            book.memory.log.restore(segments, checkpoint.clock)
        except DamagedLog as error:
            raise FatalError(f"{error}. {START_AGAIN}") from None
    try:
        book.misnamed = [] if checkpoint.names_migrated else misnamed(book.accounts)
    except UnicodeDecodeError:
        raise FatalError(f"the name of an account is damaged. {START_AGAIN}") from None
    book.offset = checkpoint.last_offset
    backlog = Backlog(
        unfolded, set(state.listings), state.first_unfolded_segment or 0, sum(state.journal_bytes.values())
    )
    return Saver(book, checkpoint, state.framing, backlog, int(sizes.sum()))
