"""An account's change since the last version, from the results on either side of the switch.

This serves a desk that started after the switch, and so has neither the earlier set nor the positions of that time.
"""

from collections.abc import Mapping
from typing import NamedTuple

from marginstream.analysis import AccountMargin
from marginstream.analysis.answers import Change, Movement
from marginstream.desk.view.summaries import Figure
from marginstream.messages import Amount


class Step(NamedTuple):
    """A silo's last result under one version, if it owed anything, and its first under the next."""

    last: Figure | None
    first: Figure


def change_from_results(steps: Mapping[str, Step], now: AccountMargin, event_offset: int | None) -> Change | None:
    steps = {silo: step for silo, step in steps.items() if step.first.parameters_offset == event_offset}
    if (since := next((step.last.parameters for step in steps.values() if step.last), None)) is None:
        return None
    owed = {silo.silo: silo.requirement if silo.status == "complete" else None for silo in now.silos}
    currencies = {silo: step.first.currency or "" for silo, step in steps.items() if step.last}
    currencies |= {silo.silo: silo.currency for silo in now.silos}
    silos = [_movement(silo, currency, steps.get(silo), owed.get(silo, 0)) for silo, currency in currencies.items()]
    reason = "a figure was not complete, or the account changed before it was margined under the new version"
    return Change(since, silos, reason if any(silo.trades is None for silo in silos) else None)


def _movement(silo: str, currency: str, step: Step | None, now: Amount | None) -> Movement:
    earlier = _certain(step.last, currency) if step and step.last else 0
    if step and step.first.cause == "parameters":
        switched = _certain(step.first, currency)
    else:
        switched = None if step and step.last else 0
    if earlier is None or switched is None or now is None:
        return Movement(silo, currency, earlier, None, None, now)
    return Movement(silo, currency, earlier, now - switched, switched - earlier, now)


def _certain(figure: Figure, currency: str) -> Amount | None:
    return figure.requirement if figure.status == "complete" and figure.currency == currency else None
