"""Workers under load with an auditor behind them: what the faults and the soak act on."""

import itertools
import json
import random
import time
from contextlib import ExitStack

from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.chaos.audit import LOST, Finding
from tests.chaos.auditor import Auditor
from tests.chaos.forked import ForkedWorker
from tests.chaos.load import PARTITIONS, Load, write_sets
from tests.support.workers import Deployment

SESSION_TIMEOUT_S = 4
PATIENCE_S = 180
# A minute in place of hours, so that compaction runs under the workers' feet.
QUICK_COMPACTION = {"segment.ms": "60000", "delete.retention.ms": "60000"}
# So that the time to recover is the workers', and not that of the clients around them.
PROMPT_CLIENT = {"reconnect.backoff.max.ms": 300, "retry.backoff.max.ms": 300, "log_level": 0}


class Stuck(AssertionError):
    """The workers did not get over a fault."""


class Rig(ExitStack):
    """The workers use the address `relayed`, and all else `direct`."""

    def __init__(self, folder, direct, relayed, prefix, seed, *worker_flags, new_worker=ForkedWorker):
        super().__init__()
        self.rng = random.Random(seed)
        self.prefix = prefix
        self.workers = []
        self.auditor = self.load = None
        self.switches = 0
        self._numbers = itertools.count()
        self._seed = seed
        self._config = {"bootstrap.servers": direct, **PROMPT_CLIENT}
        self.deployment = self.enter_context(Deployment(relayed, prefix, folder, self._config))
        self._sets = write_sets(folder, seed)
        self._flags = (*self.deployment.flags, "--partitions", PARTITIONS, "--cache-dir", folder / "cache")
        self._flags += ("--session-timeout-seconds", SESSION_TIMEOUT_S, *worker_flags)
        self._new_worker = new_worker

    def start(self, workers, rate, idle_accounts, sets_cached=1):
        # The first compiles the kernels and parses the files for the others.
        first = self.add_worker()
        self.until(first.ready, "the first worker")
        self._compact_quickly()
        self.auditor = Auditor(self._config, self.prefix, PARTITIONS)
        self.callback(self.auditor.stop)
        for _ in range(sets_cached):
            self.switch_parameters()
            self.until(lambda: self._on_last_event(first), "the parameters")
        topic = self.prefix + "position-changes"
        self.load = Load({**self._config, "enable.idempotence": True}, topic, self._seed, rate)
        self.callback(self.load.stop)
        self.load.start(idle_accounts)
        for _ in range(workers - 1):
            self.add_worker()
        self.settle()

    def add_worker(self):
        worker = self._new_worker(self._flags, self.deployment.folder / f"worker-{next(self._numbers)}.log")
        self.callback(worker.kill)
        self.workers.append(worker)
        return worker

    def kill(self, worker):
        self.workers.remove(worker)
        worker.kill()

    def stop(self, worker):
        self.workers.remove(worker)
        if status := worker.stop():
            raise Stuck(f"SIGTERM gave status {status}: see {worker.log_file}")

    def switch_parameters(self):
        """Returns the event's offset. The sets come round again, so most switches are rollbacks."""
        events = self.auditor.audit.events
        count = len(events)
        # The sets' risks are drawn at random, so most of them would otherwise be held.
        self.deployment.publish(self._sets[self.switches % len(self._sets)], accept_cuts=True)
        self.switches += 1
        self.until(lambda: len(events) > count, "the auditor to read the event")
        return max(events)

    def send_bad_event(self):
        self.deployment.send(json.dumps({"files": []}).encode(), topic="parameter-files")

    def until(self, condition, what, patience_s=PATIENCE_S):
        """Asks seldom, since the asking shares the machine with what it times."""
        deadline = time.monotonic() + patience_s
        while not (value := condition()):
            if self.auditor:
                self.auditor.check_alive()
            for worker in self.workers:
                if worker.process.poll() is not None:
                    raise Stuck(f"a worker ended by itself: {worker.log_file.read_text()[-2000:]}")
            if time.monotonic() > deadline:
                raise Stuck(f"gave up waiting for {what}")
            time.sleep(0.2)
        return value

    def owners(self):
        """By partition, if each has one and every worker has a share."""
        if any(worker.get("/readyz")[0] != 200 for worker in reversed(self.workers)):
            return None
        shares = {worker: worker.partitions() for worker in self.workers}
        if all(shares.values()) and sorted(p for share in shares.values() for p in share) == list(range(PARTITIONS)):
            return {partition: worker for worker, share in shares.items() for partition in share}
        return None

    def until_flowing(self, partitions=None):
        now = time.time()
        self.until(lambda: self.auditor.answered_since(now, partitions), "results")

    def settle(self):
        self.until(self.owners, "the workers to share the partitions")
        self.until_flowing()

    def verdict(self):
        """Ends the load, lets the workers finish, and gives the auditor's findings."""
        self.load.stop()
        self.until(self._finished, "the workers to finish")
        findings = self.auditor.verdict()
        unread = self.load.acknowledged - self.auditor.audit.counts["changes"]
        if unread or self.load.failures:
            findings.append(Finding(LOST, f"Kafka lost {unread} changes, and refused {self.load.failures[:3]}"))
        return findings

    def _finished(self):
        ends = self.auditor.ends()
        self.until(lambda: self.auditor.has_read(ends), "the auditor")
        busy = ("oldest_unprocessed_change_age_seconds", "remargin_pending_accounts")
        time.sleep(1)
        return (
            self.owners()
            and all(self._on_last_event(w) and not any(map(w.metric, busy)) for w in self.workers)
            and self.auditor.ends() == ends
        )

    def _on_last_event(self, worker):
        offsets = [sample.value for sample in worker.samples() if sample.name == "marginstream_parameters_offset"]
        return offsets == [max(self.auditor.audit.events)]

    def _compact_quickly(self):
        entries = [ConfigEntry(*pair, incremental_operation=AlterConfigOpType.SET) for pair in QUICK_COMPACTION.items()]
        state = ConfigResource("topic", self.prefix + "state", incremental_configs=entries)
        self.deployment.admin.incremental_alter_configs([state])[state].result()
