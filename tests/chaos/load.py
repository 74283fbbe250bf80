"""A seeded flow of synthetic position changes, good and bad, and the parameter sets that price them."""

import itertools
import json
import random
import threading
import time
from collections import Counter, deque
from datetime import UTC, datetime

from confluent_kafka import Producer

from tests.support.changes import key_of, snapshot, trade
from tests.support.markets import Future, write_market

PARTITIONS = 4
TICK_S = 0.4
TRADING_ACCOUNTS = 200
CODES = [*(f"N{n}" for n in range(20)), *(f"J{n}" for n in range(4))]
MIX = {
    "trade": 780,
    "repeat": 60,
    "revision": 60,
    "snapshot": 60,
    "misplaced": 10,
    "revision_first": 10,
    "invalid": 10,
    "conflict": 5,
    "garbage": 5,
}


def write_sets(folder, seed):
    """Each future has a risk of its own, so every lot shows. The last two sets move or drop one."""
    rng = random.Random(seed)
    sets = []
    for _ in range(4):
        risks = rng.sample(range(1_000, 100_000), len(CODES))
        sets.append({c: Future(r, "IDX" if c[0] == "N" else "JGB") for c, r in zip(CODES, risks, strict=True)})
    sets[2]["N1"] = sets[2]["N1"]._replace(silo="JGB")
    del sets[3]["N2"]
    return [write_market(folder / f"set-{number}", futures) for number, futures in enumerate(sets)]


class Load:
    """Each message says in its headers when it was sent, and whether it was misplaced on purpose."""

    def __init__(self, config, topic, seed, rate):
        self.acknowledged = 0
        self.failures = []
        self.sent = Counter()
        self._producer = Producer({**config, "partitioner": "murmur2_random", "queue.buffering.max.messages": 10**6})
        self._topic = topic
        self._rate = rate
        self._rng = rng = random.Random(seed)
        # One account in ten is large enough for the worker to keep its scenario sums.
        self._codes = {f"A{n}": rng.sample(CODES, 4 if n % 10 else 18) for n in range(TRADING_ACCOUNTS)}
        self._accounts = list(self._codes)
        self._homes = {}
        self._ids = itertools.count()
        self._recent = deque(maxlen=300)
        self._held_back = deque()
        self._lock = threading.Lock()
        self._enough = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self, idle_accounts):
        """Idle accounts only give re-margining something to do."""
        for account in self._accounts:
            self._send(self._snapshot(account))
        for number in range(idle_accounts):
            self._send(snapshot(_stamp(), {self._rng.choice(CODES): 1 + number % 50}, account=f"I{number}"))
        assert self._producer.flush(120) == 0
        self._thread.start()

    def stop(self):
        self._enough.set()
        if self._thread.is_alive():
            self._thread.join()
        assert self._producer.flush(120) == 0

    def burst(self, count):
        for kind in self._rng.choices(list(MIX), list(MIX.values()), k=count):
            with self._lock:
                self._one(kind if self._recent else "trade")
        self._producer.poll(0)

    def _run(self):
        due = time.monotonic()
        while not self._enough.wait((due := due + TICK_S) - time.monotonic()):
            self.burst(round(self._rate * TICK_S))

    def _one(self, kind):
        rng = self._rng
        self.sent[kind] += 1
        if kind == "garbage":
            self._produce(b"\xff not JSON %d" % next(self._ids), partition=rng.randrange(PARTITIONS))
        elif kind == "repeat":
            self._send(rng.choice(self._recent))
        elif kind == "conflict":
            self._send({**rng.choice(self._recent), "quantity": 1000})
        elif kind == "revision":
            earlier = rng.choice(self._recent)
            self._send_trade(self._revised(earlier))
        elif kind == "snapshot":
            self._send(self._snapshot(rng.choice(self._accounts)))
        elif kind == "trade" and len(self._held_back) > 5:
            self._send_trade(self._held_back.popleft())
        else:
            self._new_trade(kind)

    def _new_trade(self, kind):
        rng = self._rng
        account = rng.choice(self._accounts)
        quantity = rng.randint(1, 99) * rng.choice((1, -1))
        new = trade(f"T{next(self._ids)}", rng.choice(self._codes[account]), quantity, _stamp(), account=account)
        if kind == "misplaced":
            elsewhere = (self._homes[key_of(new)] + rng.randrange(1, PARTITIONS)) % PARTITIONS
            self._produce(json.dumps(new), {"misplaced": ""}, key=key_of(new), partition=elsewhere)
        elif kind == "trade":
            self._send_trade(new)
        else:
            self._send({**new, "quantity": "many"} if kind == "invalid" else self._revised(new))
            self._held_back.append(new)

    def _revised(self, earlier):
        quantity = self._rng.choice((0, self._rng.randint(-99, 99)))
        return {**earlier, "revision": earlier.get("revision", 0) + 1, "quantity": quantity, "time": _stamp()}

    def _snapshot(self, account):
        """Late by up to five seconds, so that trades already counted lie on both sides of it."""
        positions = {code: self._rng.randint(-500, 500) for code in self._codes[account]}
        return snapshot(_stamp(self._rng.uniform(0, 5)), positions, account=account)

    def _send_trade(self, change):
        self._recent.append(change)
        self._send(change)

    def _send(self, change):
        self._produce(json.dumps(change), key=key_of(change))

    def _produce(self, payload, headers=(), **placing):
        headers = {"sent": repr(time.time()), **dict(headers)}
        self._producer.produce(self._topic, payload, headers=headers, on_delivery=self._delivered, **placing)

    def _delivered(self, error, record):
        if error:
            self.failures.append(error)
        else:
            self.acknowledged += 1
            self._homes.setdefault(record.key(), record.partition())


def _stamp(late_s=0):
    """A second ago, so that no stamp is later than its message's arrival."""
    return datetime.fromtimestamp(time.time() - 1 - late_s, UTC).isoformat()
