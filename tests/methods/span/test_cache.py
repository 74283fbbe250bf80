"""The incremental cache gives what a calculation from scratch gives."""

import random
from decimal import Decimal as D

import numpy as np
import pytest

from marginstream.methods import NOT_CACHED, Batch, Entry, Kind, Terms, margin_from_scratch
from marginstream.methods.span import build
from marginstream.methods.span.files import Conversion, Delivery, InterLeg, InterSpread, IntraLeg, IntraSpread
from tests.methods.span.markets import APRIL, MARCH, MAY, dollars, future, option, span_file

TERMS = [Terms(), Terms("member", long_option_value=False), Terms(currency="EUR")]


@pytest.fixture(scope="module", params=[(0, 1, 2), (0, 2), ()], ids=["one family", "two families", "four families"])
def parameters(request):
    rng = random.Random(1)
    listed = [option("A", strike=1, price=None), future("BAD", 3)]
    for code in "ABCD":
        for month in (MARCH, APRIL, MAY):
            listed.append(future(code, rng.randrange(3, 9000, 3), month, product={"spot": code == "B"}))
            for right in "CP":
                array = [D(rng.randint(-99_999, 99_999)) / 100 for _ in range(16)]
                fields = {"delta": D(rng.randint(-9999, 9999)) / 10_000, "price": D(rng.randint(1, 9999)) / 100}
                product = {"currency": "EUR" if code == "C" else ""}
                listed.append(option(code, right, array=array, period=month, product=product, **fields))
    charges = {
        "intra_spreads": (IntraSpread(D(17), (IntraLeg("A", D(3)), IntraLeg("B"))),),
        "deliveries": (Delivery(MARCH, D(3), D(11)),),
        "short_option_rate": D(200),
        "basis_rate": D(2),
    }
    commodities = [dollars(code, tiers_by_month=code == "D", **charges) for code in "ABCD"]
    spreads = (
        InterSpread(D("0.9"), (InterLeg("B"), InterLeg("C", ratio=D(3))), is_super=True, target=InterLeg("B")),
        InterSpread(D("0.55"), (InterLeg("A", "A", D("1.7")), InterLeg("B", "B"))),
        InterSpread(D("0.35"), (InterLeg("D", "A", tier=2), InterLeg("A", "B"))),
    )
    spreads = tuple(spreads[place] for place in request.param)
    commodities.append(dollars("BAD", unsupported="method 12"))
    conversions = (Conversion("EUR", "USD", D("1.0731")),)
    return build([span_file(listed, commodities, inter_spreads=spreads, conversions=conversions)], {})


def entries(held):
    return [Entry(*key, quantity) for key, quantity in held.items() if quantity]


def batch_of(slots, olds, news, whole):
    changes = [
        [(*key, old.get(key, 0), new.get(key, 0)) for key in old | new if old.get(key, 0) != new.get(key, 0)]
        for old, new in zip(olds, news, strict=True)
    ]
    rows, kinds, before, after = np.array([each for own in changes for each in own], np.int64).reshape(-1, 4).T.copy()
    starts = np.cumsum([0, *map(len, changes)])
    silos, slots = np.zeros(len(slots), np.int32), np.array(slots, np.int32)
    terms = dict(enumerate(TERMS[: len(slots)]))
    return Batch(silos, slots, starts, rows.astype(np.int32), kinds.astype(np.int8), before, after, terms, whole)


def changed(rng, held, rough):
    # What fails or needs the whole portfolio lasts one step, so that slots are invalidated and rebuilt again and again.
    held = {key: size for key, size in held.items() if key[0] > 1 and key[1] <= Kind.SHORT and -99 < size < 10**7}
    held = {key: size for key, size in held.items() if rng.random() > 0.1 and (size > 0 or key[1] == Kind.NET)}
    for _ in range(rng.randrange(4)):
        kind = rng.choice([Kind.NET] * 4 + [Kind.LONG, Kind.SHORT])
        held[rng.randrange(2, 38), kind] = rng.randint(-50 if kind == Kind.NET else 0, 50)
    if rough and rng.random() < 0.3:
        held[rng.randrange(38), rng.choice(list(Kind))] = rng.choice([1, 1, -1, 10**14, 2**63 - 1])
    return held


@pytest.mark.parametrize(("rough", "cache_bytes"), [(False, 10**8), (True, 10**8), (False, 20_000)])
def test_cached_equals_from_scratch_in_any_order(parameters, rough, cache_bytes):
    rng = random.Random(2)
    calculator = parameters.calculator(cache_bytes)
    slots = []
    for _ in TERMS:
        slots.append(calculator.new_slot(0, calculator.cache_from))
        # Left flat, it gives back the room that it was promised, so that the slots can later outgrow the budget.
        calculator.figures(batch_of(slots[-1:], [{}], [{}], whole=None))
    assert NOT_CACHED not in slots
    books, asked, statuses = [{} for _ in TERMS], [], set()

    def whole(index):
        asked.append(index)
        return entries(books[index])

    for step in range(300):
        olds, books = books, [changed(rng, held, rough) for held in books]
        if step % 50 == 49 and cache_bytes > 20_000:
            calculator.release(slots[0])
            slots[0], olds[0] = calculator.new_slot(0, calculator.cache_from), {}
        margins = calculator.figures(batch_of(slots, olds, books, whole)).margins()
        for found, held, terms in zip(margins, books, TERMS, strict=True):
            shuffled = rng.sample(entries(held), len(entries(held)))
            assert found == margin_from_scratch(parameters, [(0, shuffled)], terms)[0]
            statuses.add(found.status)
    assert statuses == ({"complete", "failed"} if rough else {"complete"})
    # Only a fault, a spreadable quantity, an override or a full budget may need the whole portfolio.
    assert bool(asked) == (rough or cache_bytes == 20_000)
    assert len(asked) < 600


def test_slots_stay_within_the_budget_and_come_back(parameters):
    assert parameters.calculator(0).new_slot(0, 100) == NOT_CACHED
    calculator = parameters.calculator(10_000)
    assert calculator.new_slot(0, calculator.cache_from - 1) == NOT_CACHED
    held = {(row, Kind.NET): 1 for row in range(2, 38)}
    for _ in range(3):
        slot = calculator.new_slot(0, len(held))
        assert slot != NOT_CACHED
        assert calculator.figures(batch_of([slot], [{}], [held], whole=None)).outcomes[0].status == "complete"
        assert calculator.new_slot(0, len(held)) == NOT_CACHED
        calculator.release(slot)
