"""The account is long a future and a mini, which follows the future unless it is quoted. See `priced_market.py`."""

import json
from datetime import timedelta

import pytest
from msgspec.structs import replace

from marginstream.admin.audit import CallRebuild, PriceLog, Rebuild, rebuild_valuation
from marginstream.admin.audit.figures import differences
from marginstream.messages import ContractMark
from marginstream.messages.times import microseconds
from tests.support.books import Bench
from tests.support.changes import OPENING, close, price, snapshot, trade, transfer
from tests.support.priced_market import entry, load_priced_market

NIGHT = 30_000
HELD = snapshot(0, [entry("MAR", 1, 50_000), entry("MINI", 1, 50_000), entry("JGB", 1, 134.25)], cash=5_000_000)
QUOTES = [price("MAR", 49_500, NIGHT), price("JUN", 1, 0), price("MAR", 49_000, NIGHT + 10)]
REMEMBER = timedelta(hours=96)


@pytest.fixture(scope="module")
def version(tmp_path_factory):
    return load_priced_market(tmp_path_factory.mktemp("set"), house_rules="closing_meets_call = true")


def arrival_ms(seconds):
    return microseconds(OPENING + timedelta(seconds=seconds)) // 1000


def given(rebuild, changes, first_offset=0):
    rebuild.first_offset = first_offset
    for offset, change in enumerate(changes, first_offset):
        rebuild.take(json.dumps(change).encode(), None, offset, arrival_ms(NIGHT if offset > first_offset else 0))
    return rebuild


@pytest.fixture(scope="module")
def published(version):
    bench = Bench()
    bench.use(version)
    bench.quote(*QUOTES)
    valuation = replace(bench.valuation(HELD), prices_offset=2)
    assert valuation.equity == 5_000_000 - 1_000 * (1_000 + 100)
    return valuation


def forged(valuation):
    """Every amount follows from the marks, but the future was never quoted at that price."""
    marks = [ContractMark("MAR", 49_001, False), valuation.marks[1]]
    amounts = {name: getattr(valuation, name) + 1_000 for name in ("pnl", "equity", "excess")}
    return replace(valuation, marks=marks, **amounts)


@pytest.mark.parametrize(
    ("kept", "change", "marks_from", "differing"),
    [
        ([0, 1, 2], None, "topic", []),
        ([2], None, "topic", []),
        ([0, 1], None, "valuation", []),
        ([], None, "valuation", []),
        ([], lambda one: replace(one, pnl=0, modelled=0), "valuation", ["pnl", "modelled"]),
        ([], lambda one: replace(one, marks=None), "missing", None),
        ([2], lambda one: replace(one, marks=None), "topic", None),
        ([0, 1, 2], forged, "topic", ["pnl", "equity", "excess", "mark of MAR"]),
        # The quote came after all that was removed, so the topic still shows that the mark is wrong.
        ([1, 2], forged, "topic", ["pnl", "equity", "excess", "mark of MAR"]),
    ],
)
def test_the_listed_marks_stand_in_only_for_quotes_that_are_gone(
    version, published, kept, change, marks_from, differing
):
    valuation = change(published) if change else published
    prices = PriceLog("JSCC", version, valuation.prices_offset)
    for offset in kept:
        prices.take(json.dumps(QUOTES[offset]).encode(), offset, arrival_ms(NIGHT + 5 * offset))
    rebuilt = rebuild_valuation(given(Rebuild(valuation.account_id(), version, REMEMBER), [HELD]), valuation, prices)
    assert rebuilt.marks_from == marks_from
    if marks_from != "missing":
        assert differences(valuation, rebuilt.valuation) == (differing or [])


def test_a_partial_log_must_show_which_revision_of_a_transfer_the_snapshot_holds(version, published):
    changes = trade("x", "MAR", 1, account="B"), snapshot(1000, [], cash=5), transfer("D", 2000, cash=1, revision=1)
    assert "transfer 'D'" in given(Rebuild(published.account_id(), version, REMEMBER), changes, first_offset=7).gap()


def test_every_state_of_a_call_is_rebuilt(version):
    before = [snapshot(0, [entry("MAR", 2, 50_500)], cash=2_500_000), trade("N", "MINI", 1, 200, price=50_000)]
    after = [
        transfer("D", 210, cash=100_000),
        trade("sold", "MINI", -2, 220, price=50_000),
        snapshot(230, [entry("MAR", 2, 50_000), entry("MINI", -1, 50_000)], cash=1_600_000),
        transfer("D2", 240, securities=300_000),
    ]
    bench = Bench()
    bench.use(version)
    bench.send(*before)
    bench.close(close(100, 2000))
    for change in after:
        bench.send(change)
    assert [(call.outstanding, call.freed) for call in bench.calls] == [
        (500_000, 0), (400_000, 0), (300_000, 100_000), (0, 100_000),
    ]  # fmt: skip
    for call in bench.calls:
        rebuild = given(CallRebuild(call, version, REMEMBER), [*before, *after][: call.offset + 1])
        assert differences(call, rebuild.call()) == []
        assert [(held.instrument, *held.quantities.values()) for held in rebuild.positions()] == [("MAR", 2)]
        assert rebuild.snapshot[0] == 0


def test_a_call_that_a_late_transfer_has_withdrawn_is_rebuilt(version):
    changes = [snapshot(0, [entry("MAR", 2, 50_500)], cash=2_500_000), transfer("late", 90, cash=600_000)]
    bench = Bench()
    bench.use(version)
    bench.send(changes[0])
    bench.close(close(100, 2000))
    bench.send(changes[1])
    rebuilt = given(CallRebuild(bench.calls[-1], version, REMEMBER), changes).call()
    assert (rebuilt.state, rebuilt.equity, differences(bench.calls[-1], rebuilt)) == ("withdrawn", 2_100_000, [])
