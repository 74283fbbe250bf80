"""Puts alerts, calls, breaks and rejected parameters into words for a risk officer."""

import re
from collections.abc import Callable, Hashable
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import NamedTuple

import msgspec

from marginstream.kafka.cluster import Cluster
from marginstream.messages import AccountId, Alert, Amount, Break, Call, Reject, decode_break, decode_call, in_words
from marginstream.messages.money import decimals_of


class Kind(Enum):
    """What a line is about, with the worst first. Those up to PARAMETERS cast doubt on every account."""

    NOT_RUNNING = "Margins not updated"
    MISSED = "Notifications missed"
    PRICES = "Price feed"
    PARAMETERS = "Parameters"
    LOSS_CUT = "Loss-cut"
    OVERDUE = "Call overdue"
    SHORTFALL = "Shortfall"
    CALL = "Margin call"
    BREAK = "Break"
    EXPIRY = "Expiry"
    WARNING = "Warning"
    ORDER = "Order still reserved"
    RESOLVED = "Resolved"
    CALL_ENDED = "Call ended"
    CLEARED = "Cleared"
    NOTE = "Note"


RANKS = {kind: rank for rank, kind in enumerate(Kind)}


class Line(NamedTuple):
    kind: Kind
    # Lines with the same subject are folded into one while they wait to be sent.
    subject: Hashable
    text: str
    # Within a kind, the line with the larger weight comes first.
    weight: Amount = 0


# Returns None for a message that nobody need be told of, and raises ValueError for one that it cannot read.
Wording = Callable[[bytes], Line | None]

_decode_alert = msgspec.json.Decoder(Alert).decode
_decode_reject = msgspec.json.Decoder(Reject).decode
_HOLD = re.compile(r"version \w+ of .* is held: ")


def wordings(cluster: Cluster) -> dict[str, Wording]:
    """Returns the topics that are followed, each with the function that words its messages."""
    return {
        cluster.alerts: lambda payload: alert_line(_decode_alert(payload)),
        cluster.rejects: lambda payload: reject_line(_decode_reject(payload), cluster.parameter_files),
        cluster.calls: lambda payload: call_line(decode_call(payload)),
        cluster.breaks: lambda payload: break_line(decode_break(payload)),
    }


def alert_line(alert: Alert) -> Line:
    account, is_up = alert.account_id(), alert.direction == "up"
    who = _account(account)
    if alert.level == "order":
        kind, state = Kind.ORDER, "has outlived its trading session. Its end or a fill may have been lost"
        if not is_up:
            kind, state = Kind.CLEARED, "is no longer reserved"
        return Line(kind, (account, "order", alert.order_id), f"Order {alert.order_id} of {who} {state}.")
    if alert.level == "expiry":
        months = ", ".join(alert.expiring or ())
        return Line(Kind.EXPIRY, (account, alert.expires), f"{who} holds {months}, which expires on {alert.expires}.")
    shortfall, level = alert.requirement - alert.collateral, f"{(alert.threshold * 100).normalize():,f}%"
    basis, has = ("collateral", alert.collateral) if alert.equity is None else ("equity", alert.equity)
    text = f"{who} owes {_money(alert.requirement, alert.currency)} against {basis} of {_money(has, alert.currency)}"
    if has != alert.collateral:
        text += f", or {_money(alert.collateral, alert.currency)} without its ignored loss on long options"
    if shortfall > 0:
        text += f", and is {_money(shortfall, alert.currency)} short"
    if alert.level == "loss_cut":
        kind, verdict = Kind.LOSS_CUT, "Its positions should be closed" if is_up else "It needs no loss-cut any more"
    elif alert.level == "shortfall":
        kind, verdict = Kind.SHORTFALL, "The shortfall has grown"
    else:
        kind = Kind.SHORTFALL if shortfall > 0 else Kind.WARNING
        verdict = f"It has reached the {level} threshold" if is_up else f"It is back under the {level} threshold"
    return Line(kind if is_up else Kind.CLEARED, account, f"{text}. {verdict}.", shortfall)


def call_line(call: Call) -> Line:
    amount, left = _money(call.amount, call.currency), _money(call.outstanding, call.currency)
    rest = "" if call.outstanding == call.amount else f" {left} of it is outstanding."
    kind, state = {
        "open": (Kind.CALL, f"is {amount}, due by {local_time(call.due)}.{rest}"),
        "overdue": (Kind.OVERDUE, f"was {amount}, due by {local_time(call.due)}. {left} is outstanding."),
        "met": (Kind.CALL_ENDED, f"was {amount}, and has been met."),
        "withdrawn": (Kind.CALL_ENDED, "has been withdrawn after a correction."),
    }[call.state]
    doubt = f" The figure is incomplete: {call.reason}" if call.status == "incomplete" else ""
    text = f"The call on {_account(call.account_id())} for {call.business_date} {state}{doubt}"
    return Line(kind, call.key(), text, call.outstanding)


def break_line(found: Break) -> Line:
    account, lots = found.account_id(), f"{found.snapshot_lots:,}"
    position = in_words(found.instrument) + (f" (gross {found.gross})" if found.gross else "")
    state = f"The back office has {lots}, and the book had {found.book_lots:,}"
    if not found.difference:
        state = f"The back office and the book now agree on {lots}"
    trade = f", counting the late trade {found.trade_id}" if found.trade_id else ""
    text = f"Lots of {position} in {_account(account)} at {local_time(found.cutoff)}. {state}{trade}."
    kind = Kind.BREAK if found.difference else Kind.CLEARED
    return Line(kind, (account, position, found.cutoff), text, abs(found.difference))


def reject_line(reject: Reject, parameter_topic: str) -> Line | None:
    """A held set has a reject too. It is left to `conditions`, which also knows when the hold ends."""
    if reject.topic != parameter_topic or _HOLD.match(reject.detail):
        return None
    text = f"Workers rejected a parameter set, and did not put it in force: {reject.detail}"
    return Line(Kind.PARAMETERS, (reject.topic, reject.offset), text)


def local_time(time: datetime) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _account(account: AccountId) -> str:
    customer = f"customer {account.customer}, " if account.customer else ""
    return f"{account.account} ({customer}firm {account.firm}, {account.house})"


def _money(amount: Amount, currency: str) -> str:
    return f"{Decimal(amount):,.{decimals_of(currency)}f} {currency}"
