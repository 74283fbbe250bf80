"""Each limit admits what is at it, and is named in a quick refusal of what is past it."""

import json
import re
import subprocess
import sys

import pytest

from marginstream.methods.var.kernel.cache import CACHE_FROM
from tests.cli.commands.test_calc_span import RISK_FILE
from tests.fuzz.samples import JSCC_SET
from tests.fuzz.test_parsers import version_of
from tests.support.books import Bench, load
from tests.support.changes import snapshot, trade
from tests.support.markets import Future

LOTS_MAX = 9_999_999_999
NAMED = {
    "message": "too_large.*8,000,000",
    "message in a file": "too_large.*8,000,000",
    "nesting": "too_large.*16 levels",
    "id": "invalid.*100.*id",
    "account name": "invalid.*100.*account",
    "name in a file": "100",
    "quantity": "9999999999|out of range",
    "quantity in a file": "10 digits",
    "snapshot": "too_large.*50,000",
    "trade": "too_large.*50,000",
    "account in a file": "50,000",
    "plain file": "8 GB",
    "zip": "8 GB",
    "JSCC line": "64 KiB",
    "SPAN line": "64 KiB|65,536 bytes",
    "endless JSCC line": "64 KiB",
    "endless SPAN line": "64 KiB|65,536 bytes",
    "endless XML text": "bytes hold no element",
    **dict.fromkeys(
        (
            "line feeds in a table",
            "one row of a table",
            "one row of a workbook",
            "line feeds in changes",
            "one change",
            "line feeds in a BPF",
            "one SPAN record",
            "one XML element",
        ),
        "over and over, past the limit of 1,100,000 lines or 64 MB",
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_every_limit_holds_under_a_cap_on_memory_and_cpu_time(tmp_path, pytestconfig):
    command = [sys.executable, "-m", "tests.fuzz.capped", tmp_path]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    outcomes = {name: found for line in done.stdout.splitlines() for name, found in json.loads(line).items()}
    assert outcomes.keys() == NAMED.keys()
    assert {name: found["at"] for name, found in outcomes.items() if found["at"]} == {}
    past = [(name, said) for name, found in outcomes.items() for said in found["past"]]
    assert [(name, said) for name, said in past if not re.search(NAMED[name], said or "") or len(said) > 1000] == []


@pytest.mark.parametrize("other_count", [0, CACHE_FROM], ids=["from scratch", "incremental"])
@pytest.mark.parametrize(
    ("risk", "lots", "expected"),
    [
        (100_000, LOTS_MAX, ("complete", 999_999_999_900_000)),
        (100_001, LOTS_MAX, ("failed", None)),
        # In 64 bits these would come to 0, and to the most negative number.
        (2**31, 2**33, ("failed", None)),
        (2**30, -(2**33), ("failed", None)),
    ],
)
def test_ten_digit_quantities_never_wrap(tmp_path, other_count, risk, lots, expected):
    others = {f"Z{number}": Future(0) for number in range(other_count)}
    book = Bench()
    book.use(load(tmp_path, {"N1": Future(risk), **others}))
    book.send(snapshot(1, dict.fromkeys(others, 1)), trade("a", "N1", 1))
    assert book.send(trade("a", "N1", lots, revision=1)) == {"IDX": expected}
    assert book.send(*(trade(f"more {number}", "N1", lots) for number in range(100))) == {"IDX": ("failed", None)}
    assert book.send(trade("a", "N1", 2, revision=2), *(trade(f"less {n}", "N1", -lots) for n in range(100))) == {
        "IDX": ("complete", 2 * risk)
    }


@pytest.mark.parametrize("price", [b"0", b"-37.63"])
def test_zero_and_negative_prices_load(price):
    bpf = JSCC_SET["BPF.csv"].replace(b"169120019,28000", b"169120019," + price).replace(b"B3,12.5", b"B3," + price)
    book = Bench()
    book.use(version_of({"VPF.csv": JSCC_SET["VPF.csv"], "BPF.csv": bpf}))
    # The tail is one and a half of three scenarios: 2 × (250,000 + 31 / 2) / 1.5.
    assert book.send(trade("a", "169120019", 2)) == {"IDX": ("complete", 333_354)}


@pytest.mark.parametrize("price", ["0", "-37.63"])
def test_zero_and_negative_span_prices_load(price):
    book = Bench()
    book.use(version_of({"cme.spn": RISK_FILE.replace("<p>100</p>", f"<p>{price}</p>").encode()}))
    corn = {"product": "C", "type": "FUT", "period": "202703"}
    assert book.send(trade("a", corn, 2)) == {"CME": ("complete", 2 * 1750)}
