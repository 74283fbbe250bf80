"""Hands the holdings that are owed a result to the method, as one batch."""

from array import array
from collections.abc import Sequence

import numpy as np

from marginstream.book.accounts import KIND_BITS, KIND_MASK, Account, Holding
from marginstream.book.houses import House
from marginstream.methods import (
    DEFAULT_TERMS,
    NOT_KEPT,
    Batch,
    Calculator,
    Entry,
    Kind,
    Margin,
    ParameterSet,
    Terms,
    margin_from_scratch,
)

Owed = Sequence[tuple[Account, Holding]]


def entries_of(house: House, holding: Holding) -> list[Entry]:
    rows = house.listings.rows
    return [Entry(rows[key >> KIND_BITS], Kind(key & KIND_MASK), q) for key, q in holding.positions.items()]


def margins(house: House, owed: Owed) -> list[Margin]:
    assert house.version is not None
    assert house.calculator is not None
    parameters = house.version.parameters
    numbers = {silo: number for number, silo in enumerate(parameters.silos)}
    listed = [pair for pair in owed if pair[1].silo in numbers] if house.owes_in - numbers.keys() else owed
    try:
        found = house.calculator.margin(_batch(house, house.calculator, parameters.keep_from, numbers, listed))
    except Exception:
        # One portfolio that trips a fault in the method must not stop the others, or its partition.
        found = [_alone(house, parameters, numbers[holding.silo], account, holding) for account, holding in listed]
    if len(listed) == len(owed):
        return found
    in_order = iter(found)
    return [next(in_order) if holding.silo in numbers else parameters.flat(account.terms) for account, holding in owed]


def _batch(house: House, calculator: Calculator, keep_from: int, numbers: dict[str, int], owed: Owed) -> Batch:
    keys: list[int] = []
    after: list[int] = []
    starts = [0]
    silos: list[int] = []
    slots: list[int] = []
    terms: dict[int, Terms] = {}
    changed_at: list[int] = []
    changed_from: list[int] = []
    # One pass, since each visit to an account misses the processor's caches.
    for account, holding in owed:
        if account.terms is not DEFAULT_TERMS:
            terms[len(silos)] = account.terms
        positions, before = holding.positions, holding.before
        if before is None:
            # Only trading earns a slot: most accounts that are re-margined stay as they are.
            if len(positions) >= keep_from and holding.cause == "trade":
                holding.slot = calculator.keep(numbers[holding.silo], len(positions))
                holding.before = None if holding.slot == NOT_KEPT else {}
            keys += positions
            after += positions.values()
        else:
            for key, quantity in before.items():
                changed_at.append(len(keys))
                changed_from.append(quantity)
                keys.append(key)
                after.append(positions.get(key, 0))
            before.clear()
        starts.append(len(keys))
        silos.append(numbers[holding.silo])
        slots.append(holding.slot)
    packed = np.frombuffer(array("q", keys), np.int64)
    seen = np.zeros(len(keys), np.int64)
    if changed_at:
        seen[changed_at] = changed_from
    return Batch(
        silos=np.frombuffer(array("i", silos), np.int32),
        slots=np.frombuffer(array("i", slots), np.int32),
        starts=np.frombuffer(array("q", starts), np.int64),
        rows=np.frombuffer(house.listings.rows, np.int32)[packed >> KIND_BITS],
        kinds=(packed & KIND_MASK).astype(np.int8),
        before=seen,
        after=np.frombuffer(array("q", after), np.int64),
        terms=terms,
        whole=lambda index: entries_of(house, owed[index][1]),
    )


def _alone(house: House, parameters: ParameterSet, silo: int, account: Account, holding: Holding) -> Margin:
    house.release(holding)
    try:
        return margin_from_scratch(parameters, [(silo, entries_of(house, holding))], account.terms)[0]
    except Exception as error:
        currency = parameters.flat(account.terms).currency
        return Margin(currency, None, status="failed", reason=f"a fault in marginstream: {error!r}"[:500])
