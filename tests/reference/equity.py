"""Values an account from the whole list of its changes at once, in exact fractions. Nothing is ever forgotten.

Ledger(changes).value(listings, {"MAR": 50_000}).equity
"""

from collections import Counter, defaultdict
from copy import copy
from datetime import datetime
from fractions import Fraction
from math import floor
from typing import NamedTuple

from tests.reference.positions import Quantities, identifier, lots_of, rank, time_of


def exact(number):
    """A price or an amount of a message, to nine decimal places."""
    if number is None or isinstance(number, int):
        return number
    return Fraction(floor(Fraction(str(number)) * 10**9 + Fraction(1, 2)), 10**9)


class Lots(NamedTuple):
    """An entry of the snapshot, or a trade on top of it. A sale has a negative count."""

    code: object
    count: int
    price: Fraction | None
    is_traded: bool


class Payment(NamedTuple):
    """A transfer at its highest revision, with the time of its earliest. It needs its original."""

    time: datetime
    cash: Fraction
    securities: Fraction


class Worth(NamedTuple):
    cash: Fraction
    securities: Fraction
    pnl: Fraction
    premium: Fraction
    fees: Fraction
    option_change: Fraction
    # Why the amounts may be wrong.
    doubts: frozenset

    @property
    def in_cash(self):
        return self.cash + self.pnl + self.premium - self.fees

    @property
    def equity(self):
        return self.in_cash + self.securities + self.option_change


