"""Seeded streams of changes on the small synthetic market, judged by the reference."""

import random

import pytest
from msgspec.structs import astuple

from marginstream.formats.positions import read_position_file
from marginstream.parameters import load_local
from marginstream.synthetic import write_var
from tests.chaos.keeper import Keeper
from tests.reference.positions import final_positions
from tests.reference.var import VarMarket
from tests.support.books import Bench
from tests.support.changes import snapshot, trade


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthetic")
    write_var(folder, "small", 3)
    accounts = read_position_file(folder / "positions.csv", None, print).accounts
    codes = sorted({position.instrument for account in accounts for position in account.positions})
    return load_local([folder / "parameters"], warn=print, note=print), VarMarket([folder / "parameters"]), codes


def changes_of(draw, codes):
    """Account A grows large enough to have its sums kept; B stays small."""
    changes = []
    for account, held in (("A", codes), ("B", draw.sample(codes, 4))):
        for number in range(min(len(held) * 2, 120)):
            time = draw.randint(1, 100)
            for revision in range(draw.choice([1, 1, 1, 2, 3])):
                quantity, time = draw.randint(-9, 9), time + draw.randint(0, 30)
                changes.append(
                    trade(f"T{number}", draw.choice(held), quantity, time, account=account, revision=revision)
                )
        for time in draw.sample(range(60), 2):
            positions = {code: draw.randint(-9, 9) for code in draw.sample(held, len(held) // 3)}
            changes.append(snapshot(time, positions, account=account))
    return changes


def accounts_in_doubt(stream):
    keepers = {"A": Keeper(), "B": Keeper()}
    for change in stream:
        keepers[change["account"]].take(change)
    return {account for account, keeper in keepers.items() if keeper.in_doubt}


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_repeated_and_incremental_all_end_as_the_reference_does(market, seed):
    version, reference, codes = market
    draw = random.Random(seed)
    changes = changes_of(draw, codes)
    expected = {
        (name[2], silo): amounts.var
        for name, account in final_positions(changes, resolve=reference.code).items()
        for silo, amounts in reference.margins(account.positions).items()
    }
    slots_used = False
    for step, restarts in ((1, False), (25, True), (10**6, False)):
        stream = changes + draw.sample(changes, len(changes) // 2)
        draw.shuffle(stream)
        book = Bench(restarts)
        book.use(version)
        for start in range(0, len(stream), step):
            book.send(*stream[start : start + step])
            slots_used |= any(holding.slot >= 0 for one in book.book.accounts for holding in one.holdings)
        last = {(result.account, result.silo): result for result in book.last.values()}
        assert {place: astuple(last[place].var) for place in expected} == expected
        # These snapshots are drawn at random, so a trade that comes after one may show that it is lacking.
        lacking = accounts_in_doubt(stream)
        for account, silo in expected:
            assert last[account, silo].status == ("incomplete" if account in lacking else "complete")
        for account, silo in last.keys() - expected:
            assert last[account, silo].requirement == (None if silo == "UNRESOLVED" and account in lacking else 0)
            assert last[account, silo].status == "complete" or account in lacking
        assert book.rejects == []
    assert slots_used
