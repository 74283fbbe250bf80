"""Takes input at and past each limit, with little memory and CPU time: python -m tests.fuzz.capped FOLDER

Prints what became of each case as a line of JSON. One that overruns its allowance ends the process.
"""

import gzip
import io
import json
import resource
import struct
import sys
import time
import zipfile
from collections import deque
from contextlib import redirect_stdout
from pathlib import Path

from marginstream.cli.options.change_files import change_lines
from marginstream.errors import InputError
from marginstream.formats.change_lines import read_change_lines
from marginstream.formats.containers import members
from marginstream.formats.positions import read_position_file, read_positions
from marginstream.parameters.loading.parser import parse
from tests.formats.span import test_u2, typed
from tests.fuzz.samples import JSCC_SET
from tests.support.books import Bench, load
from tests.support.changes import snapshot, trade
from tests.support.markets import FUTURES

# For each case, beyond what the process had taken once its kernels were loaded.
MEMORY_BYTES = 400 * 2**20
CPU_SECONDS = 30
GB = 10**9
LINE = 64 * 1024


def padded(size):
    payload = json.dumps(trade("a", "N1", 1, note="")).encode()
    return payload[:-2] + b"x" * (size - len(payload)) + payload[-2:]


def nested(levels):
    return (
        json.dumps(trade("a", "N1", 1)).encode()[:-1] + b',"note":' + b"[" * (levels - 1) + b"]" * (levels - 1) + b"}"
    )


def holding(count):
    return snapshot(5, {f"X{number}": 1 for number in range(count)})


def position_file(*records):
    return read_positions("\n".join(["account,instrument,quantity", *records]).encode(), "file", None, str)


def parameter_file(content):
    return parse(io.BytesIO(content), "file")


def zip_stating(size):
    """Two members that say that they add up to `size`."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in "ab":
            archive.writestr(name, b"x")
    patched = bytearray(content.getvalue())
    for at, part in ((patched.find(b"PK\1\2"), 4 * GB), (patched.rfind(b"PK\1\2"), size - 4 * GB)):
        struct.pack_into("<I", patched, at + 24, part)
    return members(io.BytesIO(patched), "file")


def sparse(folder, size):
    with (folder / "sparse").open("w+b") as file:
        file.truncate(size)
        try:
            return members(file, "file")
        finally:
            file.truncate(0)


def endless_line(start):
    """A line of 1 GB, with enough variety that it is not refused as repetition."""
    return gzip.compress(start) + gzip.compress(b"".join(b"%0200d" % number for number in range(5000))) * 1000


def repeated(start, row):
    """A gzip file of some megabytes, in which gigabytes of one row follow a sound start."""
    return gzip.compress(start) + gzip.compress(row * (10**6 // len(row))) * 7000


def repeated_in_workbook(row):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", row * (10**8 // len(row)))
    return content.getvalue()


def cases(folder, version):
    def message(*changes):
        book = Bench()
        book.use(version)
        for change in changes:
            if refusal := book.book.take(change if isinstance(change, bytes) else json.dumps(change).encode()):
                raise InputError(str(refusal))
        book.send()

    def change_line(size):
        message(*(payload for _, payload in read_change_lines(io.BytesIO(padded(size) + b"\n"), "file")))

    def saved(content):
        (folder / "saved").write_bytes(content)
        return folder / "saved"

    def table(content):
        read_position_file(saved(content), None, str)

    def changes(content):
        deque(change_lines(saved(content)), maxlen=0)

    names, xml = b"account,instrument,quantity\n", b"<spanFile><fileFormat>4.00</fileFormat>"
    u2, vpf = typed.saved(test_u2.osaka()), JSCC_SET["VPF.csv"]
    return {
        "message": (lambda size: message(padded(size)), 8_000_000),
        "message in a file": (change_line, 8_000_000),
        "nesting": (lambda levels: message(nested(levels)), 16, 3_000_000),
        "id": (lambda size: message(trade("取" * size, "N1", 1)), 100, 10**6),
        "account name": (lambda size: message(trade("a", "N1", 1, account="A" * size)), 100, 10**6),
        "name in a file": (lambda size: position_file(f"{'A' * size},N1,1"), 100, 10**5),
        "quantity": (lambda lots: message(trade("a", "N1", lots), trade("b", "N2", -lots)), 10**10 - 1, 10**4000),
        "quantity in a file": (lambda lots: position_file(f"A,N1,{lots}"), 10**10 - 1, 10**4000),
        "snapshot": (lambda count: message(holding(count)), 50_000, 200_000),
        "trade": (lambda count: message(holding(count - 1), trade("a", "N1", 1)), 50_000),
        "account in a file": (lambda count: position_file(*(f"A,X{n},1" for n in range(count))), 50_000),
        "plain file": (lambda size: sparse(folder, size), 8 * GB),
        "zip": (zip_stating, 8 * GB),
        "JSCC line": (lambda size: parameter_file(vpf + b"\n".rjust(size, b"#")), LINE),
        "SPAN line": (lambda size: parameter_file(u2 + b"Z" * size + b"\n"), LINE),
        "endless JSCC line": (lambda _: parameter_file(endless_line(JSCC_SET["BPF.csv"])), None),
        "endless SPAN line": (lambda _: parameter_file(endless_line(u2)), None),
        "endless XML text": (lambda _: parameter_file(endless_line(b"<spanFile><fileFormat>")), None),
        "line feeds in a table": (lambda _: table(repeated(names, b"\n")), None),
        "one row of a table": (lambda _: table(repeated(names, b"A,N1,1\n")), None),
        "one row of a workbook": (lambda _: table(repeated_in_workbook(b"<row><c><v>1</v></c></row>")), None),
        "line feeds in changes": (lambda _: changes(repeated(b"", b"\n")), None),
        "one change": (lambda _: changes(repeated(b"", padded(300) + b"\n")), None),
        "line feeds in a BPF": (lambda _: parameter_file(repeated(JSCC_SET["BPF.csv"], b"\r\n")), None),
        "one SPAN record": (lambda _: parameter_file(repeated(u2, b"Z\n")), None),
        "one XML element": (lambda _: parameter_file(repeated(xml, b"<x/>")), None),
    }


def outcome(case, size):
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + CPU_SECONDS, resource.RLIM_INFINITY))
    try:
        case(size)
    except InputError as error:
        return str(error)
    return None


def main(folder):
    with redirect_stdout(sys.stderr):
        every = cases(folder, load(folder / "set", FUTURES))
    for name in ("quantity", "JSCC line", "SPAN line"):
        every[name][0](1)
    taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + MEMORY_BYTES, resource.RLIM_INFINITY))
    for name, (case, limit, *far_past) in every.items():
        sizes = [limit + 1, *far_past] if limit else [None]
        found = {"at": limit and outcome(case, limit), "past": [outcome(case, size) for size in sizes]}
        print(json.dumps({name: found}), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
