"""Keeps xdist's processes busy until the end, and keeps them from doing the same work."""

import fcntl
from collections import Counter

import pytest


def pytest_collection_modifyitems(items):
    """Puts the longest files first, so that no process is left to run one alone at the end.

    A file that raises its time limit is taken to be longest, and then come those with the most tests on a broker.
    """
    time_limits_s, broker_tests = Counter(), Counter()
    for item in items:
        if marker := item.get_closest_marker("timeout"):
            time_limits_s[item.path] = max(time_limits_s[item.path], marker.args[0])
        broker_tests[item.path] += "bootstrap" in item.fixturenames
    items.sort(key=lambda item: (-time_limits_s[item.path], -broker_tests[item.path]))


@pytest.fixture(scope="session", autouse=True)
def _compile_each_kernel_once(tmp_path_factory, worker_id):
    """While one process compiles a kernel, any other that needs it waits, and then finds it in numba's cache."""
    if worker_id == "master":
        return
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    # This folder is the same for all the processes of a run.
    locks, compile_or_load = tmp_path_factory.getbasetemp().parent, Dispatcher.compile

    def compile_exclusively(dispatcher, signature):
        function = dispatcher.py_func
        # numba's own lock comes first, so that two threads of one process cannot each hold one of the two.
        with global_compiler_lock, (locks / f"{function.__module__}.{function.__name__}.lock").open("w") as lock:
            fcntl.lockf(lock, fcntl.LOCK_EX)
            return compile_or_load(dispatcher, signature)

    Dispatcher.compile = compile_exclusively
