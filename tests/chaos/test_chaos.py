"""The short form of `make chaos`, and the proof that its auditor can fail."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from tests.chaos import broken_worker
from tests.chaos.audit import DOUBLED, LOST, WRONG
from tests.chaos.faults import Faults
from tests.chaos.rig import Rig
from tests.chaos.run import run
from tests.support.workers import WorkerProcess

SHORT_SERIES = [Faults.kill_in_remargining, Faults.freeze_in_transaction, Faults.kill_in_restore, Faults.kill_broker]


@pytest.mark.timeout(900)
def test_faults_on_three_brokers_lose_nothing_double_nothing_and_misstate_nothing(tmp_path):
    outcome = run(tmp_path, SHORT_SERIES, seed=1)
    assert outcome.findings == []
    assert list(outcome.waits_s) == SHORT_SERIES
    assert all(outcome.counts[name] for name in ("changes", "results", "rejects", "forwarded"))


def test_the_auditor_catches_a_worker_that_loses_doubles_or_understates(bootstrap, prefix, tmp_path):
    planted = {(LOST, broken_worker.LOSES), (DOUBLED, broken_worker.DOUBLES), (WRONG, broken_worker.UNDERSTATES)}

    def caught(findings):
        return {(kind, name) for kind, detail in findings for name in re.findall(r"\b[AI]\d+\b", detail)}

    broken = partial(WorkerProcess, program=(sys.executable, broken_worker.__file__))
    with Rig(tmp_path, bootstrap, bootstrap, prefix, 1, new_worker=broken) as rig:
        rig.start(workers=1, rate=400, idle_accounts=0)
        rig.until(lambda: planted <= caught(rig.auditor.audit.findings), "the auditor to catch all three")
        assert {name for _, name in caught(rig.verdict())} == {name for _, name in planted}


def test_the_auditor_shares_no_code_with_the_worker():
    script = "import sys, tests.chaos.auditor; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2], text=True).split()
    assert "tests.reference.var" in loaded
    assert not {"marginstream", "aiokafka", "msgspec"} & set(loaded)
