"""Splits the change in an account's margin since the last parameter version into trades, parameters and house rules.

A desk that was running when the version changed margins the old positions again to do this. One that started later has
neither those positions nor the old parameters, so this module works from the results on either side of the switch.
A set that is published again has the same version, and is no switch.
"""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from marginstream.analysis import AccountMargin, SiloMargin, Worth
from marginstream.analysis.answers import Change, Movement
from marginstream.desk.view.summaries import SiloResult
from marginstream.messages import UNRESOLVED, Amount, Valuation, ValuationStatus


class VersionSwitch(NamedTuple):
    """A silo's last result under one version, or None if it owed nothing, and its first result under the next."""

    last: SiloResult | None
    first: SiloResult


class LastEquity(Struct, array_like=True, gc=False):
    """Some fields of a marked account's last valuation under a version that has been replaced."""

    parameters: str | None
    status: ValuationStatus
    currency: str | None
    equity: Amount
    ignored_option_loss: Amount = 0

    def under(self, version: str) -> Worth | None:
        if self.parameters != version or self.status == "incomplete" or self.currency is None:
            return None
        return Worth(self.equity, self.currency, self.ignored_option_loss)


def note_switch(switches: dict[str, VersionSwitch], last: SiloResult | None, result: SiloResult) -> None:
    """Records a switch for the silo if `result` is its first under a new version. `last` is the result before it."""
    if result.silo == UNRESOLVED or (last and last.parameters == result.parameters):
        return
    if last and last.requirement == 0 and not last.owed:
        last = None
    if last or result.cause == "parameters":
        switches[result.silo] = VersionSwitch(last, result)


def equity_on_leaving(last: Valuation | None, valuation: Valuation) -> LastEquity | None:
    """Returns the `last` valuation if the one that follows it is under another version."""
    if last is None or last.parameters == valuation.parameters:
        return None
    return LastEquity(last.parameters, last.status, last.currency, last.equity, last.ignored_option_loss)


def change_from_results(
    switches: Mapping[str, VersionSwitch], now: AccountMargin, version: str, *, has_every_result: bool
) -> Change | None:
    """Returns None unless the account owed something under the version before the one in force, which is `version`."""
    switches = {silo: switch for silo, switch in switches.items() if switch.first.parameters == version}
    # The version may have been in force once before, and a silo that has been flat since keeps that switch.
    left = [switch.last for switch in switches.values() if switch.last]
    if not left or (since := max(left, key=lambda last: last.parameters_offset or 0).parameters) is None:
        return None
    switches = {silo: one for silo, one in switches.items() if one.last is None or one.last.parameters == since}
    # A silo with no result from before the switch owed nothing then, unless the desk has just not read that result.
    known = {silo for silo, one in switches.items() if one.last}
    if not has_every_result and not known >= {*switches, *(silo.silo for silo in now.silos)}:
        return None
    margins = {
        silo: SiloMargin(silo, one.first.currency or "", now.status, 0) for silo, one in switches.items() if one.last
    }
    margins |= {silo.silo: silo for silo in now.silos}
    silos = [_movement(switches.get(silo), margin) for silo, margin in margins.items()]
    reason = "a figure was not complete, or the account changed before it was margined under the new version"
    return Change(since, silos, reason if any(silo.trades is None for silo in silos) else None)


def _movement(switch: VersionSwitch | None, margin: SiloMargin) -> Movement:
    silo, currency = margin.silo, margin.currency
    now, house_now = (margin.requirement, margin.added_by_rules()) if margin.status == "complete" else (None, None)
    before, house_before = _if_complete(switch.last, currency) if switch and switch.last else (0, 0)
    if switch and switch.first.cause == "parameters":
        after, house_after = _if_complete(switch.first, currency)
    else:
        # If a trade caused the first result under the new version, that result mixes the two effects.
        after = house_after = None if switch and switch.last else 0
    if before is None or after is None or now is None:
        return Movement(silo, currency, before, None, None, now, house_before, house_now)
    # Two results cannot tell new rules from the old ones on a new requirement, unless one of those plays no part.
    new_rules = (house_after or 0) - (house_before or 0) if after == before or not house_before else None
    return Movement(silo, currency, before, now - after, after - before, now, house_before, house_now, new_rules)


def _if_complete(result: SiloResult, currency: str) -> tuple[Amount | None, Amount | None]:
    """Returns the requirement, and what the house rules add to it."""
    if result.status != "complete" or result.currency != currency or result.requirement is None:
        return None, None
    return result.requirement, result.owed - result.requirement
