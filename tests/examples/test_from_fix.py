"""The FIX mapping, judged by what a book makes of its changes. A lot of N1 costs 1,000, and of N2 100."""

import io
import json
import sys
from decimal import Decimal
from itertools import count

import pytest
from simplefix import FixMessage

from examples.python import from_fix
from tests.examples.contract import message_names, table_rows
from tests.support.books import Bench, load
from tests.support.changes import order, snapshot, trade
from tests.support.markets import FUTURES
from tests.support.priced_market import load_priced_market


def report(exec_id, exec_type, lots, refers_to=None, **tags):
    fields = {"35": "8", "1": "A", "48": "N1", "54": "1", "75": "20250106", "17": exec_id, "150": exec_type}
    fields |= {"32": str(lots), "60": f"20250106-00:00:0{exec_id[-1]}.123456789"}
    return fields | ({"19": refers_to} if refers_to else {}) | {tag[1:]: value for tag, value in tags.items()}


def wire(fields):
    """A field that is None is left out, and a list stands for pairs of a repeating group."""
    message = FixMessage()
    message.append_pair(8, "FIX.4.4")
    for tag, value in fields.items():
        for pair in value if isinstance(value, list) else [(tag, value)]:
            message.append_pair(*pair)
    return message.encode()


@pytest.fixture
def convert(monkeypatch, capsys):
    """Runs the program on reports, or on bytes as they are. It must complain of exactly `problems`."""

    def run(*reports, problems=()):
        text = b"".join(one if isinstance(one, bytes) else wire(one) + b"\n" for one in reports)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
        capsys.readouterr()
        status = from_fix.main("F")
        output, errors = capsys.readouterr()
        assert (status, errors.splitlines()) == (1 if problems else 0, list(problems))
        return [json.loads(line) for line in output.splitlines()]

    return run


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
    "buy minus and sell plus": ([report("E1", "F", 5, _54="3"), report("E2", "F", 2, _54="4")], {"A": 3000}),
    "a symbol and no SecurityID": ([report("E1", "F", 5, _48=None, _55="N2")], {"A": 500}),
    "no TradeDate, and a correction after midnight": (
        [report("E1", "F", 5, _75=None, _60="20250105-23:59:59"), report("E2", "G", 3, "E1", _75=None)],
        {"A": 3000},
    ),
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
def test_reports_give_the_margin(convert, version, reports, owed):
    bench = Bench()
    bench.use(version)
    for _ in range(2):
        for change in convert(*reports):
            bench.send(change)
        results = [result for result in bench.last.values() if result.silo == "IDX"]
        assert {r.account: r.requirement if r.status == "complete" else None for r in results} == owed
    assert bench.rejects == []


@pytest.mark.parametrize(
    ("tags", "problem"),
    [
        ({"32": "1.5"}, "LastQty 1.5 is not a whole number of lots"),
        ({"32": "1e9"}, "LastQty '1e9' is not a number"),
        ({"54": "8"}, "Side 8 is neither a purchase nor a sale"),
        ({"48": None}, "SecurityID is missing"),
    ],
)
def test_a_fill_that_cannot_be_converted_makes_its_account_unresolved(convert, version, tags, problem):
    bench = Bench()
    bench.use(version)
    changes = convert(FILL | tags, report("E2", "F", 1), problems=[f"line 1: {problem}"])
    assert bench.send(*changes)["IDX"] == ("incomplete", 1000)


def test_a_fill_with_no_transact_time_has_the_time_of_its_first_sending(convert):
    first = FILL | {"60": None, "75": None, "52": "20250106-23:59:59"}
    again = first | {"43": "Y", "52": "20250107-00:00:30", "122": first["52"]}
    assert convert(first) == convert(again)
    assert [(one["id"], one["time"]) for one in convert(again)] == [("20250106-E1", "2025-01-06T23:59:59Z")]


def with_text(text):
    return wire(FILL | {"354": len(text), "355": text, "31": "7"})


SECOND = wire(report("E2", "F", 1))
LOGS = {
    "an SOH in EncodedText": with_text(b"a\x0132=99\x0110=000\x01") + b"\n" + SECOND,
    "line ends in EncodedText": with_text(b"\n\x82\xa0\r\n\n32=99\n") + b"\n" + SECOND,
    "a line end in Text": wire(FILL | {"58": "one\ntwo"}) + b"\n" + SECOND,
    "blank lines": b"\n" + wire(FILL) + b"\r\n \r\n\r\n" + SECOND + b"\n\n",
    "no line ends": wire(FILL) + SECOND,
    "spaces between": wire(FILL) + b"  " + SECOND,
    "carriage returns alone": wire(FILL)[:-1] + b"\r" + SECOND + b"\r",
    "no last SOH": wire(FILL)[:-1] + b"\n" + SECOND[:-1],
    "a time before each": b"".join(b"20250106-00:00:08.000 : " + one + b"\n" for one in (wire(FILL), SECOND)),
    "no header or trailer": b"".join(one[one.index(b"35=") : -7] + b"\n" for one in (wire(FILL), SECOND)),
}


