"""The reference position keeper on cases small enough to check by eye."""

from itertools import permutations

import pytest

from tests.reference.positions import Quantities, final_positions

ACCOUNT = ("JSCC", "F", "A", "")


def change(kind, hour, **fields):
    return {"type": kind, "time": f"2026-12-25T{hour:02}:00:00+09:00", "firm": "F", "account": "A", **fields}


def trade(hour, quantity, revision=0, trade_id="T", instrument="X", **fields):
    return change("trade", hour, id=trade_id, revision=revision, instrument=instrument, quantity=quantity, **fields)


def snapshot(hour, net, revision=0):
    return change("snapshot", hour, revision=revision, positions=[{"instrument": "X", "net": net}])


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([trade(1, 3), trade(1, 3), trade(2, -1, trade_id="U")], {"X": (2, 0, 0)}),
        ([trade(1, 3), trade(2, 5, 1), trade(3, 0, 2)], {}),
        ([trade(1, 3), trade(2, 3, 1, instrument="Y", gross="short")], {"Y": (0, 0, 3)}),
        ([trade(2, 3), snapshot(2, 10), trade(3, 1, trade_id="U")], {"X": (11, 0, 0)}),
        ([trade(1, 3), trade(2, 4, 1), snapshot(3, 10), trade(4, 9, 2)], {"X": (15, 0, 0)}),
        ([trade(2, 4, 1), snapshot(3, 10)], {"X": (10, 0, 0)}),
        ([snapshot(1, 7, 5), snapshot(2, 8), snapshot(2, 9, 1)], {"X": (9, 0, 0)}),
    ],
)
def test_any_order_of_arrival_gives_the_position(changes, expected):
    for order in permutations(changes):
        assert final_positions(order)[ACCOUNT][:3] == (expected, set(), ())


def test_a_revision_without_its_original_is_an_orphan():
    assert final_positions([snapshot(1, 10), trade(2, 4, 1)])[ACCOUNT].orphans == {"T"}


@pytest.mark.parametrize("changes", [[trade(1, 3), trade(1, 4)], [snapshot(1, 3), snapshot(1, 4)]])
def test_the_first_of_two_conflicting_changes_stands(changes):
    account = final_positions(changes)[ACCOUNT]
    assert (account.positions, account.conflicts) == ({"X": Quantities(3)}, (1,))


def test_spellings_of_one_contract_are_one_position():
    option = {"product": "NK225E", "type": "OOP", "period": "202703", "right": "C"}
    identifiers = ["X", option | {"strike": "38000.0"}, option | {"strike": 38000}]
    changes = [trade(1, 1, trade_id=str(number), instrument=each) for number, each in enumerate(identifiers)]
    assert sorted(final_positions(changes)[ACCOUNT].positions.values()) == [Quantities(1), Quantities(2)]
    assert final_positions(changes, lambda _: "X")[ACCOUNT].positions == {"X": Quantities(3)}
