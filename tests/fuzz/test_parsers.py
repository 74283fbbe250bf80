"""Whatever a file holds, it is read or refused with an InputError, and what is read can be margined."""

import csv
import gzip
import io
import json
import zipfile
from contextlib import suppress
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from marginstream.book import margin_snapshots
from marginstream.errors import InputError
from marginstream.formats.change_lines import read_change_lines
from marginstream.formats.positions import read_positions
from marginstream.formats.results.reader import read_results
from marginstream.messages import encode
from marginstream.methods import Entry, Kind, margin_from_scratch
from marginstream.parameters.loading.assembly import assemble
from marginstream.parameters.loading.parser import parse
from tests.cli.commands.test_calc_span import RISK_FILE, portfolio, portfolio_record, position_record
from tests.formats.span import test_u2, test_xml, typed
from tests.fuzz.mutations import edits, fuzzing, mutated
from tests.fuzz.samples import JSCC_SET, RULES
from tests.support.changes import OPENING, trade
from tests.support.hand_market import ACCOUNT_NAMES, DESCRIBED_FUTURE, HEADER_NAMES, crlf, position_csv, record


def ignore(warning):
    assert isinstance(warning, str)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, inner in files.items():
            archive.writestr(zipfile.ZipInfo(name), inner, method)
    return content.getvalue()


@cache
def workbook_parts(text):
    book, content = Workbook(), io.BytesIO()
    for row in csv.reader(text.splitlines()):
        book.active.append([int(cell) if cell.isdigit() else cell for cell in row])
    book.save(content)
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.startswith("docProps")}


def as_json(text, outer, inner):
    _, _, names, *rows = csv.reader(text.splitlines())
    return json.dumps({outer: {inner: [dict(zip(names, row, strict=True)) for row in rows]}}, indent=0)


def version_of(files):
    records = [record for name, content in files.items() for record in parse(io.BytesIO(content), name).records]
    return assemble("fuzz", records, {}, ignore)[0]


def margin_everything(files):
    parameters = version_of(files).parameters
    by_silo = {}
    for row in range(parameters.instrument_count):
        assert parameters.find(parameters.contract(row)) == row
        by_silo.setdefault(parameters.silo_of(row), []).append(Entry(row, Kind.NET, (-3, 2, 9_999_999_999)[row % 3]))
    portfolios = [(silo, entries[:count]) for silo, entries in by_silo.items() for count in (1, 2, None)]
    margins = margin_from_scratch(parameters, portfolios)
    assert all(margin.reason if margin.requirement is None else margin.requirement >= 0 for margin in margins)
    return margins


PARAMETERS = {
    **{name: (JSCC_SET, name) for name in JSCC_SET},
    "house rules": (JSCC_SET | {"rules.toml": RULES}, "rules.toml"),
    "SPAN U2": ({"ose.pa2": typed.saved(test_u2.osaka())}, "ose.pa2"),
    "SPAN XML": ({"cme.spn": test_xml.FILE.encode()}, "cme.spn"),
}
ARCHIVES = {
    "zip": zipped(JSCC_SET),
    "stored zip": zipped({"a.csv": JSCC_SET["VPF.csv"], "b/c.csv": JSCC_SET["BPF.csv"]}, zipfile.ZIP_STORED),
    "gzip": gzip.compress(RISK_FILE.encode(), mtime=0),
}
JSCC_POSITIONS = position_csv(
    record(NetPosition=5, AccountName="表示商事"),
    record(id="C1", NakedLongQuantity=2, NakedShortQuantity=1, OmnibusIndicator="YES", **DESCRIBED_FUTURE),
)
POSITIONS = {
    "JSCC CSV": JSCC_POSITIONS,
    "JSCC JSON": as_json(JSCC_POSITIONS, "positionData", "position"),
    "plain": "account;product;type;period;right;strike;qty;side\nA;C;FUT;2027-03;;;1;buy\nB;S;OOF;202703;C;4,25;2;S\n",
    "SPAN portfolio": portfolio(
        portfolio_record("OMNI", "O", cents=(100, -5, 0)),
        portfolio_record("A", "H", under="OMNI"),
        position_record("OMNI", "C", long=3),
        position_record("A", "S", net=-2),
    ),
}
RESULTS = crlf(
    [
        *(HEADER_NAMES, ",,,2026-12-24,EOD,,", f"{ACCOUNT_NAMES},Silo,VaRMargin,MarginRequirement"),
        *(",JPY,,,,,99999,A,,,,,IDX,100,120", "C1,JPY,,,,,99999,A,,,,,JGB,0,0"),
    ]
)
RESULT_FILES = {"CSV": RESULTS, "JSON": as_json(RESULTS, "marginData", "margin")}


