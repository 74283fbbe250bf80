"""An account's results and collateral as one line."""

from collections.abc import Collection
from datetime import datetime
from decimal import Decimal

from msgspec import Struct

from marginstream.analysis import Money
from marginstream.book.facts import Posted
from marginstream.desk.api.accounts import AccountSummary, Standing
from marginstream.messages import AccountId, Amount, Status


class Figure(Struct, gc=False):
    """What the desk reads of every MarginResult."""

    silo: str
    currency: str | None
    status: Status
    requirement: Amount | None
    time: datetime | None = None
    cause: str = ""
    reason: str | None = None
    house_requirement: Amount | None = None
    parameters: str | None = None
    parameters_offset: int | None = None

    @property
    def asked(self) -> Amount:
        return self.house_requirement or self.requirement or 0


def summarise(
    name: AccountId,
    figures: Collection[Figure],
    posted: Posted | Money | None,
    doubt: str | None,
    warn_at: Decimal | None,
    parameters: str | None,
) -> AccountSummary:
    """`doubt` is a reason, beyond the figures' own, why something may be missing."""
    status: Status = "incomplete" if doubt else "complete"
    reasons = [doubt] if doubt else []
    owed: dict[str | None, None] = {}
    time = None
    for figure in figures:
        if figure.status != "complete":
            status = "failed" if status == "failed" else figure.status
            reasons.append(figure.reason or figure.status)
        if figure.requirement:
            owed[figure.currency] = None
        if figure.time is not None and (time is None or figure.time > time):
            time = figure.time

    # As in alerts, what the collateral cannot cover comes first.
    covered = posted.currency if posted else None
    currency = next((one for one in owed if one != covered), covered) or next((f.currency for f in figures), None)
    collateral = None if posted is None else posted.amount if currency == covered else 0
    if posted and currency != covered:
        reasons.append(f"its collateral is in {covered}, and covers nothing owed in {currency}")
    if len(owed) > 1:
        reasons.append(f"it also owes in {', '.join(str(one) for one in owed if one != currency)}")

    known = [figure for figure in figures if figure.currency == currency and figure.requirement is not None]
    requirement = sum(figure.requirement or 0 for figure in known)
    asked = sum(figure.asked for figure in known)
    standing = _standing(asked, collateral, status == "complete", warn_at)
    has_amount = status == "complete" or requirement > 0
    return AccountSummary(
        *name,
        standing,
        status,
        "; ".join(dict.fromkeys(reasons)) or None,
        currency,
        requirement if has_amount else None,
        asked if has_amount and any(figure.house_requirement is not None for figure in known) else None,
        collateral,
        None if collateral is None or standing == "unknown" else collateral - asked,
        float(asked / collateral) if has_amount and collateral is not None and collateral > 0 else None,
        time,
        parameters,
    )


def _standing(asked: Amount, collateral: Amount | None, certain: bool, warn_at: Decimal | None) -> Standing:
    if collateral is not None and asked > collateral:
        return "short"
    if not certain:
        return "unknown"
    if collateral is None:
        return "no_collateral"
    return "warning" if asked and warn_at is not None and asked >= warn_at * collateral else "ok"
