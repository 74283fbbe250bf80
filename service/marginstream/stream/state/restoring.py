"""Fills an empty book from an image."""

from marginstream.book import Book
from marginstream.book.accounts import NEVER, Holding
from marginstream.book.trade_log import Segment
from marginstream.messages import UNRESOLVED, AccountId
from marginstream.methods import DEFAULT_TERMS
from marginstream.stream.state.image import Image
from marginstream.stream.state.records import AccountRecord
from marginstream.stream.state.saving import Saver


def restore(image: Image, book: Book) -> Saver:
    """Uses the image up. Before any change, the book must be given the versions that its houses last used, or later."""
    image.check_whole()
    checkpoint = image.checkpoint
    for name, listings in image.listings.items():
        book.house(name).listings.restore(listings, checkpoint.last_segment)
    for name, used in checkpoint.used.items():
        house = book.house(name)
        house.used, house.remargining = (used.version, used.offset), used.remargining
    for number in range(checkpoint.account_count):
        _restore_account(book, image.accounts.pop(number))
    if checkpoint.sequence:
        numbers = range(checkpoint.first_segment, checkpoint.last_segment + 1)
        segments = {n: Segment(image.segments[n].opened, image.segments[n].data) for n in numbers}
        book.memory.log.restore(segments, checkpoint.clock)
    book.offset = checkpoint.last_offset
    return Saver(book, image)


def _restore_account(book: Book, record: AccountRecord) -> None:
    head = record.head
    name = AccountId._make(head.id)
    account = book.add_account(name, name.key())
    # Any holding will do, since the account is sorted into silos before it is next used.
    first, *others = head.silos or (UNRESOLVED,)
    account.holdings[first] = Holding(first, record.positions)
    for silo in others:
        account.holdings[silo] = Holding(silo, {})
    for silo in head.failed:
        account.holdings[silo].failed = True
        book.houses[name.house].failed_count += 1
    account.entry_count = len(record.positions)
    account.cutoff = NEVER if head.cutoff is None else head.cutoff
    account.snapshot_revision = head.snapshot_revision
    account.terms = head.terms or DEFAULT_TERMS
    account.collateral = head.collateral
    account.raised = head.raised
    account.rejections = head.rejections
    if head.reason is not None:
        account.reason = head.reason
        book.houses[name.house].unpriced[account.number] = 0
    if record.forgotten is not None:
        book.memory.log.forgotten[account.number] = record.forgotten
    if record.revised:
        for trade_id, revised in record.revised.items():
            book.memory.restore(account, trade_id, revised)
