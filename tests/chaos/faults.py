"""The faults. Each does its harm, and raises Missed unless it sees that the harm was what its name says."""

import contextlib
import queue
import signal
import time
from base64 import urlsafe_b64decode

from confluent_kafka import KafkaException

from tests.chaos.load import PARTITIONS
from tests.chaos.relay import INIT_PRODUCER_ID
from tests.chaos.rig import Stuck
from tests.support.brokers import Brokers

WORKERS = 3
LANDING_S = 30
OUTAGE_S = 60
# INVALID_PRODUCER_EPOCH and PRODUCER_FENCED.
FENCED = (47, 90)


class Missed(Exception):
    """The fault did not land where it was meant to, and does not count."""


def seen(evidence, what):
    if not evidence:
        raise Missed(what)


class Faults:
    """A fault may return the moment from which its recovery is timed; otherwise that is its start."""

    def __init__(self, rig, brokers):
        self.rig = rig
        self.brokers = brokers
        self.relay = brokers.relay

    def kill(self):
        _, worker = self._victim()
        time.sleep(self.rig.rng.uniform(0, 0.2))
        self._kill(worker)

    def kill_in_transaction(self):
        partition, worker = self._victim()
        with self._holding_commits(partition) as commits:
            commit = self._next(commits)
            self._kill(worker)
            commit.drop()

    def kill_in_restore(self):
        """A fourth worker joins, fences a partition's owner, and dies with its read of the state in flight."""
        state, fenced, reading = urlsafe_b64decode(Brokers(self.rig.deployment).topic_id("state") + "=="), False, set()

        def restores(request):
            nonlocal fenced
            fenced |= request.api == INIT_PRODUCER_ID
            if fenced and (partition := request.partition_fetched(state)) is not None:
                reading.add(partition)
                return True
            return False

        def restoring():
            samples = worker.samples() if reading else ()
            lanes = [s for s in samples if s.name == "marginstream_partition_ready"]
            return any(int(lane.labels["partition"]) in reading and not lane.value for lane in lanes)

        with self.relay.holding(restores):
            worker = self.rig.add_worker()
            landed = self._within(LANDING_S, restoring)
            self._kill(worker)
        seen(landed and not _logged(worker, "restored"), "the worker was not restoring")

    def kill_in_remargining(self):
        """Commits are let through one at a time, until some of the accounts are on the new version and some not."""
        partition, worker = self._victim()
        accounts = [one for one in self.rig.auditor.audit.accounts.values() if one.partition == partition]

        def done():
            return sum(account.event >= event for account in accounts)

        with self._holding_commits(partition) as commits:
            event, begun, deadline = self.rig.switch_parameters(), False, time.monotonic() + LANDING_S
            while not begun:
                commit = self._next(commits)
                begun = worker.metric("remargin_pending_accounts", partition=str(partition))
                commit.release()
                seen(time.monotonic() < deadline, "re-margining was not seen to begin")
            commit = self._next(commits)
            self._within(5, done)
            self._kill(worker)
            done_at_kill = done()
            commit.drop()
        self._replace_workers()
        self.rig.until(lambda: done() == len(accounts), "re-margining to finish")
        seen(0 < done_at_kill < len(accounts), f"{done_at_kill} of {len(accounts)} accounts were done")

    def freeze(self):
        partition, worker = self._victim()
        time.sleep(self.rig.rng.uniform(0, 0.2))
        with self._frozen_out(worker, partition):
            pass

    def freeze_in_transaction(self):
        """The frozen worker's commit reaches the broker after another worker has taken over."""
        partition, worker = self._victim()
        with self._holding_commits(partition, only_first=True) as commits:
            commit = self._next(commits)
            with self._frozen_out(worker, partition):
                commit.release()
                error = self._answer(commit)
        if not error:
            raise Stuck("a worker that had lost its partition still committed")
        seen(error in FENCED, f"the late commit was answered with {error}")

    def commit_times_out(self):
        partition, worker = self._victim()
        before = len(_logged(worker, "lane restarts"))

        def restarts():
            return [line for line in _logged(worker, "lane restarts")[before:] if line["partition"] == partition]

        with self._holding_commits(partition, only_first=True) as commits:
            commit = self._next(commits)
            commit.release(lose_answer=True)
        seen(self._answer(commit) == 0, "the broker did not commit")
        lines = self._within(LANDING_S, restarts)
        seen(lines and "Timeout" in lines[0]["error"], "the worker did not time out")

    def cut_connections(self):
        partition, _ = self._victim()
        with self._holding_commits(partition, only_first=True) as commits:
            self._next(commits)
            seen(self.relay.cut(), "there were no connections")

    def rolling_restart(self):
        for worker in list(self.rig.workers):
            self.rig.stop(worker)
            self.rig.add_worker()
            self.rig.until(self.rig.owners, "the new worker")

    def scale(self):
        for count in (1, 4, 1):
            while len(self.rig.workers) > count:
                self.rig.stop(self.rig.rng.choice(self.rig.workers))
            while len(self.rig.workers) < count:
                self.rig.add_worker()
            self.rig.settle()

    def kill_broker(self):
        victim = self.rig.rng.choice(self.rig.until(self._replicated, "every replica")).leader
        self.brokers.nodes[victim].kill()
        self.rig.until(lambda: (now := self._partitions()) and all(victim not in p.isrs for p in now), "new leaders")
        self.rig.until_flowing()
        self.brokers.start(victim)
        self.rig.until(self._replicated, "every replica")

    def kill_all_brokers(self):
        for node in self.brokers.nodes.values():
            node.kill()
        time.sleep(OUTAGE_S)
        noticed = not any(worker.metric("kafka_up") for worker in self.rig.workers)
        self.brokers.start()
        back = time.time()
        self.rig.until(self._replicated, "every replica")
        if not noticed:
            raise Stuck("marginstream_kafka_up stayed at 1 with every broker down")
        return back

    def recover(self):
        self._replace_workers()
        self.rig.settle()

    def _replace_workers(self):
        while len(self.rig.workers) < WORKERS:
            self.rig.add_worker()

    def _victim(self):
        partition = self.rig.rng.randrange(PARTITIONS)
        return partition, self.rig.until(self.rig.owners, "the workers to share the partitions")[partition]

    def _kill(self, worker):
        self.rig.kill(worker)
        seen(worker.process.poll() == -signal.SIGKILL, "the worker had already ended")

    @contextlib.contextmanager
    def _frozen_out(self, worker, partition):
        """The block runs once another worker serves the partition. The frozen one must then find itself out."""
        others, rebalances = set(self.rig.workers) - {worker}, worker.metric("rebalances_total")
        worker.process.send_signal(signal.SIGSTOP)
        try:
            self.rig.until(lambda: any(partition in other.partitions() for other in others), "a new owner")
            self.rig.until_flowing([partition])
            yield
        finally:
            worker.process.send_signal(signal.SIGCONT)
        self.rig.until(lambda: worker.metric("rebalances_total") > rebalances, "the frozen worker to join again")

    def _holding_commits(self, partition, only_first=False):
        caught = False

        def commits(request):
            nonlocal caught
            if (only_first and caught) or not request.commits(f"{self.rig.prefix}lane-{partition}"):
                return False
            caught = True
            return True

        return self.relay.holding(commits)

    def _next(self, requests):
        try:
            return requests.get(timeout=LANDING_S)
        except queue.Empty:
            raise Missed("no commit came") from None

    def _answer(self, commit):
        try:
            return commit.commit_error(LANDING_S)
        except TimeoutError:
            raise Missed("the broker did not answer the commit") from None

    def _within(self, seconds, condition):
        deadline = time.monotonic() + seconds
        self.rig.until(lambda: time.monotonic() > deadline or condition(), "the fault to land")
        return condition()

    def _partitions(self):
        try:
            topics = self.rig.deployment.admin.list_topics(timeout=2).topics
        except KafkaException:
            return []
        return [partition for _, topic in sorted(topics.items()) for partition in topic.partitions.values()]

    def _replicated(self):
        partitions = self._partitions()
        return all(len(p.isrs) == len(p.replicas) == len(self.brokers.nodes) for p in partitions) and partitions


def _logged(worker, message):
    return [line for line in worker.logs() if line["message"] == message]
