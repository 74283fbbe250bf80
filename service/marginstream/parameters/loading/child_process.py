"""Fetches and parses files for a worker in a child process, which reads one pickled request and answers each file."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from marginstream.errors import InputError
from marginstream.messages import FileReference
from marginstream.parameters.sources.addresses import Roots, file_name, shown
from marginstream.parameters.sources.files import FetchError
from marginstream.parameters.sources.references import open_reference

# At this priority the child gives way to the worker, yet still gets a third of a core that the worker would fill.
# A child that got less would keep the worker unready for too long.
_NICENESS = 3


class FetchSettings(NamedTuple):
    roots: Roots
    kept_under: str | None
    download_folder: Path | None
    seconds_max: float


class LoadJob:
    """One load, which runs in a thread and may be cancelled from any other."""

    def __init__(self) -> None:
        self._cancelled = False
        self._child: subprocess.Popen[bytes] | None = None

    def cancel(self) -> None:
        self._cancelled = True
        if self._child is not None:
            self._child.kill()

    def stop_if_cancelled(self) -> None:
        if self._cancelled:
            raise CancelledError

    def parse(self, files: list[FileReference], settings: FetchSettings) -> Iterator[list[memoryview]]:
        """Yields each file, parsed and then packed for the cache."""
        try:
            # Addresses may hold credentials, so they go through the pipe and not on the command line.
            # The child has its own process group so that Ctrl-C does not reach it.
            self._child = child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
        except OSError as error:
            raise FetchError(f"the process that reads parameter files could not start: {error.strerror}") from None
        assert child.stdin is not None
        assert child.stdout is not None
        with child:
            try:
                self.stop_if_cancelled()
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, child.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
                with suppress(BrokenPipeError), open(child.stdin.fileno(), "wb", closefd=False) as request:
                    pickle.dump((files, settings), request)
                for file in files:
                    try:
                        answer = pickle.load(child.stdout)
                    except (EOFError, pickle.UnpicklingError):
                        raise FetchError(f"{shown(file.uri)}: {_cause_of_exit(child.wait())}") from None
                    if isinstance(answer, Exception):
                        raise answer
                    yield [memoryview(piece) for piece in answer]
            finally:
                child.kill()


def _cause_of_exit(status: int) -> str:
    if status == -signal.SIGALRM:
        return "the download took too long"
    cause = "was killed, perhaps for want of memory" if status == -signal.SIGKILL else f"ended with status {status}"
    return f"the process that was reading it {cause}"


def _run_child() -> None:
    files, settings = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # If memory runs out, this makes Linux kill this process and not the worker.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    # Whatever a library prints must not land among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for file in files:
        pickle.dump(_answer(file, settings), answers, protocol=5)
        answers.flush()


def _end_with_parent() -> None:
    """Exits when standard input closes, which happens however the parent ends."""
    os.read(0, 1)
    os._exit(0)


def _answer(reference: FileReference, settings: FetchSettings) -> list[pickle.PickleBuffer] | Exception:
    name = file_name(reference.uri)
    # The alarm ends this process even in a call with no time limit of its own, such as a read of a dead mount.
    signal.setitimer(signal.ITIMER_REAL, settings.seconds_max + 1)
    try:
        with open_reference(
            reference, settings.roots.admit, settings.kept_under, settings.download_folder, settings.seconds_max
        ) as file:
            signal.setitimer(signal.ITIMER_REAL, 0)
            # The readers are slow to import, and a fetch that keeps failing needs none of them.
            from marginstream.parameters.cache.serialization import pack
            from marginstream.parameters.loading.parser import parse

            return list(map(pickle.PickleBuffer, pack(parse(file, name))))
    except (InputError, FetchError) as error:
        # The message goes to a topic, so it must be valid UTF-8 even if a file's name is not.
        parts: list[Any] = [a.encode(errors="replace").decode() if isinstance(a, str) else a for a in error.args]
        return (InputError if isinstance(error, InputError) else FetchError)(*parts)
    except Exception as error:
        # Only the error's type is reported, since its message could quote the file.
        return FetchError(f"{name}: could not be read ({type(error).__name__})")


if __name__ == "__main__":
    _run_child()
