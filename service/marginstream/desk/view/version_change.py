"""Splits the change in an account's margin since the last parameter version into trades and parameters.

A desk that was running when the version changed margins the old positions again to do this. One that started later has
neither those positions nor the old parameters, so this module works from the results on either side of the switch.
"""

from collections.abc import Mapping
from typing import NamedTuple

from marginstream.analysis import AccountMargin
from marginstream.analysis.answers import Change, Movement
from marginstream.desk.view.summaries import SiloResult
from marginstream.messages import UNRESOLVED, Amount


class VersionSwitch(NamedTuple):
    """A silo's last result under one version, or None if it owed nothing, and its first result under the next."""

    last: SiloResult | None
    first: SiloResult


def note_switch(switches: dict[str, VersionSwitch], last: SiloResult | None, result: SiloResult) -> None:
    """Records a switch for the silo if `result` is its first under a new version. `last` is the result before it."""
    if result.silo == UNRESOLVED or (last and last.parameters_offset == result.parameters_offset):
        return
    if last and last.requirement == 0:
        last = None
    if last or result.cause == "parameters":
        switches[result.silo] = VersionSwitch(last, result)


def change_from_results(
    switches: Mapping[str, VersionSwitch], now: AccountMargin, version_offset: int | None
) -> Change | None:
    """Returns None unless the account owed something under the version before the one at `version_offset`."""
    switches = {silo: switch for silo, switch in switches.items() if switch.first.parameters_offset == version_offset}
    if (since := next((switch.last.parameters for switch in switches.values() if switch.last), None)) is None:
        return None
    owed = {silo.silo: silo.requirement if silo.status == "complete" else None for silo in now.silos}
    currencies = {silo: switch.first.currency or "" for silo, switch in switches.items() if switch.last}
    currencies |= {silo.silo: silo.currency for silo in now.silos}
    silos = [_movement(silo, currency, switches.get(silo), owed.get(silo, 0)) for silo, currency in currencies.items()]
    reason = "a figure was not complete, or the account changed before it was margined under the new version"
    return Change(since, silos, reason if any(silo.trades is None for silo in silos) else None)


def _movement(silo: str, currency: str, switch: VersionSwitch | None, now: Amount | None) -> Movement:
    before = _if_complete(switch.last, currency) if switch and switch.last else 0
    if switch and switch.first.cause == "parameters":
        after = _if_complete(switch.first, currency)
    else:
        # If a trade caused the first result under the new version, that result mixes the two effects.
        after = None if switch and switch.last else 0
    if before is None or after is None or now is None:
        return Movement(silo, currency, before, None, None, now)
    return Movement(silo, currency, before, trades=now - after, parameters=after - before, now=now)


def _if_complete(result: SiloResult, currency: str) -> Amount | None:
    return result.requirement if result.status == "complete" and result.currency == currency else None
