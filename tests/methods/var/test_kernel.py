"""Tests the kernel against the exact code, at the sizes and magnitudes where it takes shortcuts."""

import math
import random
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

from marginstream.methods import NOT_CACHED, Batch, Entry, Kind, margin_from_scratch
from marginstream.methods.schedule import PARALLEL_FROM_ENTRIES
from marginstream.methods.var import build
from tests.methods.var.sets import BEFORE_FLOOR, BEFORE_NETTING, TODAY, alt, apf, bpf, hs, margin, spf, vpf


@pytest.mark.parametrize("count", [1, 2, 63, 64, 65, 127, 128, 129, 1250])
@pytest.mark.parametrize(("confidence", "stress_count"), [(97.5, 2), (99.75, 0), (95, 4), (50, 70), (0.1, 172)])
def test_the_tail_is_found_whatever_the_order_and_the_ties(count, confidence, stress_count):
    chance = random.Random(count)
    shapes = [
        lambda n: chance.randint(-(10**9), 10**9),
        lambda n: chance.randint(-2, 2) * 1000,
        lambda n: -7,
        lambda n: n * 1000,
        lambda n: -n * 1000,
        lambda n: (n % 64) * 10**6 + n,  # the worst all in one lane
    ]
    vectors = [[shape(n) for n in range(count + 172)] for shape in shapes]
    listed = [hs(f"F{n}", values[:count], values[count:]) for n, values in enumerate(vectors)]
    parameters = build([vpf({"IDX": (confidence, stress_count)}), bpf(*listed, date=BEFORE_FLOOR)], {})
    # The most lots take some of them past 32 bits, and are seen first so that no row's tail is known yet.
    held = [(row, lots) for lots in (-3000, 1, 7, -1) for row in range(len(listed))]
    margins = margin_from_scratch(parameters, [(0, [Entry(row, Kind.NET, lots)]) for row, lots in held])
    for (row, lots), result in zip(held, margins, strict=True):
        values = [lots * value for value in vectors[row]]
        pool = sorted(values[:count] + sorted(values[count:])[:stress_count])
        length = len(pool) * (100 - Fraction(str(confidence))) / 100
        weighted = sum(value * min(1, length - place) for place, value in enumerate(pool) if place < length)
        assert result.var.signed_margin == math.ceil(-weighted / length)


@pytest.mark.parametrize(
    ("loss", "held", "expected"),
    [
        (2**31, {"F": 60_000}, 2**31 * 60_000),
        (2**31 + 1, {"F": 1}, 2**31 + 1),  # an int64 table
        (1, {"F": 2**32 + 1}, 2**32 + 1),
        (999_999_999_999_999, {"F": 1}, 999_999_999_999_999),
        (10**15, {"F": 1}, None),
        (4, {"F": 2**62}, None),  # 0 in 64 bits
        (1, {"F": -(2**63)}, None),
        (10**12, {"F": 2**62, "G": 1 - 2**62}, 10**12),
    ],
)
def test_no_integer_wraps(loss, held, expected):
    result = margin([vpf(), bpf(hs("F", [-loss, 1]), hs("G", [-loss, 1]))], held)
    assert result.requirement == expected
    assert result.reason == (None if expected else "an amount has more than 15 digits")


@pytest.mark.parametrize("cached", [False, True], ids=["from scratch", "cached"])
@pytest.mark.parametrize(
    ("position_count", "lots"), [(1, 10**6), (10, 10**5)], ids=["one is too large", "only their sum is too large"]
)
def test_the_kernel_hands_back_a_portfolio_whose_sums_would_overflow(position_count, lots, cached):
    # The kernel scales a stress loss by 10,000. At 950 trillion yen that passes 2 ** 63, which would give a SAM of 0.
    codes = [f"F{row}" for row in range(position_count)]
    stress = spf({code: [-950_000_000] for code in codes}, {"IDX": 0})
    calculator = build([vpf(), bpf(*(hs(code, [0, 0]) for code in codes)), stress], {}).calculator(10**10 * cached)
    account = Account(calculator)
    assert (account.slot != NOT_CACHED) == cached
    (result,) = change(calculator, [account], [{(row, Kind.NET): lots for row in range(position_count)}])
    assert (result.status, result.requirement) == ("complete", 950_000_000_000_000)


def test_an_add_on_beyond_15_digits_fails():
    records = [vpf(), bpf(hs("F", [-1, 1])), apf({"F": {"IDX": 1}}, {"IDX": (1, 0, 0)}, {"IDX": 10**12})]
    assert margin(records, {"F": 10**7}).status == "failed"


def test_a_confidence_level_with_many_decimals_is_exact():
    records = [vpf({"IDX": ("50.0000001", 0)}), bpf(hs("F", [-(10**13), -(10**12), 0, 0]))]
    # (10 ** 13 + 0.999999996 × 10 ** 12) / 1.999999996
    assert margin(records, {"F": 1}).requirement == 5_500_000_009_001