@pytest.mark.parametrize("log", LOGS.values(), ids=LOGS)
def test_a_log_is_read_however_it_was_written(convert, log):
    assert [(one["id"], one["quantity"]) for one in convert(log)] == [("20250106-E1", 5), ("20250106-E2", 1)]


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        (wire(FILL)[:-20], "the message has no CheckSum"),
        (wire(FILL | {"354": 9999, "355": "x"}), "the message has no CheckSum"),
        (wire(FILL | {"1": None}), "Account is missing"),
        (b"35=8|17=E1|", "the fields must be separated by SOH"),
        (b"Connected", "this is not a FIX message"),
    ],
)
def test_a_bad_line_is_named_and_the_next_is_read(convert, line, problem):
    assert len(convert(b"\n", line + b"\n", SECOND, problems=[f"line 2: {problem}, so it is left out"])) == 1


def test_the_manuals_chain_of_reports(convert):
    rows = table_rows("| ExecType | ExecID |")
    changes = convert(*(report(exec_id, kind, lots, refers_to) for kind, exec_id, refers_to, lots, *_ in rows))
    assert [[str(one[field]) for field in ("id", "revision", "quantity")] for one in changes] == [r[4:] for r in rows]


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


CASH, LOT = 10**11, 10**6


@pytest.fixture
def priced(tmp_path):
    """A book in which A has cash, and a lot of MAR takes a million."""
    bench = Bench()
    bench.use(load_priced_market(tmp_path / "set")._replace(priced_at={}))
    bench.send(snapshot(0, [], cash=CASH))
    return bench


def reports_of(table):
    """A row has ClOrdID and any OrigClOrdID, ExecType, OrdStatus, OrderQty, CumQty, LastQty and any other tags."""
    for number, row in enumerate(table, 1):
        ids, exec_type, status, quantity, filled, lots, *others = row.split()
        fields = report(f"E{number}", exec_type, lots, _48="MAR", _39=status, _38=quantity, _14=filled, _31="50000")
        yield fields | dict(zip(("11", "41"), ids.split(","), strict=False)) | dict(one.split("=") for one in others)


# With each report are the lots that then work, and last comes the position. D4, D13 and D15 are from Appendix D of
# FIX 4.2, with FIX 4.4's ExecType for a fill, and the lots that work are its LeavesQty.
ORDERS = {
    "D4": ({
        "X 0 0 10000 0 0": 10_000, "X F 1 10000 2000 2000": 8000, "X F 1 10000 5000 3000": 5000,
        "Y,X 6 6 10000 5000 0": 5000, "X F 6 10000 6000 1000": 4000, "Y,X 4 4 10000 6000 0": 0,
    }, 6000),
    "D13": ({
        "X 0 0 10000 0 0": 10_000, "X F 1 10000 1000 1000": 9000, "Y,X E E 10000 1000 0": 9000,
        "X F E 10000 1500 500": 8500, "Y,X 5 1 8000 1500 0": 6500, "Y F 1 8000 3500 2000": 4500,
        "Z,Y E E 8000 3500 0": 4500, "Z,Y 5 1 6000 3500 0": 2500, "Z F 2 6000 6000 2500": 0,
    }, 6000),
    "D15": ({
        "X 0 0 10000 0 0": 10_000, "X F 1 10000 1000 1000": 9000, "Y,X E E 10000 1000 0": 9000,
        "X F E 10000 1500 500": 8500, "X F 1 10000 3500 2000": 6500, "Z,X E E 10000 3500 0": 6500,
        "Z,X 5 1 6000 3500 0": 2500, "Z F 1 6000 5000 1500": 1000,
    }, 5000),
    "a sale": ({"X 0 0 9 0 0 54=2": 9, "X F 1 9 4 4 54=2": 5, "X C C 9 4 0 54=2": 0}, 4),
    "rejected": ({"X A A 9 0 0": 9, "X 8 8 9 0 0": 0}, 0),
    "a duplicate is rejected": ({"X 0 0 9 0 0": 9, "X 8 8 5 0 0 103=6": 9}, 0),
    "a replacement is rejected": ({"X 0 0 9 0 0": 9, "Y,X 8 8 5 0 0": 9}, 0),
    "restated": ({"X 0 0 9 0 0": 9, "X D 0 4 0 0": 4}, 0),
    "a day order is done for the day": ({"X 0 0 9 0 0": 9, "X 3 3 9 0 0": 0}, 0),
    "good till cancel": ({"X 0 0 9 0 0 59=1": 9, "X 3 3 9 0 0": 9, "X F 1 9 2 2 75=20250107": 7}, 2),
    "the first report is a fill": ({"X F 1 9 2 2": 7}, 2),
    "a bust reopens it": ({"X 0 0 9 0 0": 9, "X F 2 9 9 9": 0, "X H 0 9 0 9 19=E2": 9}, 0),
    "a correction gives lots back": ({"X 0 0 9 0 0": 9, "X F 1 9 5 5": 4, "X G 1 9 3 3 19=E2": 6}, 3),
    "a ClOrdID is used again": ({"X F 2 9 9 9": 0, "X 0 0 9 0 0 75=20250107": 9}, 9),
    "status reports share an ExecID": ({"X I 0 9 0 0 17=0": 9, "X I 4 9 0 0 17=0": 0}, 0),
    "a fill shares one": ({"X 0 0 9 0 0 17=1": 9, "X F 1 9 2 2 17=1": 7}, 2),
    "another account has the ClOrdID": ({"X 0 0 9 0 0": 9, "X 4 4 9 0 0 1=B": 9, "X 4 4 9 0 0": 0}, 0),
    "a market order with a price of 0": ({"X 0 0 9 0 0 54=2 40=1 44=0": 9}, 0),
    "a poor price takes as much as a lot": ({"X 0 0 9 0 0 40=2 44=51000": 18}, 0),
    "the leg of a strategy": ({"X 0 0 9 0 0 442=3": 0, "X F 1 9 2 2 442=2": 0}, 2),
}  # fmt: skip


