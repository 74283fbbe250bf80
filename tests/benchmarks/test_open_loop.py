import time
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.harness import markets, open_loop
from benchmarks.harness.contenders import PassThrough
from benchmarks.harness.open_loop import Load, answered_at
from benchmarks.harness.rig import Rig
from benchmarks.harness.sender import Sender
from benchmarks.harness.traffic import Accounts

STALL_S = 0.3


@pytest.mark.parametrize(
    ("covered", "expected"),
    [
        ([10, 11, 12], [1, 2, 3]),  # a result for each change
        ([11, 11, 12], [2, 2, 3]),  # a batch waits for the last of its results
        ([9, 9, 13], [3, 3, 3]),  # results of earlier changes answer nothing
    ],
)
def test_a_change_is_answered_by_the_results_that_first_cover_it(covered, expected):
    assert answered_at([10, 11, 12], covered, [1, 2, 3]).tolist() == expected


def test_latency_runs_from_when_a_trade_was_due(bootstrap, tmp_path, monkeypatch):
    class Stalling(Sender):
        stalled = False

        def send(self, records):
            if not self.stalled:
                self.stalled = True
                time.sleep(STALL_S)
            return super().send(records)

    monkeypatch.setattr(open_loop, "Sender", Stalling)
    market = markets.few_instruments(tmp_path, 1)
    with Rig(SimpleNamespace(sample=0)) as rig:
        rig.broker = SimpleNamespace(address=bootstrap)
        baseline = PassThrough(rig, "pass-through", market, Accounts.mixed(market, 20), partitions=2).start()
        with Load(baseline, baseline.accounts.trades(200), rate=1000) as load:
            timings = load.finish()
        baseline.check(rig.checker)
    # The schedule did not slip, so each trade bears what was left of the stall when it fell due.
    since_start = timings.due - load.started
    assert since_start == pytest.approx(np.arange(200) / 1000, abs=1e-6)
    assert all(timings.lateness >= STALL_S - since_start - 1e-6)
    assert all(timings.latency > timings.lateness)
