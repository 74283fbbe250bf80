"""The FIX mapping, judged by the margin that a book gives for its trades. A lot of N1 costs 1,000, and of N2 100."""

import pytest

from examples.python.from_fix import Session
from tests.examples.contract import table_rows
from tests.support.books import Bench, load
from tests.support.changes import snapshot, trade
from tests.support.markets import FUTURES


def report(exec_id, exec_type, lots, refers_to=None, **tags):
    fields = {"35": "8", "1": "A", "48": "N1", "54": "1", "75": "20250106", "17": exec_id, "150": exec_type}
    fields |= {"32": str(lots), "60": f"20250106-00:00:0{exec_id[-1]}.123456789"}
    return fields | ({"19": refers_to} if refers_to else {}) | {tag[1:]: value for tag, value in tags.items()}


FILL, CORRECTION = report("E1", "F", 5), report("E2", "G", 3, "E1")
CASES = {
    "a sale offsets a purchase": ([FILL, report("E2", "F", "2.0", _54="2")], {"A": 3000}),
    "a correction replaces": ([FILL, CORRECTION], {"A": 3000}),
    "a correction of a correction": ([FILL, CORRECTION, report("E3", "G", 4, "E2")], {"A": 4000}),
    "both refer to the fill": ([FILL, CORRECTION, report("E3", "G", 4, "E1")], {"A": 4000}),
    "a bust repeats the quantity": ([FILL, CORRECTION, report("E3", "H", 3, "E2")], {"A": 0}),
    "reports are sent again": ([FILL, CORRECTION, report("E3", "G", 4, "E2"), FILL, CORRECTION], {"A": 4000}),
    "another instrument": ([FILL, report("E2", "G", 5, "E1", _48="N2")], {"A": 500}),
    "another account": (
        [FILL, report("E2", "G", 5, "E1", _1="B"), report("E3", "G", 2, "E1", _1="B")],
        {"A": 0, "B": 2000},
    ),
    "an ExecID is used again the next day": ([FILL, report("E1", "F", 1, _75="20250107")], {"A": 6000}),
    "the correction comes first": ([CORRECTION, FILL, report("E3", "G", 4, "E1")], {"A": 4000}),
    "the fill never comes": ([CORRECTION], {"A": None}),
    "no fills": ([FILL, report("E2", "0", 0), report("E3", "F", 9, _442="3"), {"35": "0"}], {"A": 5000}),
    "FIX 4.2": (
        [
            report("E1", "1", 5, _20="0"),
            report("E2", "2", 2, _20="0"),
            report("E3", "2", 4, "E1", _20="2"),
            report("E4", "1", 2, "E2", _20="1"),
            report("E5", "1", 9, _20="3"),
        ],
        {"A": 4000},
    ),
}


@pytest.fixture(scope="module")
def version(tmp_path_factory):
    return load(tmp_path_factory.mktemp("set"), FUTURES)


@pytest.mark.parametrize(("reports", "owed"), CASES.values(), ids=CASES)
def test_reports_give_the_margin(version, reports, owed):
    bench = Bench()
    bench.use(version)
    for session in (Session("F"), Session("F")):
        for one in reports:
            bench.send(*session.trades_of(one))
        results = [result for result in bench.last.values() if result.silo == "IDX"]
        assert {r.account: r.requirement if r.status == "complete" else None for r in results} == owed
    assert bench.rejects == []


def test_part_of_a_lot_is_refused():
    with pytest.raises(ValueError, match="whole number"):
        Session("F").trades_of(report("E1", "F", "1.5"))


def test_the_manuals_chain_of_reports():
    session = Session("F")
    for kind, exec_id, refers_to, lots, *expected in table_rows("| ExecType | ExecID |"):
        (made,) = session.trades_of(report(exec_id, kind, lots, refers_to))
        assert [str(made[field]) for field in ("id", "revision", "quantity")] == expected


def test_the_manuals_cut_off(version):
    bench = Bench()
    bench.use(version)
    bench.clock = 24 * 3600
    for sent, clock, position in table_rows("| Sent, in this order |"):
        time, lots = f"2025-01-06T{clock}:00+09:00", int(sent.split()[-1])
        if sent.startswith("snapshot"):
            change = snapshot(time, {"N1": lots})
        else:
            change = trade(sent.split()[1], "N1", lots, time, revision=int("revision 1" in sent))
        assert bench.margin(change) == 1000 * int(position.split(":")[0])
