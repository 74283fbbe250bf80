"""The process that fetches and parses files for a worker. It reads one request and answers file by file."""

import os
import signal
import struct
import sys
import threading
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO

import msgspec

from marginstream.errors import InputError
from marginstream.messages import FileReference
from marginstream.parameters.sources.addresses import Roots, file_name, shown
from marginstream.parameters.sources.downloads import fetch
from marginstream.parameters.sources.files import FetchError, hashed

# Each answer starts with its Answer code and the size of its body.
FRAME = struct.Struct("<BQ")


class Answer(IntEnum):
    PARSED = 0
    REFUSED = 1
    NOT_FETCHED = 2


class Request(msgspec.Struct):
    files: list[FileReference]
    roots: list[str]
    spool_folder: str | None
    fetch_seconds_max: float


def main() -> None:
    request = msgspec.json.decode(sys.stdin.buffer.readline(), type=Request)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # If memory runs out, this makes Linux kill this process and not the worker.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    # Whatever a library prints must not land among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for reference in request.files:
        _send(answers, *_answer(reference, request))


def _end_with_parent() -> None:
    """Exits when standard input closes, which happens however the parent ends."""
    os.read(0, 1)
    os._exit(0)


def _answer(reference: FileReference, request: Request) -> tuple[Answer, list[memoryview]]:
    name = file_name(reference.uri)
    spool_folder = Path(request.spool_folder) if request.spool_folder else None
    # The alarm ends this process even in a call with no time limit of its own, such as a read of a dead mount.
    signal.setitimer(signal.ITIMER_REAL, request.fetch_seconds_max + 1)
    try:
        with fetch(reference.uri, Roots(request.roots).admit, spool_folder, request.fetch_seconds_max) as file:
            sha256, unchanged = hashed(file, name)
            signal.setitimer(signal.ITIMER_REAL, 0)
            if sha256 != reference.sha256.lower():
                # The true hash is not reported, since a short secret could be guessed from it.
                raise FetchError(f"{shown(reference.uri)}: its SHA-256 is not the one that the event gives")
            # The readers are slow to import, and a fetch that keeps failing needs none of them.
            from marginstream.parameters.cache.serialization import pack
            from marginstream.parameters.loading.parser import parse

            return Answer.PARSED, pack(parse(unchanged, name))
    except InputError as error:
        return Answer.REFUSED, _encoded(error.cause, error.file, error.line, error.field)
    except FetchError as error:
        return Answer.NOT_FETCHED, _encoded(str(error))
    except Exception as error:
        # Only the error's type is reported, since its message could quote the file.
        return Answer.NOT_FETCHED, _encoded(f"{name}: could not be read ({type(error).__name__})")


def _encoded(*arguments: str | int | None) -> list[memoryview]:
    printable = [part.encode(errors="replace").decode() if isinstance(part, str) else part for part in arguments]
    return [memoryview(msgspec.json.encode(printable))]


def _send(answers: BinaryIO, answer: Answer, pieces: list[memoryview]) -> None:
    answers.write(FRAME.pack(answer, sum(map(len, pieces))))
    answers.writelines(pieces)
    answers.flush()


if __name__ == "__main__":
    main()
