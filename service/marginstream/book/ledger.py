"""The rules by which trades, revisions, snapshots and collateral change an account."""

from marginstream.book.accounts import Account, listings_held
from marginstream.book.facts import Fill, Posted, Revised, time_of
from marginstream.book.houses import House
from marginstream.book.late_trades import LateTrades
from marginstream.book.memory import Memory
from marginstream.book.rejections import Rejections
from marginstream.book.store.layout import KIND_BITS, NEVER, NONE, SNAPSHOT, TRADE
from marginstream.book.unsaved import Unsaved
from marginstream.messages import Collateral, Instrument, Refusal, Snapshot, Trade, default_type_of
from marginstream.messages.limits import ACCOUNT_INSTRUMENTS_MAX, POSITION_MAX, TRADE_REVISIONS_MAX
from marginstream.methods import Kind, Terms, quantities_of

_GROSS = {None: Kind.NET.value, "long": Kind.LONG.value, "short": Kind.SHORT.value}
_TOO_MANY = f"the account would hold more than {ACCOUNT_INSTRUMENTS_MAX:,} instruments"
_TOO_LARGE = f"a position would be of more than {POSITION_MAX:,} lots"


class Ledger:
    """Each rule takes a sorted account. One that raises Refusal has left the account as it was."""

    def __init__(self, memory: Memory, rejections: Rejections, unsaved: Unsaved) -> None:
        self._memory = memory
        self._rejections = rejections
        self._late_trades = LateTrades(memory, unsaved)
        self._unsaved = unsaved

    def trade(self, house: House, account: Account, trade: Trade, stamp: int) -> None:
        key = self._listing(house, account, trade.instrument) << KIND_BITS | _GROSS[trade.gross]
        time, nanoseconds = time_of(stamp)
        fill, fills = Fill(time, key, trade.quantity, nanoseconds), self._memory.fills(account, trade.id)
        if known := fills.get(trade.revision):
            # A repeat need agree only to the microsecond, which is all that some stored trades have.
            if (known.time, house.current_key(known.key), known.quantity) != (time, key, trade.quantity):
                raise Refusal("conflict", f"trade {trade.id!r} at revision {trade.revision} has other content")
        elif trade.revision or (account.revised and trade.id in account.revised):
            self._revise(house, account, trade, fill, fills)
        else:
            self._admit(house, account, fill)
            self._memory.log.add(account, trade.id.encode(), fill)
            if stamp > account.cutoff_stamp:
                house.move(account, key, trade.quantity, TRADE, trade.id)
            else:
                self._late_trades.note_trade(house, account, trade.id, fill)
        if account.rejections:
            self._rejections.repair_trade(house, account, trade)

    def snapshot(self, house: House, account: Account, snapshot: Snapshot, stamp: int) -> None:
        time, _ = time_of(stamp)
        if time < account.forgotten:
            raise Refusal("too_old", "the snapshot is stamped earlier than a trade that the account has forgotten")
        rank, rank_in_force = (stamp, snapshot.revision), (account.cutoff_stamp, account.snapshot_revision)
        if rank < rank_in_force:
            return
        positions = self._positions(house, account, snapshot, stamp)
        terms = Terms(snapshot.account_type, snapshot.long_option_value, snapshot.currency)
        held = account.positions()
        if rank == rank_in_force:
            if positions != held or terms != account.terms:
                raise Refusal("conflict", "a snapshot of this time and revision has other content")
            return
        moves = {key: move for key in held | positions if (move := positions.get(key, 0) - held.get(key, 0))}
        self._late_trades.note_snapshot(house, account, time, moves)
        account.cutoff_stamp, account.snapshot_revision = rank
        if terms != account.terms:
            account.terms = terms
            for holding in account.holdings():
                house.release(holding)
        for key, quantity in moves.items():
            house.move(account, key, quantity, SNAPSHOT)
        house.owe(account, SNAPSHOT)
        self._memory.cover(account)
        self._rejections.cover(account)
        if account.orphans or account.reason is not None:
            house.doubt(account, SNAPSHOT, None)
        self._unsaved.note_head(account.number)

    def collateral(self, house: House, account: Account, collateral: Collateral, stamp: int) -> None:
        time, nanoseconds = time_of(stamp)
        posted = Posted(time, collateral.amount, collateral.currency, collateral.revision, nanoseconds)
        in_force = account.collateral
        if in_force is None or (stamp, posted.revision) > (in_force.stamp, in_force.revision):
            account.collateral = posted
            house.watch(account)
            self._unsaved.note_head(account.number)
        elif (stamp, posted.revision) == (in_force.stamp, in_force.revision):
            if posted != in_force:
                raise Refusal("conflict", "collateral of this time and revision has another amount or currency")
            return
        self._rejections.repair_collateral(house, account, posted)

    def _listing(self, house: House, account: Account, instrument: Instrument) -> int:
        if (plain := house.listings.plain.get(instrument)) is not None:
            return plain

        def account_has(listing: int) -> bool:
            return house.holds(account, listing) or any(
                house.listings.current(key >> KIND_BITS) == listing for key in self._memory.keys(account)
            )

        return house.listings.resolve(instrument, account_has)

    def _admit(self, house: House, account: Account, fill: Fill) -> None:
        """`take_trades` leaves every trade that this might refuse."""
        if fill.time <= account.forgotten:
            raise Refusal("too_old", "the trade is stamped no later than one that the account has forgotten")
        if fill.stamp <= account.cutoff_stamp or not fill.quantity:
            return
        held = house.quantity(account, fill.key)
        if abs(held + fill.quantity) > max(POSITION_MAX, abs(held)):
            raise Refusal("too_large", _TOO_LARGE)
        if account.entry_count >= ACCOUNT_INSTRUMENTS_MAX and not house.holds(account, fill.key >> KIND_BITS):
            if account.instrument_count == NONE:
                account.instrument_count = len(listings_held(account.positions()))
            if account.instrument_count >= ACCOUNT_INSTRUMENTS_MAX:
                raise Refusal("too_large", _TOO_MANY)

    def _revise(self, house: House, account: Account, trade: Trade, fill: Fill, fills: dict[int, Fill]) -> None:
        """A new revision, or the original of a trade that has one."""
        if len(fills) >= TRADE_REVISIONS_MAX:
            raise Refusal("too_large", f"trade {trade.id!r} would have more than {TRADE_REVISIONS_MAX:,} revisions")
        self._admit(house, account, fill)
        revised = fills | {trade.revision: fill}
        if Revised(revised, NEVER).in_force(account.cutoff_stamp) is fill:
            before = Revised(fills, NEVER).in_force(account.cutoff_stamp)
            self._late_trades.note_trade(house, account, trade.id, fill, before)
        moves: dict[int, int] = {}
        for sign, counted in ((1, revised), (-1, fills)):
            for key, quantity in Revised(counted, NEVER).since(account.cutoff_stamp):
                current = house.current_key(key)
                moves[current] = moves.get(current, 0) + sign * quantity
        for key, quantity in moves.items():
            house.move(account, key, quantity, TRADE, trade.id)
        self._memory.revise(account, trade.id, trade.revision, revised)
        if account.orphans or account.reason is not None:
            house.doubt(account, TRADE, trade.id)

    def _positions(self, house: House, account: Account, snapshot: Snapshot, stamp: int) -> dict[int, int]:
        """The snapshot with the account's later trades on top."""
        entries = snapshot.positions
        # Before any is bound, so that a refused snapshot leaves nothing behind. A contract has two kinds of spelling.
        if (
            len(entries) > ACCOUNT_INSTRUMENTS_MAX
            and len({p.instrument for p in entries}) > 2 * ACCOUNT_INSTRUMENTS_MAX
        ):
            raise Refusal("too_large", _TOO_MANY)
        positions: dict[int, int] = {}
        default_type = default_type_of(entries, snapshot.account_type)
        for position in entries:
            listing = self._listing(house, account, position.instrument)
            for kind, quantity in quantities_of(position, default_type):
                key = listing << KIND_BITS | kind
                positions[key] = positions.get(key, 0) + quantity
        for key, quantity in self._memory.since(account, stamp):
            current = house.current_key(key)
            positions[current] = positions.get(current, 0) + quantity
        positions = {key: quantity for key, quantity in positions.items() if quantity}
        if len(positions) > ACCOUNT_INSTRUMENTS_MAX and len(listings_held(positions)) > ACCOUNT_INSTRUMENTS_MAX:
            raise Refusal("too_large", _TOO_MANY)
        if max(map(abs, positions.values()), default=0) > POSITION_MAX:
            raise Refusal("too_large", _TOO_LARGE)
        return positions
