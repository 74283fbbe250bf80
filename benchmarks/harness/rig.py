"""One broker for a whole run, and the markets and accounts that its parts share."""

import tempfile
import time
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from benchmarks.harness import markets
from benchmarks.harness.backlog import drain
from benchmarks.harness.checking import Checker
from benchmarks.harness.clients import Clients
from benchmarks.harness.contenders import PassThrough, Peer, Worker
from benchmarks.harness.tables import progress
from benchmarks.harness.traffic import Accounts
from benchmarks.peers import BROKER_SETTINGS, export_market, kafka_streams, quix
from marginstream.local_kafka import Broker
from tests.support.commands import MARGINSTREAM

PEERS = {"kafka-streams": kafka_streams, "quix": quix}
# Of each backlog, for a contender that would take minutes over it.
SLOW_SHARE = 0.1
# With the demo's small heap, the broker's collector would make every contender's p99.
BROKER_JVM = ("-Xms3g", "-Xmx3g", "-Xmn2g", "-XX:+UseSerialGC", "-XX:MaxTenuringThreshold=1")


class Rig(ExitStack):
    def __init__(self, options):
        super().__init__()
        self.options = options
        self.checker = Checker(options.sample)
        self._scratch = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="marginstream-bench-")))
        self._mixes = {}
        self.contenders = ExitStack()
        # Contenders that one part leaves open for another.
        self.shared = []

    @cached_property
    def broker(self):
        settings = {**BROKER_SETTINGS, "log.segment.delete.delay.ms": "0"}
        return self.enter_context(Broker(self._scratch / "kafka", settings=settings, jvm_flags=BROKER_JVM))

    @cached_property
    def clients(self):
        clients = Clients(self.broker.address)
        self.callback(clients.close)
        self.callback(self.end_contenders)
        return clients

    @cached_property
    def whole_set(self):
        return markets.var_market(self.options.folder, self.options.size)

    @cached_property
    def historical_set(self):
        return markets.var_market(self.options.folder, self.options.size, historical_only=True)

    @cached_property
    def _exported(self):
        version, folder = self.historical_set.version, self.new_folder()
        export_market(version.parameters, folder, version.name)
        return folder

    @property
    def baseline_program(self):
        """The command that runs the release in `--baseline`, with this environment's libraries."""
        return "env", f"PYTHONPATH={self.options.baseline.resolve() / 'service'}", *MARGINSTREAM

    def new_folder(self):
        return Path(tempfile.mkdtemp(prefix="bench-", dir=self._scratch))

    def mix(self, market):
        """The mixed accounts of a market."""
        if market not in self._mixes:
            self._mixes[market] = Accounts.mixed(market, self.options.accounts)
        return self._mixes[market]

    def chosen(self, names):
        return [name for name in names if name in (self.options.contenders or names)]

    def worker(self, name, market, accounts, *flags, partitions=1, **options):
        """With its accounts open."""
        return self._open(Worker(self, name, market, accounts, partitions).start(*flags, **options))

    def side_by_side(self, name, goal, partitions=1):
        """One of those that do the same work: HS-VaR for the mixed accounts."""
        basis = name, self.historical_set, self.mix(self.historical_set)
        if name == "worker":
            return self.worker(*basis, partitions=partitions)
        if name == "baseline":
            return self.worker(*basis, partitions=partitions, program=self.baseline_program)
        if name in PEERS:
            share = SLOW_SHARE if name == "quix" else 1
            return self._open(Peer(self, *basis, partitions).start(PEERS[name], self._exported, goal, share))
        return self._open(PassThrough(self, *basis, partitions).start(*["--state"] * (name == "pass-through-state")))

    def retire(self, contenders):
        """Checks their margins, and ends them."""
        for contender in contenders:
            started = time.monotonic()
            with contender:
                contender.check(self.checker)
            progress(f"{contender.name}: checked in {time.monotonic() - started:.1f} s")

    def end_contenders(self):
        self.shared.clear()
        self.contenders.close()

    def _open(self, contender):
        drain(contender, contender.accounts.snapshots())
        progress(f"{contender.name}: {len(contender.accounts):,} accounts opened in {contender.drained_s:.1f} s")
        return contender