def market(chance, date):
    """One silo with twelve HS groups on three levels, AS groups on two, an APF and an SPF."""

    def draw(count, low=-9999):
        return [chance.randint(low, 9999) for _ in range(count)]

    groups = {"ENG": ("", 0.6, 0.4), "ENG_A": ("ENG", 0.85, 0.1), "ENG_B": ("ENG", 0.7, 0.2)}
    groups |= {f"ENG_{n}": "ENG_A" if n < 6 else "ENG_B" for n in range(12)}
    listed = [
        hs(f"H{n}", draw(150), draw(7 if n % 12 == 11 else 5), f"ENG_{n % 12}", price=n / 4 if n % 2 else None)
        for n in range(24)
    ]
    for n in range(12):
        product, option = n % 3, n >= 9
        levels = {"ENG": (1, 0.31, 0.42)[product]} | ({"ENG_FU": (1, 0.73)[product]} if product < 2 else {})
        deltas = [chance.randint(-99, 99) / 100 for _ in range(6)] if option else [1] * 6
        terms = {"month": f"20270{n % 2}", "size": 1000 if n < 6 else 300, "price": 1.5 if option else None}
        listed.append(
            alt(f"A{n}", f"P{product}", draw(6), deltas, levels=levels, group="ENG", product=f"A{n}", **terms)
        )
    codes = [each.instrument.code for each in listed]
    thresholds = {"ENG": (23, 19, 17), "ENG_X": (11, 13, 7)}
    return [
        vpf({"ENG": (97.5, 2), "ENG_3": (90, 1)}, groups, {"ENG": ("", 0.9, 0.3)}),
        bpf(*listed, date=date, bpls={"ENG": 3001, "ENG_FU": 2003}, sfrs=dict.fromkeys(["P0", "P1", "P2"], 701)),
        apf(
            {code: {"ENG": chance.randint(-99, 99) / 70, "ENG_X": 0.93} for code in codes[::2]},
            thresholds,
            dict.fromkeys(thresholds, 977),
            {"ENG": ("", 0.5, 0.5), "ENG_X": "ENG"},
        ),
        spf({code: [9 * value for value in draw(4)] for code in codes[1:]}, {"ENG": 1000}),
    ]


class Account:
    def __init__(self, calculator):
        self.held, self.slot = {}, calculator.new_slot(0, 20)

    def entries(self):
        return [Entry(row, kind, lots) for (row, kind), lots in self.held.items()]


def change(calculator, accounts, changes):
    listed = []
    for account, changed in zip(accounts, changes, strict=True):
        listed += [(*key, account.held.get(key, 0), lots) for key, lots in changed.items()]
        account.held |= changed
    rows, kinds, before, after = np.array(listed, np.int64).reshape(-1, 4).T.copy()
    batch = Batch(
        silos=np.zeros(len(accounts), np.int32),
        slots=np.array([account.slot for account in accounts], np.int32),
        starts=np.cumsum([0, *map(len, changes)]),
        rows=rows.astype(np.int32),
        kinds=kinds.astype(np.int8),
        before=before,
        after=after,
        terms={},
        whole=lambda index: accounts[index].entries(),
    )
    return calculator.figures(batch).margins()


def random_changes(chance, account, row_count, rare):
    changed = dict.fromkeys((key for key, lots in account.held.items() if not -99 < lots < 99), 0)
    changed |= {key: 0 for key, lots in account.held.items() if (key[1] and lots < 0) or chance.random() < 0.07}
    for _ in range(chance.randint(0, 3)):
        kind = chance.choice([Kind.NET] * 8 + [Kind.LONG, Kind.SHORT, Kind.AS_HEDGER])
        lots = (
            chance.choice([-1, 2**40, 2**63 - 1]) if chance.random() < rare else chance.randint(0 if kind else -20, 20)
        )
        changed[chance.randrange(row_count), kind] = lots
    return changed


@pytest.mark.parametrize("date", [TODAY, BEFORE_FLOOR, BEFORE_NETTING])
@pytest.mark.parametrize("budget", [10**7, 66_000], ids=["room for all", "no room to grow"])
def test_cached_sums_equal_those_from_scratch(date, budget, monkeypatch):
    # Lets small slots fill the budget, so that they cannot grow.
    monkeypatch.setattr("marginstream.methods.var.kernel.cache.IncrementalCache.cache_from", 20)
    chance = random.Random(f"{date}{budget}")
    parameters = build(market(chance, date), {})
    calculator = parameters.calculator(budget)
    accounts = [Account(calculator) for _ in range(4)]
    assert NOT_CACHED not in [account.slot for account in accounts]
    for step in range(100):
        if step == 60:
            calculator.release(accounts[0].slot)
            accounts[0] = Account(calculator)
        cached = [account for account in accounts if account.slot != NOT_CACHED]
        changes = [random_changes(chance, account, parameters.instrument_count, rare=0.02) for account in cached]
        margins = change(calculator, cached, changes)
        assert margins == margin_from_scratch(parameters, [(0, account.entries()) for account in cached])
        assert margins == [parameters.method.margin(0, account.entries()) for account in cached]


