"""Decides whether an account is resolved."""

from datetime import datetime
from itertools import islice

from marginstream.book import renaming
from marginstream.book.accounts import Account
from marginstream.book.facts import in_words
from marginstream.book.houses import House
from marginstream.book.rejections import reasons_of
from marginstream.book.store import holdings
from marginstream.book.store.layout import CAUSES
from marginstream.messages import UNRESOLVED, MarginResult
from marginstream.messages.limits import UNPRICED_LISTED_MAX

# An unresolved account's reason starts with one of these, if either applies.
NO_PARAMETERS = "there are no parameters for {} yet"
UNPRICED = "the account holds an instrument that the parameters lack, or that fits several contracts"


def resolve_doubt(
    house: House, account: Account, cause: int, trade_id: str | None, partition: int | None, now: datetime
) -> MarginResult | None:
    """Gives the account's UNRESOLVED result, if one is due."""
    unpriced = house.unpriced_of(account)
    was, reason = account.reason, _reason(house, account, len(unpriced))
    if (holding := house.unpriced_holding(account)) and not holding.count:
        holdings.close(house.store.address, holding.index)
    if reason != was:
        account.reason = reason
        house.store.heads.append(account.number)
    if (reason is None) != (was is None):
        house.owe(account, cause, trade_id, again=False)
    if reason is not None:
        house.unpriced[account.number] = len(unpriced)
    elif was is not None:
        house.unpriced.pop(account.number, None)
    else:
        return None
    version = house.version
    listed = [house.listings.instrument(listing) for listing in islice(unpriced, UNPRICED_LISTED_MAX)]
    return MarginResult(
        *account.id,
        silo=UNRESOLVED,
        currency=version.parameters.flat(account.terms).currency if version else None,
        status="incomplete" if reason else "complete",
        requirement=None if reason else 0,
        parameters=version.name if version else None,
        parameters_offset=version.offset if version else None,
        business_date=version.parameters.business_date if version else None,
        cause=CAUSES[cause],
        change_id=trade_id,
        partition=partition,
        offset=account.covered,
        time=now,
        reason=reason,
        unpriced=listed or None,
        unpriced_count=len(unpriced) or None,
    )


def _reason(house: House, account: Account, unpriced_count: int) -> str | None:
    if account.forgotten == renaming.RENAMED:
        return renaming.reason_of(account)
    reasons = []
    if unpriced_count and house.version is None:
        reasons.append(NO_PARAMETERS.format(house.name))
    elif unpriced_count:
        reasons.append(UNPRICED)
    if account.orphans:
        reasons.append(
            f"trade {next(iter(account.orphans))!r} has a revision, but not the original or the one that it builds on:"
            " send that, or a snapshot stamped no earlier than the revision"
        )
    if account.corrections and account.corrections.missing:
        trade_id = next(iter(account.corrections.missing.values())).trade_id
        reasons.append(
            f"trade {trade_id!r} came after the snapshot of {in_words(account.cutoff_stamp)} and is stamped before it,"
            " but the snapshot does not hold it: send a later snapshot, or a higher revision of that one"
        )
    reasons += reasons_of(account.rejections or {})
    return "; ".join(reasons) or None
