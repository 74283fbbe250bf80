"""Scenario rows in bulk: the scanner and the layout's parser must give the same matrix."""

import random
from functools import cache

import pytest

from marginstream.formats.jscc.lines import Lines
from tests.formats.jscc.samples import cells, read, refusal


@cache
def market(seed, instrument_count, scenario_count):
    """The head of a BPF and its values by (code, type, ID). Odd instruments are of a group with other scenarios."""
    chance = random.Random(seed)
    head, values = "0,DATE,20261224,S\n", {}
    for number in sorted(range(instrument_count), key=lambda number: number % 2):
        code, odd = str(10 ** (number % 20)) + str(number), number % 2
        head += f"1,INSTRUMENT,{code},G,P,FUT,,{number},,,1,G{odd},H\n2,PRICE,{code},1\n"
        for scenario in reversed(range(odd, scenario_count + 3 * odd)):
            digits = chance.choices((1, 4, 7, 10, 15), (50, 50, 50, 1, 1))[0]
            values[code, "HS"[scenario % 7 == 0], str(scenario**3)] = chance.randrange(1 - 10**digits, 10**digits)
    return head, values


def text(head, values, keys):
    return head + "".join(f"3,HSPL,{code},{name},{kind},{values[code, kind, name]}\n" for code, kind, name in keys)


ORDERS = {
    "by instrument": list,
    "by scenario": lambda keys: sorted(keys, key=lambda key: key[1:]),
    "historical first": lambda keys: sorted(keys, key=lambda key: key[1]),
    "each instrument its own way": lambda keys: sorted(
        keys, key=lambda key: (key[0], random.Random(str(key)).random())
    ),
    "shuffled": lambda keys: random.Random(1).sample(list(keys), len(keys)),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("instrument_count", "scenario_count"), [(1, 1), (25, 40), (4, 5_000)])
def test_any_order_gives_each_value_its_place(order, instrument_count, scenario_count):
    head, values = market(1, instrument_count, scenario_count)
    tables = read("bpf", text(head, values, ORDERS[order](values))).hs_tables
    assert cells(tables) == {key: (value, None) for key, value in values.items()}
    assert len(tables) == min(instrument_count, 2)
    for table in tables:
        assert table.values.flags.c_contiguous
        assert [kind for kind, _ in table.keys] == sorted(kind for kind, _ in table.keys)


@pytest.mark.parametrize("order", ORDERS)
def test_any_row_missing_or_twice_is_refused(order):
    head, values = market(2, 4, 6)
    keys = ORDERS[order](values)
    for place, key in enumerate(keys):
        assert (
            f"{key[0]} lacks scenario {key[2]} "
            in refusal("bpf", text(head, values, keys[:place] + keys[place + 1 :])).cause
        )
        twice = refusal("bpf", text(head, values, [*keys, key]))
        assert (twice.line, "twice" in twice.cause) == (head.count("\n") + len(keys) + 1, True)


def test_line_numbers_hold_across_chunks():
    head, values = market(3, 20, 1_000)
    whole = text(head, values, values)
    assert len(whole) > 2 * 256 * 1024
    assert refusal("bpf", whole[:-1] + "x\n").line == whole.count("\n")


@pytest.mark.parametrize("ending", ["\n", ",a further column\n"])
def test_the_usual_order_goes_through_the_scanner(monkeypatch, ending):
    parsed = []
    parse = Lines.parse
    monkeypatch.setattr(Lines, "parse", lambda *arguments: parsed.append(1) or parse(*arguments))
    rows = [f"2,UNITPL,{code},#{scenario},{scenario - 50}" for code in range(200) for scenario in range(100)]
    read("spf", ending.join(["0,DATE,20261224", "1,THRESHOLD,IDX,0", *rows, ""]))
    # The two records, all of the first instrument, and the first line of each of the others.
    assert len(parsed) == 2 + 100 + 199
