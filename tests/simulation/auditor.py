"""Judges what has been published: the last results and the alerts of every account."""

from collections import Counter, defaultdict
from fractions import Fraction
from functools import lru_cache

from msgspec.structs import astuple

from tests.reference.alerts import Alerts, Thresholds
from tests.simulation.history import LONG_AGO, History
from tests.simulation.market import REUSED
from tests.support.changes import key_of


def name_of(change):
    return change.get("house", "JSCC"), change["firm"], change["account"], change.get("customer", "")


def by_account(messages):
    grouped = defaultdict(list)
    for message in messages:
        grouped[tuple(message.account_id())].append(message)
    return grouped


@lru_cache(maxsize=50_000)
def _silo_margin(reference, held):
    return reference.margins(dict(held))


def _margins(reference, positions):
    """A silo at a time, since most of an account is as it was when it was last judged."""
    silos = defaultdict(set)
    for code, lots in positions.items():
        silos[reference.silo(code)].add((code, lots))
    return {silo: _silo_margin(reference, frozenset(held))[silo] for silo, held in silos.items()}


class Auditor:
    def __init__(self, window_s, reached):
        self.histories = defaultdict(lambda: History(window_s, reached))
        # By house: the market, and the offset of its event.
        self.in_force = {}
        self._reached = reached
        self._last = defaultdict(dict)
        self._alerts = defaultdict(Alerts)
        self._window_s = window_s
        # By house: the earliest cut-off, and the latest stamp of a removed account.
        self._first_cutoffs, self._removed_until = {}, defaultdict(lambda: LONG_AGO)
        # What the next transaction must have: by offset the breaks, or None if they are not known; and tombstones.
        self._breaks, self._tombstones = {}, set()

    def take(self, message, offset, verdict, is_closed, take_change):
        """`take_change` gives any message but a closing to the account's history."""
        name = name_of(message.change)
        history, first_cutoff = self.histories[name], self._first_cutoffs.get(name[0], -LONG_AGO)
        if not history.exists:
            history.removed_until = self._removed_until[name[0]]
        history.is_first_load, history.breaks = message.time <= first_cutoff, []
        if message.change["type"] == "close_account":
            history.take_closing(message.time, verdict)
        else:
            take_change(history)
        history.judge_closed(is_closed)
        history.last_offset = offset
        if history.cutoff != LONG_AGO:
            self._first_cutoffs[name[0]] = min(first_cutoff, history.cutoff)
        self._breaks[offset] = history.breaks if history.has_known_lots else None

    def judge_removals(self, removed, clock):
        """Takes the accounts that the book removed when its clock moved on to this time."""
        for name, history in list(self.histories.items()):
            idle_s = clock - max(history.last_stamp, history.last_trade_arrival)
            if name in removed:
                assert history.is_closed and idle_s >= self._window_s, name
                self._removed_until[name[0]] = max(self._removed_until[name[0]], history.last_stamp)
                key = key_of(dict(zip(("house", "firm", "account", "customer"), name, strict=True)))
                self._tombstones |= {key + b"|" + silo.encode() for silo in self._last.pop(name, ())}
                self._alerts.pop(name, None)
                del self.histories[name]
                self._reached["account removed"] += 1
            elif history.is_closed:
                # An orphan, or a revision that was rejected, may be remembered for longer.
                assert idle_s < 3.2 * self._window_s, ("a closed account stays", name)

    def _judge_breaks(self, breaks):
        told = defaultdict(list)
        for one in breaks:
            told[one.offset].append(one)
            self._reached["break" if one.trade_id is None else "break moved by a late trade"] += 1
            self._reached["break cleared"] += not one.difference
        assert told.keys() <= self._breaks.keys()
        for offset, expected in self._breaks.items():
            if expected is not None:
                found = Counter((one.gross or "net", one.book_lots, one.snapshot_lots) for one in told[offset])
                assert found == Counter((side, *lots) for (_, side), *lots in expected), (told[offset], expected)
                named = {getattr(one.instrument, "product", one.instrument) for one in told[offset]} - {REUSED}
                assert named <= {product for ((product, _), _), *_ in expected}, (told[offset], expected)
        self._breaks.clear()

    def judge(self, report, touched, last_offset):
        """A committed transaction, which took messages about the accounts `touched`."""
        self._judge_breaks(report.breaks)
        assert self._tombstones <= set(report.removed_results), "a removed account keeps a result"
        self._tombstones.clear()
        places = [(tuple(result.account_id()), result.silo) for result in report.results]
        assert len(set(places)) == len({one.key for one in report.records}) == len(places), (
            "two results for one account and silo"
        )
        for (name, silo), result in zip(places, report.results, strict=True):
            before = self._last[name].get(silo)
            assert self.histories[name].last_offset <= result.offset <= last_offset, result
            assert before is None or before.offset <= result.offset, result
            assert self._is_current(result), result
            self._last[name][silo] = result
            self._reached[f"result {result.status}"] += 1
        for name, alerts in by_account(report.alerts).items():
            if not self._is_marked(name):
                self._judge_alerts(name, alerts)
        for name in dict.fromkeys([*touched, *(name for name, _ in places)]):
            self.judge_account(name)

    def judge_house(self, house):
        """Once it has been re-margined."""
        for name in self.histories:
            if name[0] == house:
                self.judge_account(name)

    def judge_account(self, name):
        history, last = self.histories[name], self._last[name]
        market, _ = self.in_force.get(name[0], (None, None))
        codes, account = market.codes if market else {}, history.account
        settled = self.settled()
        held = {contract: lots for contract, lots in account.positions.items() if contract[0] not in settled}
        unpriced = held.keys() - codes.keys()
        says_unresolved = "UNRESOLVED" in last and last["UNRESOLVED"].status == "incomplete"
        about = name, account, history.rejections, last
        rejections = history.rejections.keys() - history.rejected_transfers
        if unpriced or account.orphans or rejections or history.lacks_a_late_trade_outside(settled):
            assert says_unresolved, ("something may be missing, and no result says so", about)
        elif says_unresolved:
            split = any(len(ways) > 1 and contract not in codes for contract, ways in history.identifiers.items())
            unsure = history.builds_on_a_dispute or history.late_revisions or history.lacks_a_late_trade is None
            unsure = unsure or history.lacks_a_late_trade or self._has_traded_after_expiry(name)
            assert split or unsure or history.has_unpriced_late_trade, ("unresolved for no reason", about)
        self._reached["unpriced instrument"] += bool(unpriced and market)
        self._reached["no parameters yet"] += bool(unpriced and not market)

        if history.collateral and not self._is_marked(name):
            assert not self._alerts_due(name), ("an alert is missing", about)
        if says_unresolved and history.late_revisions:
            assert all(result.status != "complete" or result.requirement == 0 for result in last.values()), about
            return
        priced = {codes[contract]: lots for contract, lots in held.items() if contract in codes}
        expected = _margins(market.reference, priced) if market else {}
        assert expected.keys() <= last.keys(), ("a silo has no result", about)
        for silo, result in last.items():
            if silo in expected:
                self._judge_amounts(result, expected[silo], says_unresolved, market.multiplier, about)
            elif not says_unresolved:
                assert (result.status, result.requirement) == ("complete", 0), about
            else:
                assert result.requirement == (None if silo == "UNRESOLVED" else 0), about

    def _judge_amounts(self, result, expected, unresolved, multiplier, about):
        status = "incomplete" if unresolved and expected.status == "complete" else expected.status
        asked = expected.requirement * multiplier if multiplier and expected.var else None
        found = result.status, result.requirement, result.var and astuple(result.var), result.house_requirement
        assert found == (status, expected.requirement, expected.var, asked), (result.silo, expected, about)
        assert self._is_current(result), ("the result is of an earlier version", about)

    def _is_current(self, result):
        market, offset = self.in_force.get(result.house, (None, None))
        return (result.parameters, result.parameters_offset) == (market and market.version.name, offset)

    def settled(self, cutoff=None):
        """The final price of each contract that has one, by code. Only `priced/expiries.py` has any."""
        return {}

    def _has_traded_after_expiry(self, name):
        return False

    def _is_marked(self, name):
        """`priced/auditor.py` judges the alerts of the accounts that are."""
        return False

    def _owed(self, name):
        """The total of the published results, and whether they are all complete."""
        results = self._last[name].values()
        total = sum(result.house_requirement or result.requirement or 0 for result in results)
        return total, all(result.status == "complete" for result in results)

    def _standing(self, name):
        """That total, and the collateral that covers it."""
        (total, _), (_, posted) = self._owed(name), self.histories[name].collateral
        return total, Fraction(str(posted["amount"])) if posted["currency"] == "JPY" or not total else 0

    def _alerts_due(self, name):
        (_, certain), (market, _) = self._owed(name), self.in_force.get(name[0], (None, None))
        thresholds = market.thresholds if market else Thresholds()
        return self._alerts[name].due(*self._standing(name), thresholds, may_clear=certain)

    def _judge_alerts(self, name, alerts):
        told = [(alert.level, Fraction(alert.threshold), alert.direction) for alert in alerts]
        assert told == self._alerts_due(name), alerts
        for alert in alerts:
            assert (alert.requirement, alert.collateral, alert.equity) == (*self._standing(name), None), alert
            self._reached["alert repeated" if alert.level == "shortfall" else f"alert {alert.direction}"] += 1
        self._alerts[name].note_sent(told, *self._standing(name))
