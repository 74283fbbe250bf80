"""Checks the properties that hold for every method: neither a slot nor the order of entries changes a margin."""

from unittest import mock

import numpy as np

from marginstream.methods.batches import margin_from_scratch
from marginstream.methods.interface import NOT_CACHED, Batch, Entry

CACHE_BYTES_MAX = 10**8


def check_order_is_irrelevant(random, parameters, portfolios, terms):
    expected = margin_from_scratch(parameters, portfolios, terms)
    order = random.sample(range(len(portfolios)), len(portfolios))
    shuffled = [(silo, random.sample(entries, len(entries))) for silo, entries in map(portfolios.__getitem__, order)]
    assert margin_from_scratch(parameters, shuffled, terms) == [expected[index] for index in order]
    # A large batch is margined in an order of its own, and on two threads if there are enough portfolios.
    times = random.choice((1, 1, 1, 8))
    with mock.patch("marginstream.methods.schedule.PARALLEL_FROM_ENTRIES", 0):
        assert margin_from_scratch(parameters, list(portfolios) * times, terms) == expected * times


class Account:
    def __init__(self, calculator, parameters, silo, cached):
        self.silo = silo
        self.slot = calculator.new_slot(silo, max(1000, calculator.cache_from)) if cached else NOT_CACHED
        self.held = {}

    def entries(self):
        return [Entry(*key, quantity) for key, quantity in self.held.items()]

    def move(self, random, target):
        """Goes some or all of the way to `target`, and returns the batch's (row, kind, before, after) for that."""
        wanted = {(row, kind): quantity for row, kind, quantity in target}
        keys = sorted(wanted.keys() | self.held.keys())
        keys = random.sample(keys, min(len(keys), random.choice((0, 1, 2, len(keys), len(keys)))))
        changes = [(*key, self.held.get(key, 0), wanted.get(key, 0)) for key in keys]
        self.held = {key: lots for key, lots in (self.held | {key: wanted.get(key, 0) for key in keys}).items() if lots}
        if self.slot == NOT_CACHED:
            return [(row, kind, 0, quantity) for row, kind, quantity in self.entries()]
        return changes


def batch_of(accounts, changes, terms):
    table = np.array([change for own in changes for change in own], np.int64).reshape(-1, 4)
    return Batch(
        silos=np.array([account.silo for account in accounts], np.int32),
        slots=np.array([account.slot for account in accounts], np.int32),
        starts=np.cumsum([0, *map(len, changes)], dtype=np.int64),
        rows=table[:, 0].astype(np.int32),
        kinds=table[:, 1].astype(np.int8),
        before=table[:, 2].copy(),
        after=table[:, 3].copy(),
        terms=dict.fromkeys(range(len(accounts)), terms),
        whole=lambda index: accounts[index].entries(),
    )


def check_slots_equal_scratch(random, parameters, portfolios, terms, step_count=12):
    """Walks accounts among the portfolios, and returns each (status before, status after) that a slot went through."""
    calculator = parameters.calculator(CACHE_BYTES_MAX)

    def fresh(cached):
        return Account(calculator, parameters, random.choice(portfolios)[0], cached)

    accounts = [fresh(cached) for cached in (True, True, True, False)]
    statuses, transitions = {}, set()
    for _ in range(step_count):
        moved = random.sample(accounts, random.randint(1, len(accounts)))
        targets = [random.choice([[], *(each for silo, each in portfolios if silo == one.silo)]) for one in moved]
        changes = [account.move(random, target) for account, target in zip(moved, targets, strict=True)]
        margins = calculator.figures(batch_of(moved, changes, terms)).margins()
        assert margins == margin_from_scratch(parameters, [(one.silo, one.entries()) for one in moved], terms)
        for account, margin in zip(moved, margins, strict=True):
            if account.slot != NOT_CACHED:
                transitions.add((statuses.get(account), margin.status))
                statuses[account] = margin.status
        # A slot that is given out again must not remember its last owner.
        if random.random() < 0.2:
            calculator.release(accounts.pop(0).slot)
            accounts.insert(2, fresh(cached=True))
    return transitions
