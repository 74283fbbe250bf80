"""Hands the holdings that are owed a result to the method, as one batch."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from marginstream.book.accounts import Accounts, Holding, holding_at
from marginstream.book.houses import House
from marginstream.book.store import gathering
from marginstream.book.store.layout import KIND_BITS, KIND_MASK, MULTIPLIER_SCALE, NONE, WHOLE
from marginstream.methods import (
    NOT_CACHED,
    Batch,
    Entry,
    Figures,
    Kind,
    Margin,
    ParameterSet,
    Terms,
    margin_from_scratch,
)

# Indexes of holdings.
Owed = NDArray[np.int64]


def figures_owed(house: House, accounts: Accounts) -> Iterator[tuple[Owed, Figures]]:
    assert house.version is not None
    assert house.calculator is not None
    store, calculator, set_silos = house.store, house.calculator, house.set_silos()
    parameters, rules = house.version.parameters, house.version.rules
    listed, unlisted, earning, unruled = gathering.survey(
        store.address, house.address, set_silos, calculator.cache_from, rules is not None
    )

    def holdings(owed: Owed) -> Iterator[Holding]:
        return (holding_at(store, index) for index in owed.tolist())

    for holding in holdings(earning):
        holding.slot = calculator.new_slot(set_silos.item(holding.silo_number), holding.count)
        holding.pending = NONE if holding.slot == NOT_CACHED else WHOLE
    if rules is not None:
        for holding in holdings(unruled):
            holding.multiplier = int(rules.multiplier(accounts[holding.account].id, holding.silo) * MULTIPLIER_SCALE)
    if len(listed):
        batch = _batch(house, listed)
        try:
            figures = calculator.figures(batch)
        except Exception:
            # One portfolio that trips a fault in the method must not stop the others, or its partition.
            alone = [_alone(house, parameters, one, accounts[one.account].terms) for one in holdings(listed)]
            figures = Figures.of(calculator.detail, alone)
        yield listed, figures
    if len(unlisted):
        flat = [parameters.flat(accounts[holding.account].terms) for holding in holdings(unlisted)]
        yield unlisted, Figures.of(calculator.detail, flat)


def _batch(house: House, owed: Owed) -> Batch:
    store = house.store
    silos, slots, starts, rows, kinds, before, after, terms = gathering.gather(
        store.address, house.address, owed, house.set_silos()
    )
    own_terms: dict[int, Terms] = {}
    if len(store.terms.values) > 1:
        places = terms.nonzero()[0]
        own_terms.update(zip(places.tolist(), map(store.terms.values.__getitem__, terms[places].tolist()), strict=True))

    def whole(place: int) -> list[Entry]:
        return _entries(house, holding_at(store, owed.item(place)))

    return Batch(silos, slots, starts, rows, kinds, before, after, own_terms, whole)


def _entries(house: House, holding: Holding) -> list[Entry]:
    rows = house.listings.rows.cells
    return [Entry(rows[key >> KIND_BITS], Kind(key & KIND_MASK), q) for key, q in holding.positions().items()]


def _alone(house: House, parameters: ParameterSet, holding: Holding, terms: Terms) -> Margin:
    house.release(holding)
    try:
        portfolio = house.set_silos().item(holding.silo_number), _entries(house, holding)
        return margin_from_scratch(parameters, [portfolio], terms)[0]
    except Exception as error:
        currency = parameters.flat(terms).currency
        return Margin(currency, None, status="failed", reason=f"a fault in marginstream: {error!r}"[:500])
