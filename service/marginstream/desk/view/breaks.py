"""Lists the breaks that an account's header holds."""

from marginstream.book.positions import GROSS_BY_KIND
from marginstream.desk.api.accounts import AccountBreak
from marginstream.desk.view.portfolios import PartitionState
from marginstream.messages import in_words
from marginstream.messages.times import datetime_of
from marginstream.state.records import AccountHeader


def breaks_of(state: PartitionState, header: AccountHeader | None) -> list[AccountBreak]:
    """Returns those of its latest snapshot that nothing has cleared, in order of contract."""
    if header is None or header.breaks is None or header.cutoff is None:
        return []
    breaks, snapshot = [], (datetime_of(header.cutoff), header.snapshot_revision)
    for key, (in_book, in_snapshot) in header.breaks.uncleared.items():
        contract, kind, identifiers = state.named(header.id[0], key)
        first = (*identifiers, contract)[0]
        instrument = first if isinstance(first, str) else first.description()
        description = None if isinstance(contract, str) else contract.description()
        lots = in_book, in_snapshot, in_snapshot - in_book
        breaks.append(AccountBreak(*header.id, instrument, description, GROSS_BY_KIND[kind], *lots, *snapshot))
    return sorted(breaks, key=lambda one: (in_words(one.description or one.instrument), one.gross or ""))
