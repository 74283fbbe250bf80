"""What an account's past costs it: in the book alone, with no broker, for short and long histories.

    python -m benchmarks.history

It uses only names that every release has, so it measures another one if PYTHONPATH starts with that one's `service/`.
"""

import gc
import json
import tempfile
import time
import tracemalloc
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.harness.tables import table
from marginstream.book import Book
from marginstream.parameters import load_local

OPENING = datetime(2026, 6, 1, tzinfo=UTC)
HISTORIES = (2_000, 20_000, 200_000)
LATER_TRADES = 1_000


def market(folder, period):
    """One future, with the code N1. Another period makes it another contract under the same code."""
    (folder := folder / period).mkdir(exist_ok=True)
    (folder / "VaRParameter_20260601_1600.csv").write_text("0,VAR,L01,IDX,50,0\n")
    (folder / "BPF_IDX_20260601_1600.csv").write_text(
        f"0,DATE,20260601,S\n1,INSTRUMENT,N1,IDX,N1,FUT,,{period},,,1000,IDX,H\n"
        "1,INSTRUMENT,N2,IDX,N2,FUT,,202712,,,1000,IDX,H\n"
        + "".join(f"2,PRICE,{code},100\n" for code in ("N1", "N2"))
        + "".join(f"3,HSPL,{code},20200101,H,-1\n3,HSPL,{code},20200102,H,1\n" for code in ("N1", "N2"))
    )
    return load_local([folder], warn=lambda _: None, note=lambda _: None)


def change(kind, millisecond, account="A", **fields):
    stamp = (OPENING + timedelta(milliseconds=millisecond)).isoformat()
    return json.dumps({"type": kind, "time": stamp, "firm": "F", "account": account, **fields}).encode()


def take_ms(book, payload, *, is_refused=False):
    started = time.process_time()
    refusal = book.take(payload)
    elapsed = time.process_time() - started
    assert bool(refusal) == is_refused, refusal
    return f"{1000 * elapsed:,.2f}"


def measure(folder, count):
    book = Book()
    book.use("JSCC", market(folder, "202606"))
    book.take(change("trade", 0, "B", id="B", instrument="N1", quantity=1))
    for number in range(count):
        book.take(change("trade", number, id=f"T{number}", instrument="N2", quantity=1))
    book.report(OPENING)
    book.use("JSCC", market(folder, "202703"))
    book.remargin(10**9)
    return (
        f"{count:,}",
        take_ms(book, change("trade", count, id="reused", instrument="N1", quantity=1)),
        take_ms(book, change("snapshot", -1, positions=[])),
        take_ms(book, change("snapshot", count - LATER_TRADES, positions=[])),
    )


def left_by_refused_snapshots(folder):
    """Returns the bytes that stay allocated for each snapshot of too many instruments."""
    book = Book()
    book.use("JSCC", market(folder, "202606"))
    lists = [[{"instrument": f"X{number}-{n}", "net": 1} for n in range(60_000)] for number in range(2)]
    payloads = [change("snapshot", 0, positions=positions) for positions in lists]
    tracemalloc.start()
    for payload in payloads:
        take_ms(book, payload, is_refused=True)
    gc.collect()
    return tracemalloc.get_traced_memory()[0] / len(payloads)


def main():
    with tempfile.TemporaryDirectory() as folder:
        _, *rows = (measure(Path(folder), count) for count in (LATER_TRADES, *HISTORIES))
        headings = "A trade in a reused code, ms", "A snapshot before them all", f"Before the last {LATER_TRADES:,}"
        table(("Remembered trades", *headings), rows)
        print(f"A refused snapshot of 60,000 instruments leaves {left_by_refused_snapshots(Path(folder)):,.0f} bytes.")


if __name__ == "__main__":
    main()