class Ledger:
    """Takes one account's valid changes, as dicts, in any order and with any repeats.

    With a `cutoff`, it is the account at that close: a trade or a transfer that was first made later never happened,
    and the others count at their highest revision. `settled` has the price of each contract that has expired, by code.
    """

    def __init__(self, changes, cutoff=None, settled=None):
        self.settled = settled or {}
        by_type = defaultdict(list)
        for change in changes:
            by_type[change["type"]].append(change)
        self.snapshot = snapshot = max(by_type["snapshot"], key=rank, default={})
        self._cutoff, self.doubts = cutoff, set()
        self.cash, self.securities, self.fees = _amount(snapshot, "cash"), _amount(snapshot, "securities"), 0
        self.lots, self._quantities = [], defaultdict(Counter)
        for entry in snapshot.get("positions", ()):
            self._add_lots({"type": "snapshot", "positions": [entry]}, 1, exact(entry.get("price")))
        for sign, copies in self._on_top_of_snapshot(_revisions(by_type["trade"])):
            price, fee = _price_and_fee(copies)
            self._add_lots(copies[0], sign, price)
            self.fees += sign * fee
        transfers = _revisions(by_type["transfer"])
        for sign, (transfer, *_) in self._on_top_of_snapshot(transfers):
            self.cash += sign * _amount(transfer, "cash")
            self.securities += sign * _amount(transfer, "securities")
        self.payments = [
            Payment(_first_time(one), *(_amount(one[max(one)][0], field) for field in ("cash", "securities")))
            for one in transfers
            if 0 in one
        ]

        gave_cash = any(one.get("cash") is not None for one in by_type["snapshot"])
        self.is_marked, self.has_cash = gave_cash or bool(transfers), snapshot.get("cash") is not None
        if snapshot and not self.has_cash and (gave_cash or any(p.time <= time_of(snapshot) for p in self.payments)):
            self.doubts.add("no cash")
        if any(not self.has_cash or time_of(one) > time_of(snapshot) for one in by_type["collateral"]):
            self.doubts.add("later collateral")

    @property
    def positions(self):
        held = ((code, sides) for code, sides in self._quantities.items() if code not in self.settled)
        return {code: Quantities(**sides) for code, sides in held if any(sides.values())}

    def with_lots(self, lots):
        """Returns a ledger whose `value` has these trades as well."""
        ledger = copy(self)
        ledger.lots = [*self.lots, *lots]
        return ledger

    def value(self, listings, marks, currency="JPY"):
        """Takes {code: Listed}, and {code: price} for the contracts that are not at the parameter set's price."""
        pnl = premium = option_change = 0
        doubts, options = set(self.doubts), Counter()
        for code, count, price, is_traded in self.lots:
            listed = listings.get(code)
            if listed is None or listed.currency != currency:
                doubts.add("not priced" if listed is None else "another currency")
                continue
            if price is None and (is_traded or not listed.premium_style):
                doubts.add("no trade price" if is_traded else "no entry price")
            price = self.settled.get(code, listed.price) if price is None else price
            if code in self.settled:
                # As if it were closed at the final price. An option in the snapshot has been paid for.
                if listed.premium_style:
                    premium += count * listed.size * (self.settled[code] - (price if is_traded else 0))
                else:
                    pnl += count * listed.size * (self.settled[code] - price)
                continue
            if not listed.premium_style:
                pnl += count * listed.size * (marks.get(code, listed.price) - price)
                continue
            options[code] += count
            premium -= count * listed.size * price if is_traded else 0
        for code, count in options.items():
            gain = count * listings[code].size * (marks.get(code, listings[code].price) - listings[code].price)
            option_change += gain if count < 0 or self.snapshot.get("long_option_value", True) else min(0, gain)
        return Worth(self.cash, self.securities, pnl, premium, self.fees, option_change, frozenset(doubts))

    def ignored_option_loss(self, listings, marks, owed_on):
        """How much of their loss the account would be rid of by abandoning its long options, after the margin that it
        would then owe. `owed_on` gives the total for some positions, after house rules.
        """
        held, loss = self.positions, 0
        kept = {code: one for code, one in held.items() if not listings[code].premium_style or one.net < 0 or one.short}
        for code in held.keys() - kept.keys():
            listed, count = listings[code], held[code].net + held[code].long
            fall = count * listed.size * (listed.price - marks.get(code, listed.price))
            loss += fall if self.snapshot.get("long_option_value", True) else max(0, fall)
        return max(0, min(loss, loss + owed_on(held) - owed_on(kept))) if loss > 0 else 0

    def _on_top_of_snapshot(self, revised):
        """Yields the copies of each revision that counts, with 1, and of the one that the snapshot holds, with -1."""
        for revisions in revised:
            is_later = self._cutoff is not None and _first_time(revisions) > self._cutoff
            held = [n for n, (one, *_) in revisions.items() if self.snapshot and time_of(one) <= time_of(self.snapshot)]
            # Without the original, we know neither what the snapshot holds nor which day it belongs to.
            if 0 not in revisions and (is_later or not held):
                self.doubts.add("no original")
            counted, held = None if is_later else max(revisions), max(held, default=None)
            if counted != held:
                yield from ((sign, revisions[n]) for sign, n in ((1, counted), (-1, held)) if n is not None)

    def _add_lots(self, change, sign, price):
        counts = Counter()
        for (code, side), quantity in lots_of(change, identifier).items():
            self._quantities[code][side] += sign * quantity
            counts[code] += sign * (-quantity if side == "short" else quantity)
        self.lots += [Lots(code, count, price, change["type"] == "trade") for code, count in counts.items() if count]


def _amount(change, field):
    return exact(change.get(field) or 0)


def _revisions(changes):
    """For each id, {revision: its copies}."""
    by_id = defaultdict(dict)
    for change in changes:
        by_id[change["id"]].setdefault(change.get("revision", 0), []).append(change)
    return list(by_id.values())


def _first_time(revisions):
    return min(time_of(copies[0]) for copies in revisions.values())


def _price_and_fee(copies):
    """Any copy of a trade may supply the price. If two disagree, the price is unknown and the higher fee counts."""
    prices = {exact(one["price"]) for one in copies if one.get("price") is not None}
    fees = {_amount(one, "fee") for one in copies if one.get("price") is not None or one.get("fee")}
    return prices.pop() if len(prices) == len(fees) == 1 else None, max(fees, default=0)
