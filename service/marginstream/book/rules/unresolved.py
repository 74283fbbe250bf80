"""An account is *unresolved* while its margin may be missing something. Its results are then `incomplete`."""

from collections.abc import Iterator

from marginstream.book.accounts import Account
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.records import Reason
from marginstream.book.rules import rejections, renamed_accounts
from marginstream.messages.salvage import TRANSFER_SUBJECT
from marginstream.messages.times import format_stamp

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
    if house.unpriced_instruments(account):
        no_parameters = Reason("no_parameters", f"there are no parameters for {house.name} yet")
        yield UNPRICED_INSTRUMENT if house.version else no_parameters
    if account.orphans:
        yield Reason(
            "orphan_revision",
            f"trade {min(account.orphans)!r} has a revision, but not the original or the one that it builds on:"
            " send that, or a snapshot stamped no earlier than the revision",
        )
    if account.corrections and account.corrections.missing:
        trade_id = next(iter(account.corrections.missing.values())).trade_id
        yield Reason(
            "missing_trade",
            f"trade {trade_id!r} came after the snapshot of {format_stamp(account.cutoff)} and is stamped before it,"
            " but the snapshot does not hold it: send a later snapshot, or a higher revision of that one",
        )
    # A rejected transfer says nothing of positions. It makes only the valuation incomplete.
    rejected = (account.rejections or {}).items()
    for text in rejections.describe({name: one for name, one in rejected if not name.startswith(TRANSFER_SUBJECT)}):
        yield Reason("rejected_change", text)
