"""What careless producers send: late, twice, out of order, in two identifiers, and sometimes wrong."""

import json
from typing import NamedTuple

from tests.simulation.market import ALWAYS_LISTED, PERIOD, REUSED, SOMETIMES_LISTED, described
from tests.support.changes import close_account, collateral, key_of, snapshot, stamp, trade

HOUSES = ("JSCC", "OTHER")


class Message(NamedTuple):
    # As its producer meant it.
    change: dict
    time: int
    # What was sent in its place, and the reason for which that must be rejected.
    corrupt: bytes | None = None
    reason: str | None = None

    @property
    def payload(self):
        return self.corrupt or json.dumps(self.change).encode()

    @property
    def key(self):
        return key_of(self.change)


class Trader(NamedTuple):
    name: dict
    codes: list
    careless: bool


class Traffic:
    def __init__(self, draw, window_s):
        self._draw, self._window_s = draw, window_s
        rare = [*SOMETIMES_LISTED, REUSED, REUSED]
        self._traders = [
            Trader(
                {
                    "house": HOUSES[number % 4 == 3],
                    "account": f"A{number // 2}",
                    "customer": ["", "顧|客%"][number % 2],
                },
                # The first is large enough to have its sums kept.
                draw.sample(ALWAYS_LISTED, 3 if number else 14) + draw.sample(rare, draw.choice([0, 0, 1, 2])),
                draw.random() < 0.5,
            )
            for number in range(draw.randint(2, 9))
        ]
        self._traders += self._traders[:1] * 2
        self._delayed, self._sent = [], []
        # What is to be sent next, and by account the time until which it sends nothing new.
        self._queued, self._quiet_until = [], {}
        # Each trade's trader, and the last revision made.
        self._trades = []

    def next(self, now, is_priced):
        draw = self._draw
        if self._queued:
            return self._queued.pop(0)
        while True:
            if self._delayed and draw.random() < 0.2:
                message = self._delayed.pop(draw.randrange(len(self._delayed)))
                break
            trader = draw.choice(self._traders)
            makers = (self._trade, self._revision, self._snapshot, self._collateral, self._again, self._closing)
            message = draw.choices(makers, (10, 3, 2, 1.5, 3, 0.4))[0](trader, now, is_priced)
            if message is not None and now < self._quiet_until.get(message.key, now) and draw.random() < 0.99:
                continue
            if (
                message is not None
                and trader.careless
                and "close" not in message.change["type"]
                and draw.random() < 0.06
            ):
                if draw.random() < 0.8:
                    self._delayed.append(message)
                return spoiled(draw, message, now)
            if message is not None and draw.random() < 0.8:
                break
            self._delayed += [message] if message else []
        self._sent.append(message)
        return message

    def _time(self, now):
        """Mostly just now; at times as far ahead as is allowed, or a window behind."""
        return now - self._draw.choices((self._draw.randint(0, 20), -300, self._window_s), (60, 1, 1))[0]

    def _instrument(self, code):
        return code if code == REUSED or self._draw.random() < 0.7 else described(code)

    def _fill(self, trader, trade_id, time, **fields):
        draw = self._draw
        quantity = draw.randint(-3, 3)
        if draw.random() < 0.05:
            fields["gross"], quantity = draw.choice(["long", "short"]), draw.choice([-1, 1, 2, 3, 4])
        instrument = self._instrument(draw.choice(trader.codes))
        return Message(trade(trade_id, instrument, quantity, time, **trader.name, **fields), time)

    def _trade(self, trader, now, _):
        message = self._fill(trader, f"T{len(self._trades)}", self._time(now))
        self._trades.append((trader, message))
        return message

    def _revision(self, _trader, now, _):
        if not self._trades:
            return None
        place = self._recent(self._trades)
        trader, last = self._trades[place]
        revision = last.change.get("revision", 0) + self._draw.choice([1, 1, 2])
        message = self._fill(trader, last.change["id"], max(last.time, now), revision=revision)
        self._trades[place] = trader, message
        return message

    def _snapshot(self, trader, now, _):
        draw = self._draw
        positions = [
            {"instrument": self._instrument(code), draw.choices(["net", "long", "short"], (8, 1, 1))[0]: lots}
            for code in trader.codes
            if draw.random() < 0.8 and (lots := draw.randint(0, 3))
        ]
        fields = {"account_type": "hedger"} if draw.random() < 0.2 else {}
        time = now - draw.choice([0, 0, 5, 60, 400])
        positions = positions if draw.random() < 0.9 else []
        return Message(snapshot(time, positions, revision=draw.choice([0, 0, 1]), **trader.name, **fields), time)

    def _collateral(self, trader, now, _):
        amount = self._draw.choice([0, 2000, 5000.5, 10_000, 30_000])
        currency = "USD" if self._draw.random() < 0.05 else "JPY"
        time = self._time(now)
        return Message(collateral(time, amount, currency=currency, revision=0, **trader.name), time)

    def _closing(self, trader, now, _):
        """Mostly the account is emptied first, and is then left alone for long enough to be removed."""
        closing = Message(close_account(now, **trader.name), now)
        if self._draw.random() < 0.3 or trader is self._traders[0]:
            return closing
        emptying = snapshot(now, [], revision=2, **trader.name), collateral(now, 0, revision=2, **trader.name)
        self._queued += [*(Message(change, now) for change in emptying), closing]
        self._sent.append(closing)
        self._quiet_until[closing.key] = now + min(1500, self._window_s * self._draw.choice([0, 0.5, 1.5, 2]))
        return None

    def _again(self, trader, _, is_priced):
        """A repeat, perhaps in the other identifier, or a contradiction."""
        if not self._sent:
            return None
        change, time, *_ = message = self._sent[self._recent(self._sent)]
        if trader.careless and self._draw.random() < 0.2:
            other = {"quantity": 7, "amount": 7, "positions": [{"instrument": "N1", "net": 7}]}
            return Message(change | {field: other[field] for field in other.keys() & change.keys()}, time)
        if change["type"] == "collateral" and self._draw.random() < 0.4:
            return Message(change | {"revision": change["revision"] + 1, "amount": 1000}, time)
        code = change.get("instrument")
        if code in ALWAYS_LISTED and is_priced(change["house"], (code, PERIOD)):
            return Message(change | {"instrument": described(code)}, time)
        return message

    def _recent(self, made):
        back = self._draw.randrange(len(made) if self._draw.random() < 0.1 else min(len(made), 20))
        return len(made) - 1 - back


def spoiled(draw, message, now):
    way = draw.randrange(3)
    if way == 0:
        # Only its key is left to say whose it was.
        return Message(message.change | {"type": None}, now, message.payload[:12], "malformed")
    if way == 1:
        ahead = json.dumps(message.change | {"time": stamp(now + 301)}).encode()
        return Message(message.change, now + 301, ahead, "invalid")
    wrong = {"quantity": 10**10, "positions": [{"instrument": "N1"}], "currency": "yen", "cash": "lots"}
    corrupt = message.change | {field: wrong[field] for field in wrong.keys() & message.change.keys()}
    return Message(message.change, message.time, json.dumps(corrupt).encode(), "invalid")
