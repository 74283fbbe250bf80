"""An account is *unresolved* while its margin may be missing something. Its results are then `incomplete`."""

from collections.abc import Iterable, Iterator

from marginstream.book.accounts import Account
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.expiries import has_expired, months_in_words
from marginstream.book.positions import KIND_BITS
from marginstream.book.records import Reason
from marginstream.book.rules import rejections, renamed_accounts
from marginstream.messages import Contract, Identifier
from marginstream.messages.salvage import TRANSFER_SUBJECT
from marginstream.messages.times import format_stamp
from marginstream.methods import ParameterSet

UNPRICED_INSTRUMENT = Reason(
    "unpriced_instrument", "the account holds an instrument that the parameters lack, or that fits several contracts"
)


def reasons_unresolved(house: ClearingHouse, account: Account) -> Iterator[Reason]:
    """Yields each reason that applies, with what the operator can do about it."""
    if renamed_accounts.is_marked(account):
        if account.position_count:
            yield Reason(
                "renamed",
                "this name is read without stray spaces or full-width letters, so its changes go to another account:"
                f" send a snapshot with the key {account.key.decode()!r}",
            )
        return
    instruments, unpriced = house.instruments, house.unpriced_instruments(account)
    if unpriced and house.version is None:
        yield Reason("no_parameters", f"there are no parameters for {house.name} yet")
    elif unpriced and house.version:
        yield from reasons_unpriced((instruments.record(one).identifier for one in unpriced), house.version.parameters)
    if live := list(filter(None, map(instruments.settled_early, house.unmargined_instruments(account)))):
        yield Reason(
            "settled_early",
            f"the account holds {months_in_words(live)}, which an expiry has taken out of margin, but which the"
            " parameters still list: take the expiry back with `publish expiry --withdraw`",
        )
    if code := next(_codes_in_doubt(house, account), None):
        yield Reason(
            "reused_code",
            f"the code {code!r} was taken for a contract that has expired, but may have meant the one that has it now:"
            " send a new snapshot",
        )
    if trade_id := min(_trades_after_expiry(house, account), default=None):
        yield Reason(
            "traded_after_expiry",
            f"trade {trade_id!r} is in a settled contract, but is stamped after the expiry and is not at the final"
            " price: correct the trade or the expiry, or send a later snapshot",
        )
    if account.orphans:
        yield Reason(
            "orphan_revision",
            f"trade {min(account.orphans)!r} has a revision, but not the original or the one that it builds on:"
            " send that, or a snapshot stamped no earlier than the revision",
        )
    missing = account.corrections.missing.items() if account.corrections else ()
    # A snapshot from after an expiry holds that contract's trades in its cash.
    lacking = (one for key, one in missing if not instruments.has_ended_by(key >> KIND_BITS, account.cutoff[0]))
    if trade_id := next((one.trade_id for one in lacking), None):
        yield Reason(
            "missing_trade",
            f"trade {trade_id!r} came after the snapshot of {format_stamp(account.cutoff)} and is stamped before it,"
            " but the snapshot does not hold it: send a later snapshot, or a higher revision of that one",
        )
    # A rejected transfer says nothing of positions. It makes only the valuation incomplete.
    rejected = (account.rejections or {}).items()
    for text in rejections.describe({name: one for name, one in rejected if not name.startswith(TRANSFER_SUBJECT)}):
        yield Reason("rejected_change", text)


def reasons_unpriced(lacking: Iterable[Identifier], parameters: ParameterSet) -> Iterator[Reason]:
    """Takes the instruments that an account holds and the parameter set lacks."""
    expired, has_unknown = [], False
    for one in lacking:
        if isinstance(one, Contract) and has_expired(one, parameters):
            expired.append(one)
        else:
            has_unknown = True
    if expired:
        yield Reason(
            "expired_instrument",
            f"the account holds {months_in_words(expired)}, which has expired: send the final price with"
            " `publish expiry`, or a snapshot without it",
        )
    if has_unknown:
        yield UNPRICED_INSTRUMENT


def _trades_after_expiry(house: ClearingHouse, account: Account) -> Iterator[str]:
    """Yields the trades since the snapshot which suggest that settled lots are live, or are in another month.

    A back office closes an expired contract at its final price, or an option at 0.
    """
    instruments = house.instruments
    held = {number: one for number in house.unmargined_instruments(account) if (one := instruments.settlement(number))}
    if not held:
        return
    since = max((min(one.time for one in held.values()), 0), account.cutoff)
    for trade_id, fill in house.window.first_made_after(account, since):
        settled = held.get(instruments.current(fill.key >> KIND_BITS))
        is_later = settled and fill.time > settled.time and fill.quantity and fill.has_price
        if settled and is_later and fill.price not in (0, settled.price):
            yield trade_id


def _codes_in_doubt(house: ClearingHouse, account: Account) -> Iterator[str]:
    """Yields each reused code of a settled contract that the account named so late that it may have meant the new one.

    That can happen only before we have both the expiry and the set that reuses the code.
    """
    instruments = house.instruments
    for number in house.unmargined_instruments(account):
        if house.version and (settled := instruments.settlement(number)) and (code := instruments.reused_code(number)):
            since = min([settled.time, *house.version.priced_at.values()]), 0
            late = (fill for _, fill in house.window.first_made_after(account, since) if fill.stamp > account.cutoff)
            is_traded = any(instruments.current(fill.key >> KIND_BITS) == number for fill in late if fill.quantity)
            moves = house.moves_since(account, account.cutoff)
            held = (key for key, lots in house.positions(account).items() if lots != moves.get(key, 0))
            if is_traded or (account.cutoff[0] > settled.time and any(key >> KIND_BITS == number for key in held)):
                yield code
