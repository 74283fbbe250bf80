import csv
import json
import os
import pty
import re
import subprocess
from itertools import product

import pytest

from marginstream.messages import decode_result
from marginstream.synthetic import write_var
from tests.reference.var import VarMarket
from tests.support.commands import MARGINSTREAM
from tests.support.hand_market import (
    BOND,
    CALL,
    HEADER_NAMES,
    RESULT_NAMES,
    crlf,
    position_csv,
    record,
    write_market,
)
from tests.support.in_process import command

HEADER = "AA1111,1.0,2021-12-08T17:43:09.422Z,2026-12-24,EOD,3,17:43:09"
ACCOUNT = "A1,JPY,HEDGE,YES,,,99999,99999CLIENT,DomesticClientAccount,CUSTOMER,,"
EXAMPLE = position_csv(f"{ACCOUNT},1,,,JSCC,OSE,,,,,,,169120019", header=HEADER)
EXAMPLE_RESULT = crlf([HEADER_NAMES, HEADER, RESULT_NAMES, f"{ACCOUNT},IDX,43334,0,43334,43334,0,43334,0"])
WITH_UNPRICED = position_csv(
    record(NetPosition=1),
    record(NetPosition=1, JSCCInstrumentCode="999999999"),
    record(AccountID="B", NetPosition=-1),
)


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return write_market(tmp_path_factory.mktemp("market"))


@pytest.fixture
def calc(market, tmp_path):
    def calc(text, *flags, status=0):
        (tmp_path / "positions.csv").write_bytes(text.encode())
        return command("calc", tmp_path / "positions.csv", "-p", market, *flags, status=status)

    return calc


def rows_of(text):
    return list(csv.DictReader(text.splitlines()[2:]))


def test_the_example_row_gives_jsccs_csv_layout(calc):
    assert calc(EXAMPLE).out == EXAMPLE_RESULT


def test_the_example_row_gives_jsccs_json_layout(calc):
    data = json.loads(calc(EXAMPLE, "--format", "json").out)["retData"]
    assert list(data["calcInfo"].items()) == list(zip(HEADER_NAMES.split(","), HEADER.split(","), strict=True))
    (margin,) = data["margin"]
    assert list(margin) == RESULT_NAMES.replace("SAM", "Sam").split(",")
    assert list(margin.values()) == [*ACCOUNT.split(","), "IDX", 43334, 0, 43334, 43334, 0, 43334, 0]


def test_a_row_for_each_customer_and_silo_that_is_not_all_zero(calc):
    text = position_csv(
        record(id="C2", NetPosition=3),
        record(id="C1", NetPosition=-3),
        record(id="C2", NetPosition=1, JSCCInstrumentCode=BOND),
        record(id="C1", NetPosition=0, JSCCInstrumentCode=BOND),
        record(id="FLAT", NetPosition=0),
        record(id="GROSS", NakedLongQuantity=3, NakedShortQuantity=3),
        record(id="OPTION", NetPosition=-1, JSCCInstrumentCode=CALL),
    )
    rows = rows_of(calc(text).out)
    assert [(row["id"], row["Silo"], int(row["MarginRequirement"])) for row in rows] == [
        ("C2", "IDX", 130_000),
        ("C2", "JGB", 600),
        ("C1", "IDX", 15_000),
        ("GROSS", "IDX", 3 * 43_334 + 15_000),
        ("OPTION", "IDX", 24_500),
    ]
    assert (rows[-1]["Ref_NetOptionValue"], rows[-1]["VaRRisk"]) == ("-24500", "0")


@pytest.mark.parametrize("layout", ["csv", "json"])
def test_an_account_with_an_unpriced_position_has_no_row_and_is_named(calc, layout):
    out, err = calc(WITH_UNPRICED, "--format", layout, status=3)
    rows = rows_of(out) if layout == "csv" else json.loads(out)["retData"]["margin"]
    assert [row["AccountID"] for row in rows] == ["B"]
    assert re.search("no row for firm 99999, account A: [^;]*: 999999999\n", err)


def test_jsonl_keeps_an_incomplete_account_and_says_so(calc):
    results = map(decode_result, calc(WITH_UNPRICED, "--format", "jsonl", status=3).out.splitlines())
    assert [(result.account, result.silo, result.status, result.requirement) for result in results] == [
        ("A", "IDX", "incomplete", 43_334),
        ("A", "UNRESOLVED", "incomplete", None),
        ("B", "IDX", "complete", 5000),
    ]


