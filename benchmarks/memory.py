"""A worker's peak memory with ten times `--accounts`: while it takes their snapshots and trades, and in a restore."""

from benchmarks.harness.backlog import drain
from benchmarks.harness.tables import table
from benchmarks.harness.traffic import Accounts
from benchmarks.scale import POSITIONS, resident


def run(rig):
    accounts = Accounts.alike(rig.whole_set, 10 * rig.options.accounts, POSITIONS)
    worker = rig.worker("memory", rig.whole_set, accounts)
    rows = [("After the snapshots", f"{resident(worker, 'VmHWM') / 1e6:,.0f}", f"{worker.drained_s:.0f} s")]
    rate = drain(worker, accounts.trades(rig.options.changes)).changes_per_s
    rows.append(("After the trades", f"{resident(worker, 'VmHWM') / 1e6:,.0f}", f"{rate:,.0f} a second"))
    ready_s = worker.restart()
    rows.append(("A new process that has restored", f"{resident(worker, 'VmHWM') / 1e6:,.0f}", f"{ready_s:.0f} s"))
    drain(worker, accounts.trades(1000))
    print(f"{len(accounts):,} accounts of {POSITIONS} positions, and {rig.options.changes:,} trades.")
    table(("", "Peak MB", "Time or rate"), rows)
    rig.retire([worker])
