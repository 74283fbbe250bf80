"""The message of the `breaks` topic."""

from typing import Literal

from msgspec import Struct

from marginstream.messages.accounts import AccountId
from marginstream.messages.fields import Time
from marginstream.messages.instruments import Instrument


class Break(Struct, frozen=True, gc=False):
    """One position in which a snapshot differs from the book, both as of the snapshot's `cutoff`.

    `difference` is `snapshot_lots` less `book_lots`. A corrected snapshot, or the late trade `trade_id`, sends the
    position again with the same `cutoff`. The last message counts, and a `difference` of 0 says that it is cleared.
    """

    house: str
    firm: str
    account: str
    customer: str
    instrument: Instrument
    gross: Literal["long", "short"] | None
    book_lots: int
    snapshot_lots: int
    difference: int
    cutoff: Time
    revision: int
    trade_id: str | None
    partition: int | None
    offset: int | None
    time: Time

    def account_id(self) -> AccountId:
        return AccountId(self.house, self.firm, self.account, self.customer)