def test_the_table_lines_up_wide_text_and_shows_status(calc):
    text = WITH_UNPRICED.replace(",B,", ",[b]商事,")
    assert calc(text, "--format", "table", status=3).out.splitlines() == [
        "Firm   Account  Silo        Currency  VaR margin  Add-on  SAM  Option value  Requirement  Status",
        "-----  -------  ----------  --------  ----------  ------  ---  ------------  -----------  ----------",
        "99999  A        IDX         JPY           43,334       0    0             0       43,334  incomplete",
        "99999  A        UNRESOLVED  JPY                                                           incomplete",
        "99999  [b]商事  IDX         JPY            5,000       0    0             0        5,000",
    ]


@pytest.mark.parametrize(
    ("memo", "written"),
    [("=1+1", "'=1+1"), ("@SUM(A1)", "'@SUM(A1)"), ("-1+A1", "'-1+A1"), ("＝1", "'＝1"), ("-5", "-5"), ("a=b", "a=b")],
)
def test_a_formula_stays_text_unless_verbatim(calc, memo, written):
    text = position_csv(record(NetPosition=1, Memo=memo), header=f"{memo},,,,,,")
    out = calc(text).out
    assert (out.splitlines()[1], rows_of(out)[0]["Memo"]) == (f"{written},,,2026-12-24,,,", written)
    assert rows_of(calc(text, "--verbatim").out)[0]["Memo"] == memo


def test_a_folder_gets_the_default_name_and_a_second_run_another(calc, tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    assert calc(EXAMPLE, "-o", folder).out == calc(EXAMPLE, "-o", folder).out == ""
    assert [path.read_bytes() for path in folder.iterdir()] == [EXAMPLE_RESULT.encode()] * 2
    assert all(re.fullmatch(r"MarginResult_\d{14}_\d{4}\.csv", path.name) for path in folder.iterdir())


def test_a_file_is_replaced_only_when_asked_and_never_by_a_refused_run(calc, tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")
    assert "--overwrite" in calc(EXAMPLE, "-o", path, status=1).err
    assert "line 4, NetPosition" in calc(position_csv(record(NetPosition="x")), "-o", path, "--overwrite", status=1).err
    assert path.read_text() == "old"
    calc(EXAMPLE, "-o", path, "--overwrite")
    assert "retData" in json.loads(path.read_text())


def test_the_position_file_is_never_the_output(calc, tmp_path):
    assert "is an input" in calc(EXAMPLE, "-o", tmp_path / "positions.csv", "--overwrite", status=1).err


@pytest.mark.parametrize("flags", [["--by-commodity"], ["--format", "xml"], ["--scope", "sam"], ["-o", "r.xlsx"]])
def test_wrong_usage(calc, flags):
    assert calc(EXAMPLE, *flags, status=2).out == ""


def test_a_terminal_gets_a_table_and_a_progress_bar(market, tmp_path):
    (tmp_path / "p.csv").write_text(EXAMPLE)
    screen, terminal = pty.openpty()
    arguments = [*MARGINSTREAM, "calc", tmp_path / "p.csv", "-p", market]
    with subprocess.Popen(arguments, stdout=terminal, stderr=terminal, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b"".join(iter(lambda: read_or_end(screen), b"")).decode()
    os.close(screen)
    assert process.returncode == 0
    assert re.search(r"Margining .*100%.*Requirement.*43,334", shown, re.DOTALL)


def read_or_end(screen):
    try:
        return os.read(screen, 65536)
    except OSError:
        return b""


def test_each_scope_agrees_with_the_reference(tmp_path):
    write_var(tmp_path, "small", 1)
    parameters = tmp_path / "parameters"
    codes = [row["JSCCInstrumentCode"] for row in rows_of((tmp_path / "positions.csv").read_text())[:20]]
    reference = VarMarket([parameters], only=set(codes))
    code, lots, (margin, add_on, sam) = next(
        (code, lots, amounts.var[:3])
        for code, lots in product(codes, (-20_000, 20_000, -60_000, 60_000))
        for amounts in reference.margins({code: lots}).values()
        if min(amounts.var[:3]) > 0
    )
    (tmp_path / "large.csv").write_text(position_csv(record(NetPosition=lots, JSCCInstrumentCode=code)))
    for scope, amounts in {None: (add_on, sam), "all": (add_on, sam), "addon": (add_on, 0), "var": (0, 0)}.items():
        flags = ["--scope", scope] if scope else []
        (row,) = rows_of(command("calc", tmp_path / "large.csv", "-p", parameters, *flags).out)
        found = [int(row[column]) for column in ("VaRMargin", "Add_onCharge", "SAM", "MarginRequirement")]
        assert found == [margin, *amounts, margin + sum(amounts)]
