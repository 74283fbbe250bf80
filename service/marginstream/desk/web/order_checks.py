"""Adds to the check of an order what only the desk knows: the kill switch, and whether its own view is current."""

from typing import TypeVar

from msgspec.structs import replace

from marginstream.analysis import OrderCheck, PreTrade, Trading
from marginstream.desk.api.as_of import AsOf
from marginstream.desk.view import UserView
from marginstream.desk.view.account_row import AccountRow
from marginstream.desk.view.price_status import PRICE_NOTICES
from marginstream.messages.times import microseconds

C = TypeVar("C", bound=OrderCheck)

# Under these, the positions and the orders are still right, so an account must be able to get out.
_OUTDATED = ("parameters_late", "parameters_overdue")
# The check itself knows of stale prices and lost changes. Parameters that are on their way make nothing out of date.
_LEFT_TO_THE_CHECK = {*_OUTDATED, *PRICE_NOTICES, "change_lost", "parameters_waiting", "parameters_held"}


def trading_of(view: UserView, row: AccountRow, number: int, as_of: AsOf) -> Trading:
    """`number` is the account's in its partition's state. Another thread may use the answer."""
    trading = view.state_of(row).trading(number, microseconds(as_of.time))
    outdated = next((notice.text for notice in as_of.notices if notice.kind in _OUTDATED), None)
    return replace(trading, restriction=view.restriction_on(row), outdated=outdated)


def why_nothing_fits(view: UserView, as_of: AsOf) -> str | None:
    """Says why the desk may be missing something that the account's worker knows."""
    if any(notice.kind not in _LEFT_TO_THE_CHECK for notice in as_of.notices):
        return "the desk is not current: " + "; ".join(notice.text for notice in as_of.notices)
    return f"the desk cannot read the restrictions: {view.restrictions_unknown}" if view.has_lost_restrictions else None


def unless_behind(check: C, reason: str | None) -> C:
    """Takes the answer of `why_nothing_fits`."""
    if reason is None:
        return check
    about_size = {"reduces_risk": False, "largest": 0} if isinstance(check, PreTrade) else {}
    return replace(check, fits=False, reason=reason, reason_code="stale", **about_size)