@cache
def version_for(kind):
    return version_of(JSCC_SET if kind.startswith("JSCC") else {"cme.spn": RISK_FILE.encode()})


def margin_positions(content, kind):
    file = read_positions(content, "positions", version_for(kind).parameters, ignore)
    results = [one for batch in margin_snapshots(version_for(kind), file.snapshots(OPENING), OPENING) for one in batch]
    assert b"a fault in marginstream" not in encode(results)
    return results


def test_the_samples_are_good_before_they_are_damaged():
    for files in [*(files for files, _ in PARAMETERS.values()), *({name: one} for name, one in ARCHIVES.items())]:
        assert any(margin.requirement for margin in margin_everything(files))
    for kind, text in POSITIONS.items():
        assert any(result.requirement for result in margin_positions(text.encode(), kind)), kind
    assert margin_positions(zipped(workbook_parts(JSCC_POSITIONS)), "JSCC")
    assert [len(read_results(text.encode(), "results", ignore).rows) for text in RESULT_FILES.values()] == [2, 2]


@pytest.mark.parametrize("kind", PARAMETERS)
@fuzzing
@given(edits)
def test_parameter_files(kind, edits):
    files, name = PARAMETERS[kind]
    with suppress(InputError):
        margin_everything(files | {name: mutated(files[name], edits)})


@pytest.mark.parametrize("kind", ARCHIVES)
@fuzzing
@given(edits, st.booleans())
def test_archives(kind, edits, keep_size):
    with suppress(InputError):
        margin_everything({"archive": mutated(ARCHIVES[kind], edits, keep_size=keep_size)})


@pytest.mark.parametrize("kind", POSITIONS)
@fuzzing
@given(edits, st.sampled_from(["utf-8", "utf-8", "utf-8", "cp932", "utf-16"]))
def test_position_files(kind, edits, encoding):
    with suppress(InputError):
        margin_positions(mutated(POSITIONS[kind].encode(encoding), edits), kind)


@fuzzing
@given(edits, st.sampled_from(["sheet1.xml", "sheet1.xml", "Strings.xml", "workbook.xml", "styles.xml", ".rels", None]))
def test_workbooks(edits, damaged_part):
    parts = workbook_parts(JSCC_POSITIONS)
    content = zipped(
        {n: mutated(part, edits) if damaged_part and n.endswith(damaged_part) else part for n, part in parts.items()}
    )
    with suppress(InputError):
        margin_positions(content if damaged_part else mutated(content, edits, keep_size=True), "JSCC")


@pytest.mark.parametrize("kind", RESULT_FILES)
@fuzzing
@given(edits)
def test_result_files(kind, edits):
    with suppress(InputError):
        rows = read_results(mutated(RESULT_FILES[kind].encode(), edits), "results", ignore).rows
        assert all(isinstance(row["MarginRequirement"], int) for row in rows.values())


@fuzzing
@given(edits, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_change_lines(edits, encoding):
    content = mutated(crlf(json.dumps(trade(name, "N1", 1)) for name in "abc").encode(encoding), edits)
    with suppress(InputError):
        lines = list(read_change_lines(io.BytesIO(content), "changes"))
        assert [number for number, _ in lines] == sorted({number for number, _ in lines})
        assert all(payload and b"\n" not in payload for _, payload in lines)