@pytest.mark.parametrize("budget", [10**6, 10**10], ids=["tight room", "ample room"])
def test_cached_sums_are_exact_across_the_edge_of_32_bits(budget):
    large = build([vpf(), bpf(hs("F", [-(2**20)] * 100 + [2**20] * 100), hs("G", [-1] * 100 + [1] * 100))], {})
    calculator = large.calculator(budget)
    account = Account(calculator)
    for many, few in [(1, 1), (2047, 2**20 - 2), (2047, 2**20 - 1), (2047, 2**20), (-2048, -1), (4096, 5), (1, 0)]:
        (cached,) = change(calculator, [account], [{(0, Kind.NET): many, (1, Kind.NET): few}])
        (alone,) = margin_from_scratch(large, [(0, account.entries())])
        assert cached.requirement == alone.requirement == abs(many * 2**20 + few)


def test_a_slot_that_occurs_often_in_a_large_batch_goes_on_from_itself():
    parameters = build([vpf(), bpf(*(hs(f"F{row}", [-row - 1] * 200) for row in range(50)))], {})
    calculator, count = parameters.calculator(10**10), 3 * PARALLEL_FROM_ENTRIES
    rows, lots = np.arange(count, dtype=np.int32) * 7 % 50, np.arange(1, count + 1)
    slots, before = np.full(count, NOT_CACHED, np.int32), np.zeros(count, np.int64)
    slots[::5], rows[::5], before[5::5] = calculator.new_slot(0, 20), 3, lots[:-5:5]
    nothing = np.zeros(count, np.int8)
    batch = Batch(nothing.astype(np.int32), slots, np.arange(count + 1), rows, nothing, before, lots, {}, None)
    assert calculator.figures(batch).amounts[:, 0].tolist() == ((rows + 1) * lots).tolist()


def test_ordinary_portfolios_never_leave_the_kernel(monkeypatch):
    chance = random.Random(1)
    parameters = build(market(chance, TODAY), {})
    monkeypatch.setattr(parameters.method, "margin", None)
    calculator = parameters.calculator(10**10)
    account, assumed = Account(calculator), set()
    change(calculator, [account], [{(row, Kind.NET): 1 for row in range(parameters.instrument_count)}])
    monkeypatch.setattr(account, "entries", None)
    for _ in range(300):
        (result,) = change(
            calculator, [account], [random_changes(chance, account, parameters.instrument_count, rare=0)]
        )
        assumed.update(result.assumed or ())
    assert assumed == {"offset_limit", "commodity_credit", "add_on", "sam", "gross", "unlimited_credit"}


def test_slots_are_for_large_portfolios_and_within_the_budget():
    parameters = build([vpf(), bpf(hs("F", [0] * 1250))], {})
    calculator = parameters.calculator(100_000)
    assert calculator.new_slot(0, calculator.cache_from - 1) == NOT_CACHED
    slots = list(iter(lambda: calculator.new_slot(0, 5000), NOT_CACHED))
    assert 5 < len(set(slots)) == len(slots) < 10
    calculator.release(slots[2])
    assert [calculator.new_slot(0, 5000), calculator.new_slot(0, 5000)] == [slots[2], NOT_CACHED]


def test_small_portfolios_leave_room_for_larger_ones():
    calculator = build([vpf(), bpf(hs("F", [0] * 1250))], {}).calculator(10**7)
    for size in (20, 200, 5000):
        assert calculator.cache_from <= size
        assert len(list(iter(partial(calculator.new_slot, 0, size), NOT_CACHED))) > 100
        assert calculator.cache_from > size


def test_nothing_held_costs_nothing():
    parameters = build(market(random.Random(1), TODAY), {})
    assert margin_from_scratch(parameters, []) == []
    assert margin_from_scratch(parameters, [(0, [])]) == [parameters.flat(None)]


@pytest.mark.parametrize(("silo", "row"), [(0, 2), (0, -1), (0, 1), (2, 0)])
def test_a_row_or_silo_from_elsewhere_is_never_read(silo, row):
    parameters = build([vpf(), bpf(hs("F", [0]), hs("J", [0], group="JGB"))], {})
    with pytest.raises(ValueError, match="does not belong"):
        margin_from_scratch(parameters, [(silo, [Entry(row, Kind.NET, 1)])])


def test_the_tests_run_the_kernel_with_bounds_checks():
    parameters = build([vpf(), bpf(hs("F", [0, 0]))], {})
    parameters._tables.tables.rows["start"] = 1
    with pytest.raises(IndexError):
        margin_from_scratch(parameters, [(0, [Entry(0, Kind.NET, 1)])])
