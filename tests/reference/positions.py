"""Works out final positions from a whole list of position changes at once. Nothing is ever forgotten."""

import json
from collections import defaultdict
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple


class Quantities(NamedTuple):
    net: int = 0
    long: int = 0
    short: int = 0


class Account(NamedTuple):
    # {instrument: Quantities}, without the flat ones.
    positions: dict
    # Trades that were revised, but whose original neither arrived nor lies behind the snapshot.
    orphans: frozenset
    # The places in the list of the changes that contradict an earlier one, and so do not count.
    conflicts: tuple
    # The snapshot in force, which gives the account's type and other terms.
    snapshot: dict | None


def identifier(instrument):
    """Keeps a code, and makes a description (product, type, period, right, strike, underlying period, exchange)."""
    if isinstance(instrument, str):
        return instrument
    product, kind, period, right, strike, underlying, exchange = (
        instrument.get(field) or ""
        for field in ("product", "type", "period", "right", "strike", "underlying_period", "exchange")
    )
    return (product, kind, period, right, Fraction(str(strike or 0)), underlying, exchange)


def final_positions(changes, resolve=None):
    """{(house, firm, account, customer): Account} of valid changes, as dicts or JSON, in their order of arrival.

    `resolve`, such as `VarMarket.code`, makes one position of a contract's identifiers. Where it gives None, or
    without it, an instrument goes by its `identifier`.
    """

    def name(instrument):
        return (resolve and resolve(instrument)) or identifier(instrument)

    by_account = defaultdict(list)
    for place, given in enumerate(changes):
        change = given if isinstance(given, dict) else json.loads(given)
        key = (change.get("house", "JSCC"), change["firm"], change["account"], change.get("customer", ""))
        by_account[key].append((place, change))
    return {key: account(own, name) for key, own in by_account.items()}


def positions_of_records(records):
    """{code: Quantities} of one account's (code, net, naked long, naked short) records in a position file of JSCC's.

    Its specification, 4-1, point 4: if any record of an instrument has a net position, only the net positions count.
    """
    positions = {}
    for code in {record[0] for record in records}:
        nets, longs, shorts = zip(*(record[1:] for record in records if record[0] == code), strict=True)
        positions[code] = Quantities(sum(nets)) if any(nets) else Quantities(0, sum(longs), sum(shorts))
    return {code: quantities for code, quantities in positions.items() if any(quantities)}


def time_of(change):
    return datetime.fromisoformat(change["time"])


def rank(snapshot):
    return time_of(snapshot), snapshot.get("revision", 0)


def lots_of(change, name):
    """{(instrument, net or long or short): quantity}, without zeros."""
    lots = defaultdict(int)
    if change["type"] == "trade":
        lots[name(change["instrument"]), change.get("gross") or "net"] = change["quantity"]
    for position in change.get("positions", ()):
        for side in Quantities._fields:
            lots[name(position["instrument"]), side] += position.get(side) or 0
    return {key: quantity for key, quantity in lots.items() if quantity}


def account(changes, name):
    def content(change):
        terms = change.get("account_type", "speculator"), change.get("long_option_value", True), change.get("currency")
        return time_of(change), lots_of(change, name), terms

    snapshot, trades, conflicts = None, defaultdict(dict), []
    for place, change in changes:
        if change["type"] == "trade":
            if content(trades[change["id"]].setdefault(change.get("revision", 0), change)) != content(change):
                conflicts.append(place)
        elif change["type"] == "snapshot":
            if snapshot is None or rank(change) > rank(snapshot):
                snapshot = change
            elif rank(change) == rank(snapshot) and content(change) != content(snapshot):
                conflicts.append(place)

    counted, orphans = [(1, snapshot)] if snapshot else [], set()
    for trade_id, revisions in trades.items():
        counted.append((1, revisions[max(revisions)]))
        covered = [number for number, trade in revisions.items() if snapshot and time_of(trade) <= time_of(snapshot)]
        if covered:
            counted.append((-1, revisions[max(covered)]))
        elif 0 not in revisions:
            orphans.add(trade_id)

    totals = defaultdict(lambda: dict.fromkeys(Quantities._fields, 0))
    for sign, change in counted:
        for (instrument, side), quantity in lots_of(change, name).items():
            totals[instrument][side] += sign * quantity
    positions = {instrument: Quantities(**sides) for instrument, sides in totals.items() if any(sides.values())}
    return Account(positions, frozenset(orphans), tuple(conflicts), snapshot)