@pytest.mark.parametrize(("table", "position"), ORDERS.values(), ids=ORDERS)
def test_reports_give_the_working_lots(convert, priced, table, position):
    reports, sent, probes = list(reports_of(table)), [], count()

    def working(changes):
        """An order that is refused reports what the others have reserved."""
        return priced.decision(*changes, order(f"probe {next(probes)}", "OIL", 10**9)).reserved / LOT

    for number, lots in enumerate(table.values(), 1):
        changes = convert(*reports[:number])
        assert working(changes[len(sent) :]) == lots
        sent = changes
    assert working(convert(*reports, *reports)) == lots
    assert (priced.margin(), priced.rejects) == (position * LOT, [])
    assert all(message_names("position-changes", change) for change in sent)


def test_an_order_that_cannot_be_converted_puts_its_account_in_doubt_until_it_ends(convert, priced):
    reports = reports_of(["X 0 0 9 0 0 54=7", "X 4 4 9 0 0 54=7"])
    placed, end = convert(*reports, problems=["line 1: Side 7 is neither a purchase nor a sale"])
    assert priced.decision(placed, order("P", "MAR", 1)).reason == "in_doubt"
    assert priced.decision(end, order("Q", "MAR", 1)).accepted


BOUGHT = report("E1", "F", 5, _48="MAR", _31="49990.5")


@pytest.mark.parametrize(
    ("tags", "fees"),
    [
        ({}, 0),
        ({"12": "1375", "13": "3"}, 1375),
        ({"12": "275", "13": "1"}, 1375),
        ({"12": "100", "136": [(136, 2), (137, "0.1"), (139, 4), (891, 1), (137, "30"), (139, 2)]}, Decimal("130.5")),
    ],
)
def test_the_price_and_the_fees_give_the_equity(convert, priced, tags, fees):
    # Five lots of 1,000 yen a point were bought 9.5 points below the mark.
    assert priced.valuation(*convert(BOUGHT | tags)).equity == CASH + 47_500 - fees
    assert priced.valuation(*convert(BOUGHT | tags, report("E2", "H", 5, "E1"))).equity == CASH


@pytest.mark.parametrize(
    ("tags", "problem"),
    [
        ({"12": "0.01", "13": "2"}, "a fee with CommType 2 cannot be worked out"),
        ({"12": "3", "15": "JPY", "479": "USD"}, "the fees are in another currency"),
    ],
)
def test_a_fee_that_is_not_known_leaves_the_margin_complete_but_not_the_equity(convert, priced, tags, problem):
    valuation = priced.valuation(*convert(BOUGHT | tags, problems=[f"line 1: {problem}"]))
    assert (valuation.status, priced.last["IDX"].status, priced.margin()) == ("incomplete", "complete", 5 * LOT)
