"""The priced world with expiries: late, at a wrong price, withdrawn, and rolled into cash by the back office."""

import json

from marginstream.messages import decode_control
from tests.reference.equity import Ledger, exact
from tests.reference.expiries import final_prices
from tests.reference.positions import time_of
from tests.simulation.priced.auditor import EquityAuditor
from tests.simulation.priced.calls import CallAuditor
from tests.simulation.priced.market import EVERY_LISTING
from tests.simulation.priced.traffic import PricedTraffic, written
from tests.simulation.priced.world import PricedWorld
from tests.support.changes import expiry, snapshot
from tests.support.priced_market import CONTRACTS, MARCH

_TERMS = {code: (one.product, one.period, one.right, one.strike) for code, one in CONTRACTS.items()}
_EXPIRING = {code for product in MARCH for code in product["codes"]}


class ExpiringTraffic(PricedTraffic):
    def __init__(self, draw):
        # The expiries that have really happened, and the time of each roll that has dropped an account's lots for one.
        self.expiries, self.dropped = [], {}
        super().__init__(draw)

    def _price(self, code):
        """Once a contract has expired, the back office books it only at its final price."""
        price, final = super()._price(code), final_prices(self.expiries, _TERMS).get(code)
        return price if final is None else written(final)

    def _roll_at(self, customer, time):
        """Most rolls after an expiry drop its contracts, and have their profit in cash. The others still list them."""
        message, stamp = super()._roll_at(customer, time), snapshot(time, [])["time"]
        finals = final_prices(self.expiries, _TERMS, time_of({"time": stamp}))
        if not finals or self._draw.random() < 0.2:
            return message
        change = message.change | {
            "positions": [e for e in message.change["positions"] if e["instrument"] not in finals]
        }
        if "cash" in change:
            ledger = Ledger([one for one in customer.books if one["time"] <= stamp], settled=finals)
            if not all("price" in entry for entry in change["positions"]):
                return message
            prices = {entry["instrument"]: exact(entry["price"]) for entry in change["positions"]}
            change["cash"] = written(ledger.value(EVERY_LISTING, prices).in_cash)
        self.dropped.setdefault(customer.account, []).append(time_of(change))
        return message._replace(change=change)


class ExpiryAuditor(EquityAuditor):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        # The expiries that the book has been sent.
        self.expiries = []

    def settled(self, cutoff=None):
        return final_prices(self.expiries, _TERMS, cutoff)

    def _has_traded_after_expiry(self, name):
        history = self.histories[name]
        held = {contract[0] for contract, lots in history.account.positions.items() if lots}
        trades = [one for one in history.accepted if one["type"] == "trade" and one["instrument"] in held]
        return any(one["instrument"] in self.settled(time_of(one)) for one in trades)

    def true_ledger(self, name, cutoff=None):
        """Once lots have been dropped, it is known only if the book has had the very expiries that they were for."""
        if drops := self._traffic.dropped.get(name[2]):
            if self.settled(cutoff) != final_prices(self._traffic.expiries, _TERMS):
                return None
            in_force = self.ledger(name).snapshot
            self._reached["true books after lots were dropped"] += bool(in_force) and time_of(in_force) in drops
        return super().true_ledger(name, cutoff)

    def _judge_breaks(self, breaks):
        """The reference knows no expiry, so of these contracts it is only asked that a settled one may be left out."""
        for one in breaks:
            assert not (one.instrument in self.settled(one.cutoff) and one.difference and not one.snapshot_lots), one
        for offset, expected in self._breaks.items():
            self._breaks[offset] = expected and [one for one in expected if one[0][0][0] not in _EXPIRING]
        super()._judge_breaks([one for one in breaks if one.instrument not in _EXPIRING])


class ExpiryWorld(PricedWorld):
    NAME = "expiry"

    def __init__(self, *arguments):
        # The messages that the operator has still to send, and whether the book may still be applying the last.
        self._unsent, self._is_settling = [], False
        super().__init__(*arguments)

    def _new_traffic_and_auditor(self):
        traffic = ExpiringTraffic(self._draw)
        auditor = ExpiryAuditor(self._window_s, self._reached, traffic, self._feed)
        self._calls = CallAuditor(auditor, traffic, self._markets, self._window_s, self._reached)
        return traffic, auditor

    def _weights(self):
        return super()._weights() | {self._expire: 1.5, self._send_expiry: 4}

    def _expire(self):
        """A product expires. Its message may first have a wrong price, or be withdrawn and sent again."""
        draw, happened = self._draw, self._traffic.expiries
        if left := [one for one in MARCH if all(one not in done["products"] for done in happened)]:
            self._now = max(self._now, self._traffic.rolled_to) + 1
            true = expiry(self._now, "202503", draw.choice([48_123.45, 50_000, 55_250]), [draw.choice(left)])
            happened.append(true)
            wrong, withdrawn = true | {"price": 51_000}, true | {"price": None, "withdrawn": True}
            sent = draw.choice([[true], [true], [wrong, true], [true, withdrawn, true]])
            self._unsent += [one | {"revision": revision} for revision, one in enumerate(sent)]

    def _send_expiry(self):
        if not (self._unsent and self._versions):
            return
        if self._pending:
            self._commit()
        self._auditor.expiries.append(message := self._unsent.pop(0))
        self._reached["expiry withdrawn" if message.get("withdrawn") else "expiry"] += 1
        self._reached["expiry corrects a close"] += any(time_of(message) <= time_of(one) for one in self._closes)
        self._is_settling = True
        self._unjudged.add("JSCC")
        self._take_expiries([message])
        if self._draw.random() < 0.2:
            self._restart()

    def _take_expiries(self, messages):
        for message in messages:
            self._book.expire(decode_control(json.dumps(message).encode()))
        self._book.settle()

    def _restart(self):
        super()._restart()
        self._take_expiries(self._auditor.expiries)

    def _is_behind(self):
        self._is_settling &= self._book.is_remargining
        return self._is_settling or super()._is_behind()
