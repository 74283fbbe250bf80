"""Workers forked from a process that has loaded marginstream, since Python's start-up would take most of a run."""

import multiprocessing
import os

from marginstream.local_kafka import free_port
from tests.support.workers import WorkerProcess

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.chaos.loaded"])


def _work(arguments, log_file):
    from tests.chaos.loaded import run_command

    run_command(arguments, log_file)


class _Process:
    """As much of Popen as a WorkerProcess uses."""

    def __init__(self, arguments, log_file):
        self._child = _context.Process(target=_work, args=(arguments, log_file), daemon=True)
        self._child.start()
        self.kill = self._child.kill

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout=None):
        self._child.join(timeout)
        assert self.poll() is not None, f"the worker did not end within {timeout} s"
        return self.poll()

    def send_signal(self, number):
        os.kill(self._child.pid, number)


class ForkedWorker(WorkerProcess):
    def __init__(self, arguments, log_file):
        self.port = free_port()
        self.log_file = log_file
        log_file.touch()
        self.process = _Process(["worker", "--ops-port", str(self.port), *map(str, arguments)], log_file)
