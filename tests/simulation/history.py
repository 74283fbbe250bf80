"""One account's input, and what the rules say of it. Positions come from the reference, which forgets nothing."""

from datetime import timedelta

from tests.reference.breaks import Breaks
from tests.reference.late_trades import LateTrades
from tests.reference.positions import Account, final_positions, time_of
from tests.simulation.market import PERIOD, REUSED

LONG_AGO = -(10**9)
_WITH_IDS = ("trade", "transfer")
_FLAT = Account({}, frozenset(), (), None)


def _reference(changes):
    return next(iter(final_positions(changes, resolve=lambda contract: contract).values()), _FLAT)


def instruments_of(change):
    return [entry["instrument"] for entry in change.get("positions", [change]) if "instrument" in entry]


class History:
    """The book may forget a trade at any time after the window, so its `too_old` is believed wherever it may be so."""

    def __init__(self, window_s, reached):
        self.collateral = None
        self.last_offset = None
        self.exists = self.is_closed = False
        self.closed_at = self.removed_until = LONG_AGO
        # Whether a snapshot that is being taken has the earliest cut-off of all, and the last message's breaks.
        self.is_first_load, self.breaks, self._breaks = False, [], Breaks()
        # The changes that the book did not refuse, with any repeats.
        self.accepted = []
        # By subject: the time and the revision that a repair needs.
        self.rejections = {}
        # The stamps of revisions that came when the earlier ones may have been forgotten.
        self.late_revisions = []
        # Contracts in both identifiers, which only a set that lists them can tell to be one.
        self.identifiers = {}
        self._window_s, self._reached = window_s, reached
        self._account, self._snapshot, self.cutoff = _FLAT, None, LONG_AGO
        # By id: each revision, the latest stamp, and the latest arrival.
        self._fills, self._fill_stamps, self._fill_arrivals = {}, {}, {}
        self._fill_times = {}
        self._stamps = []
        # By id and revision: the stamp, and the transfer.
        self._transfers = {}
        self._reused, self._reused_arrival, self._reused_ids = None, LONG_AGO, set()
        self._revised_late = set()
        self._revised_after_window = self._has_late_trade = False
        # By id and revision: the earliest stamp of one that was rejected.
        self._disputed = {}
        self._late = LateTrades(timedelta(seconds=window_s))
        # Contracts that were sent while the set lacked them.
        self.sent_unpriced = set()
        # The book may not match a late trade in such a contract to the position that the snapshot has closed.
        self.has_unpriced_late_trade = False

    @property
    def rejected_transfers(self):
        """These say nothing of positions, and so leave the margin complete."""
        return {subject for subject in self.rejections if subject[0] == "transfer"}

    def revises_the_forgotten(self, since):
        """Whether a revision that is stamped after `since` builds on one that the book may have forgotten."""
        if any(self._fill_stamps.get(trade_id, LONG_AGO) > since for trade_id in self._revised_late):
            return True
        # A transfer is forgotten once there is a snapshot that is a whole window later.
        later = {name for (name, _), (time, _) in self._transfers.items() if time > since}
        old = {name for (name, _), (time, _) in self._transfers.items() if time < self.cutoff - self._window_s}
        return bool(later & old)

    def may_have_forgotten(self, clock):
        """The stamp of the latest trade that may have left the window."""
        return max((stamp for came, stamp in self._stamps if came < clock - self._window_s), default=LONG_AGO)

    @property
    def lacks_a_late_trade(self):
        """None where that depends on identifiers that the book could not match, or on what it has forgotten."""
        if self._revised_after_window or any(len(self.identifiers.get(one, ())) > 1 for one in self.sent_unpriced):
            return None if self._has_late_trade else False
        return bool(self._late.missing)

    def lacks_a_late_trade_outside(self, codes):
        return self.lacks_a_late_trade and any(contract[0] not in codes for contract, _ in self._late.missing)

    @property
    def has_known_lots(self):
        """False where the book's lots depend on identifiers that it could not match, or on what it has forgotten."""
        is_split = any(len(self.identifiers.get(one, ())) > 1 for one in self.sent_unpriced)
        return not (self._revised_after_window or is_split)

    def is_in_use(self, since):
        """Whether something stops the account from being closed at that time, or None if that is not known."""
        if self.rejections or (self.collateral and self.collateral[1]["amount"]):
            return True
        if any(stamp > since for _, stamp in self._stamps):
            return True
        if not self.has_known_lots or self.builds_on_a_dispute or self.has_unpriced_late_trade:
            return None
        return bool(self.account.positions or self.account.orphans or self.lacks_a_late_trade)

    @property
    def last_stamp(self):
        return max(self.closed_at, self.cutoff, self.collateral[0][0] if self.collateral else LONG_AGO)

    @property
    def last_trade_arrival(self):
        return max((came for came, _ in self._stamps), default=LONG_AGO)

    def take_closing(self, time, verdict):
        if not self.exists or time <= self.removed_until:
            assert verdict == ("too_old" if self.exists else "invalid")
        elif time <= self.closed_at:
            assert verdict == (None if self.is_closed else "conflict")
        else:
            assert verdict in {True: ["conflict"], False: [None], None: ["conflict", None]}[self.is_in_use(time)]
            if verdict is None:
                self.closed_at, self.is_closed = time, True
        self._reached[f"closing {verdict or 'taken'}"] += 1

    def judge_closed(self, is_closed):
        """Takes what the book says after each message."""
        if self.is_closed:
            assert self.is_in_use(self.closed_at) in (not is_closed, None)
            self._reached["stays closed" if is_closed else "reopened"] += 1
        assert self.is_closed or not is_closed
        self.is_closed = is_closed

    @property
    def builds_on_a_dispute(self):
        """Whether the snapshot may hold a rejected revision, and a later one adds its difference from it."""
        for (trade_id, revision), stamp in self._disputed.items():
            later = [time for number, time in self._fill_times.get(trade_id, {}).items() if number > revision]
            if stamp <= self.cutoff and later and min(later) > self.cutoff:
                return True
        return False

    @property
    def account(self):
        if self._account is None:
            # The reference is slow, so it is spared the trades that lie wholly behind the snapshot.
            live = [fills for trade_id, fills in self._fills.items() if self._fill_stamps[trade_id] > self.cutoff]
            changes = [change for fills in live for change in fills.values()]
            self._account = _reference([self._snapshot, *changes] if self._snapshot else changes)
        return self._account

    def reused_means(self, listed, clock):
        """The contract behind the reused code, or None while it depends on just when the book forgets."""
        if self._reused in (None, listed):
            return listed
        if self._reused_arrival >= clock - self._window_s:
            return self._reused
        if self.late_revisions:
            return None
        if self._reused in self.account.positions:
            return self._reused
        forgotten = all(
            0 in self._fills[trade_id] and self._fill_arrivals[trade_id] < clock - 1.1 * self._window_s
            for trade_id in self._reused_ids
        )
        return listed if forgotten and not self._reused_ids & self._revised_late else None

    def take(self, message, reused, verdict, arrival, clock, is_priced):
        """Checks the reason for which the book refused a message, if it did."""
        change = self._by_contract(message.change, reused)
        earlier = self._same_rank(change, message.time)
        self.exists = True
        if message.time <= self.removed_until and not message.reason:
            assert verdict == "too_old", "it may be a removed account's"
            self._reached["change from before a removal"] += 1
        elif verdict == "too_old" and not message.reason:
            assert change["type"] in ("trade", "snapshot")
            assert self.may_have_forgotten(clock) >= message.time + (change["type"] == "snapshot"), "not too old"
        elif change["type"] == "transfer" and message.time < self.cutoff - self._window_s and not verdict:
            assert not message.reason, "a forgotten transfer cannot conflict, but it can be invalid"
        else:
            expected = message.reason or ("conflict" if earlier and self._differ(earlier, change) else None)
            assert verdict == expected, f"the verdict is {verdict}, not {expected}"
        subject = (change["type"], change["id"]) if change["type"] in _WITH_IDS else change["type"] or "snapshot"
        self._reached[f"{change['type'] or 'message'} {verdict or ('repeated' if earlier else 'taken')}"] += 1
        if verdict:
            # A change happened no later than it arrived, unless a trade that was taken says otherwise.
            time = message.time if verdict == "conflict" and "id" in change else min(message.time, arrival)
            needed = time, (change.get("revision", 0) if change["type"] else 0) + (verdict == "conflict")
            self.rejections[subject] = tuple(map(max, needed, self.rejections.get(subject, needed)))
            if change["type"] == "trade" and (verdict == "conflict" or (needed[1] and not earlier)):
                self._dispute(change, min(message.time, arrival))
            return
        self.accepted.append(message.change)
        if not earlier:
            getattr(self, f"_take_{change['type']}")(change, message.time, clock)
            for instrument in instruments_of(message.change):
                contract = self._contract(instrument, reused)
                self.identifiers.setdefault(contract, set()).add(type(instrument))
                if not is_priced(contract):
                    self.sent_unpriced.add(contract)
                    self.has_unpriced_late_trade |= change["type"] == "trade" and message.time <= self.cutoff
                if instrument == REUSED:
                    self._reached["code rebound"] += self._reused not in (None, reused)
                    self._reused = reused
                    if change["type"] == "trade":
                        self._reused_arrival = clock
                        self._reused_ids.add(change["id"])
        if change["type"] in _WITH_IDS and change.get("revision", 0) >= self.rejections.get(subject, (0, 1e9))[1]:
            self._repair([subject], change["type"])

    def _dispute(self, change, time):
        subject = trade_id, revision = change["id"], change.get("revision", 0)
        known = self._fill_times.get(trade_id, {}).get(revision, time)
        self._disputed[subject] = min(time, known, self._disputed.get(subject, time))
        # It is remembered from now.
        self._revised_late.add(trade_id)

    def _take_trade(self, change, time, clock):
        self._disputed.pop((change["id"], change.get("revision", 0)), None)
        self._fill_times.setdefault(change["id"], {})[change.get("revision", 0)] = time
        revision, fills = change.get("revision", 0), self._fills.setdefault(change["id"], {})
        if fills and self._fill_arrivals[change["id"]] < clock - self._window_s:
            self.late_revisions += [time] if time > self.cutoff else []
            self._revised_late.add(change["id"])
            self._revised_after_window = True
            self._reached["revision after the window"] += 1
        self._reached["revision before its original"] += revision == 0 and bool(fills)
        self._reached["trade behind the snapshot"] += time <= self.cutoff
        if time <= self.cutoff:
            self._late.trade(time_of(self._snapshot), fills.values(), change)
            self._has_late_trade = True
            self._reached[f"late trade {'missing' if self._late.missing else 'held'}"] += 1
        self.breaks = self._breaks.trade(change, list(fills.values()))
        fills[revision], self._fill_arrivals[change["id"]] = change, clock
        self._fill_stamps[change["id"]] = max(time, self._fill_stamps.get(change["id"], time))
        self._stamps.append((clock, time))
        self._account = None

    def _take_snapshot(self, change, time, _):
        if self._snapshot and (time, change["revision"]) < (self.cutoff, self._snapshot["revision"]):
            self._reached["snapshot superseded"] += 1
        else:
            self._reached["snapshot behind a trade"] += any(stamp > time for _, stamp in self._stamps)
            before = self._lots()
            trades = [fills.values() for fills in self._fills.values()]
            self.breaks = self._breaks.snapshot(change, trades, self.is_first_load)
            self._snapshot, self.cutoff, self._account = change, time, None
            self._late.snapshot(time_of(change), before, self._lots())
            self._has_late_trade = self.has_unpriced_late_trade = False
            self.late_revisions = [stamp for stamp in self.late_revisions if stamp > time]
            covered = [
                subject
                for subject, (stamp, revision) in self.rejections.items()
                if subject != "collateral"
                and (stamp, revision if subject == "snapshot" else 0) <= (time, change["revision"])
            ]
            self._repair(covered, "snapshot")

    def _take_transfer(self, change, time, _):
        self._transfers[change["id"], change.get("revision", 0)] = time, change

    def _take_collateral(self, change, time, _):
        rank = time, change["revision"]
        if self.collateral is None or rank > self.collateral[0]:
            self._reached["collateral corrected"] += bool(self.collateral) and time == self.collateral[0][0]
            self.collateral = rank, change
        if rank >= self.rejections.get("collateral", (1e9,)):
            self._repair(["collateral"], "collateral")

    def _lots(self):
        positions = self.account.positions.items()
        return {(contract, side): lots for contract, sides in positions for side, lots in sides._asdict().items()}

    def _repair(self, subjects, by):
        for subject in subjects:
            del self.rejections[subject]
            self._reached[f"repair by {by}"] += 1

    def _same_rank(self, change, time):
        if change["type"] == "trade":
            return self._fills.get(change["id"], {}).get(change.get("revision", 0))
        if change["type"] == "transfer":
            return self._transfers.get((change["id"], change.get("revision", 0)), (None, None))[1]
        if change["type"] == "snapshot":
            ties = self.cutoff == time and self._snapshot["revision"] == change["revision"]
            return self._snapshot if ties else None
        ties = change["type"] and self.collateral and self.collateral[0] == (time, change["revision"])
        return self.collateral[1] if ties else None

    @staticmethod
    def _differ(earlier, change):
        is_money = change["type"] in ("collateral", "transfer")
        return earlier != change and (is_money or bool(_reference([earlier, change]).conflicts))

    @staticmethod
    def _contract(instrument, reused):
        if instrument == REUSED:
            return reused
        return (instrument if isinstance(instrument, str) else instrument["product"]), PERIOD

    def _by_contract(self, change, reused):
        def named(entry):
            return entry | {"instrument": self._contract(entry["instrument"], reused)}

        if "positions" in change:
            return change | {"positions": [named(position) for position in change["positions"]]}
        return named(change) if "instrument" in change else change
