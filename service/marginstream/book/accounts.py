"""An account, and its holding in each silo.

There may be millions of these, so Python's cycle collector is told to skip them. They must therefore never refer back
to the book, or a book that is dropped would not be freed.
"""

from datetime import date
from typing import Literal

from msgspec import Struct

from marginstream.book.orders.records import AccountOrders
from marginstream.book.positions import Block
from marginstream.book.records import (
    NOT_ALERTED,
    Alerted,
    Breaks,
    Corrections,
    OwedCalls,
    PostedCollateral,
    Reason,
    Rejection,
    RevisedTrade,
    RevisedTransfer,
)
from marginstream.book.valuation.funds import Funds
from marginstream.messages import AccountId, Amount, Trade
from marginstream.messages.times import NEVER, NO_STAMP, Stamp
from marginstream.methods import DEFAULT_TERMS, NOT_CACHED, Terms
from marginstream.methods.house_rules import SiloRules, Thresholds

# Why a result is published. It is the result's `cause`.
Cause = Literal["trade", "snapshot", "parameters", "expiry", "reject", "collateral", "transfer", "audit"]


class Requirement(Struct, frozen=True, gc=False):
    """What one holding adds to its account's total. With house rules, the amount is the broker's own requirement."""

    currency: str
    amount: Amount
    is_complete: bool
    # The margin that the holding's long options save, in billionths, once a valuation has needed it.
    saved: int | None = None


class Holding(Block, kw_only=True, gc=False):
    """An account's positions in one silo. It lasts until a final result of 0 has been published for it.

    Positions that the parameter set cannot price are in a holding too, whose silo is UNRESOLVED. So are settled ones,
    which have no margin either, but leave the account resolved.
    """

    silo: str
    # Set while a result is due, together with the last trade that led to it.
    cause: Cause | None = None
    last_trade: Trade | None = None
    # Whether the last result was `failed`.
    has_failed: bool = False

    # The fields below depend on the parameter set, and are cleared when another comes into force.
    # A large holding that trades gets a slot in the method's incremental cache, which then needs only what changed.
    slot: int = NOT_CACHED
    # For a holding with a slot: the positions that have changed since it was margined, with their quantities then.
    changed_from: dict[int, int] | None = None
    rules: SiloRules | None = None
    # This is kept only for accounts with collateral or funds, whose alerts need it.
    requirement: Requirement | None = None


class Account(Struct, gc=False):
    # Its place in the book's list of accounts. The state records refer to it by this. It is never used again.
    number: int
    key: bytes
    house: str
    holdings: tuple[Holding, ...] = ()
    position_count: int = 0
    # Which of the clearing house's parameter sets the positions were last assigned to silos by.
    generation: int = -1
    # The input offset of its last change. None means that its results cover all input that the book has taken.
    offset: int | None = None

    # From its snapshot in force.
    cutoff: Stamp = NO_STAMP
    snapshot_revision: int = 0
    terms: Terms = DEFAULT_TERMS
    corrections: Corrections | None = None
    breaks: Breaks | None = None

    # The stamp of the last `close_account` that closed it, and whether it has stayed closed.
    closed_at: Stamp = NO_STAMP
    is_closed: bool = False
    # An account of this name may have been removed before this one was opened, with changes up to this time.
    removed_until: int = NEVER

    collateral: PostedCollateral | None = None
    funds: Funds | None = None
    transfers: dict[str, RevisedTransfer] | None = None
    calls: OwedCalls | None = None
    orders: AccountOrders | None = None
    alerted: Alerted = NOT_ALERTED
    # From the house rules of the parameter set in force, once they have been looked up.
    thresholds: Thresholds | None = None

    # The months that it holds and that are about to expire, and the latest expiry date of which it has been warned.
    expiring: tuple[str, ...] = ()
    warned_until: date | None = None

    # The deduplication window keeps these; see `deduplication/window.py`.
    newest_trade: int = -1
    trade_count: int = 0
    last_traded: dict[int, int] | None = None
    revised: dict[str, RevisedTrade] | None = None
    orphans: set[str] | None = None
    # The time of the latest trade that has left the window. Nothing that old can be checked any more.
    forgotten: int = NEVER

    # The refused changes that nothing has replaced yet, by the subjects of `messages/salvage.py`.
    rejections: dict[str, Rejection] | None = None
    # Why its last results said that it is unresolved. A resolved account has no reasons.
    reasons: tuple[Reason, ...] = ()

    @property
    def id(self) -> AccountId:
        return AccountId.split(self.key.decode())

    @property
    def is_marked(self) -> bool:
        """Whether the account has had a snapshot with cash, or a transfer, and so is valued."""
        return self.funds is not None and self.funds.opening != "none"

    @property
    def lacks_snapshot_and_collateral(self) -> bool:
        """Whether the back office has never sent it a snapshot, collateral or cash, so its name may be mistyped."""
        return self.cutoff == NO_STAMP and self.collateral is None and not self.is_marked

    @property
    def reason_text(self) -> str | None:
        return "; ".join(reason.text for reason in self.reasons) or None

    def holding(self, silo: str) -> Holding | None:
        for holding in self.holdings:
            if holding.silo == silo:
                return holding
        return None


# This takes the place of each removed account in the book's list.
REMOVED = Account(-1, b"", "")
