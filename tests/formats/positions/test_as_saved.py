"""Files as people save them give the clean file's accounts, or a message that names the cause."""

import csv
import gzip
import io
import json
import re
import zipfile
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from marginstream.errors import InputError
from marginstream.formats.positions import Account, read_position_file, read_positions
from marginstream.formats.tables import files
from marginstream.messages import Position
from tests.support.hand_market import BOND, FUTURE, HEADER_NAMES, POSITION_NAMES, crlf, position_csv, record

FIRST = record(NetPosition=1000, AccountName="表示商事")
SECOND = record(AccountID="B", NetPosition=-5, JSCCInstrumentCode=BOND)
CLEAN = position_csv(FIRST, SECOND)
ROWS = list(csv.reader(CLEAN.splitlines()))
ACCOUNTS = [
    Account("99999", "A", "", [Position(FUTURE, 1000)], currency="JPY", text_columns={"AccountName": "表示商事"}),
    Account("99999", "B", "", [Position(BOND, -5)], currency="JPY"),
]
OBJECTS = [dict(zip(ROWS[2], row, strict=True)) for row in ROWS[3:]]
JSON = json.dumps({"positionData": {"position": OBJECTS}}, ensure_ascii=False)


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def workbook(*sheets):
    book = Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([int(c) if isinstance(c, str) and re.fullmatch(r"-?\d+", c) else c or None for c in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def with_sheet_edited(content, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet], count = re.subn(pattern, replacement, members[sheet])
    assert count == 1
    return zipped(members)


WITH_FORMULA = workbook([*ROWS[:4], [cell.replace("-5", "=2-7") for cell in ROWS[4]]])
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "LF": CLEAN.replace("\r\n", "\n"),
    "CR": CLEAN.replace("\r\n", "\r"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Shift-JIS": CLEAN.encode("cp932"),
    "semicolons": "sep=;\r\n" + written(ROWS, delimiter=";"),
    "tabs": written(ROWS, delimiter="\t"),
    "quotes": written(ROWS, quoting=csv.QUOTE_ALL),
    "quotes and spaces": written(ROWS, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "small letters": CLEAN.lower().replace(",a,", ",A,").replace(",b,", ",B,"),
    "columns reversed": written(row[::-1] for row in ROWS),
    "stray spaces": CLEAN.replace(",", " ,\u3000"),
    "full-width digits": CLEAN.translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789-"}),
    "empty rows": CLEAN.replace("\r\n", "\r\n\r\n,,,\r\n"),
    "title": "Positions, end of day\r\n\r\n" + CLEAN,
    "comment": CLEAN + "# checked\r\n",
    "no header part": crlf([POSITION_NAMES, FIRST, SECOND]),
    "header part with no values": crlf([HEADER_NAMES, ",,,,,,", POSITION_NAMES, FIRST, SECOND]),
    "rows padded to one width": written(row + [""] * (26 - len(row)) for row in ROWS),
    "comma after each record": position_csv(FIRST + ",", SECOND + ","),
    "empty first column": written(["", *row] for row in ROWS),
    "no last line break": CLEAN.rstrip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "formatted numbers": CLEAN.replace("1000", '"1,000"').replace("-5", "-5.0").replace(FUTURE, f"{FUTURE}.0"),
    "from a data frame": CLEAN.replace("99999", "99999.0"),
    "two files joined": position_csv(FIRST) + "\ufeff" + written(row[::-1] for row in [*ROWS[:3], ROWS[4]]),
    "xlsx": workbook([["Positions"], [], ROWS[0], ["", "", "", date(2026, 12, 24)], *ROWS[2:]], []),
    "xlsx that understates its size": with_sheet_edited(workbook(ROWS), r'ref="A1:X5"', 'ref="A1:X4"'),
    "xlsx with a formula": with_sheet_edited(WITH_FORMULA, r"</f><v ?(/>|></v>)", "</f><v>-5</v>"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"p.csv": CLEAN}),
    "JSON": JSON,
    "JSON in UTF-16": JSON.encode("utf-16"),
    "JSON array": json.dumps(OBJECTS),
    "JSON numbers": JSON.replace('"-5"', "-5.000").replace(f'"{FUTURE}"', FUTURE).replace('""', "null"),
}
REFUSED = {
    "empty": ("\r\n", "is empty"),
    "no names": (crlf([FIRST]), "has no row of column names"),
    "bare comma in a number": (CLEAN.replace("1000", "1,000"), "line 4: has 25 cells under 24 .* '1,000'"),
    "bare comma before a blank": ("account,instrument,net,long\nA,X,1,500,\n", "line 2: .* '1,500'"),
    "comma in a semicolon file": (CLEAN.replace(",", ";").replace("1000", "1,000"), "line 4, NetPosition: .*ambiguous"),
    "open quote": (position_csv(record(NetPosition=1, Memo='"a'), SECOND), "line 4: a quotation mark is not closed"),
    "two stray quotes": (
        position_csv(record(NetPosition=1, Memo='"a'), record(NetPosition=1, Memo='b"')),
        "line 4: a quotation mark is not closed",
    ),
    "names sorted into the records": (crlf([FIRST, POSITION_NAMES, SECOND]), "line 1: looks like a record"),
    "misspelt column": ("account,instrument,net,NakedShortQuantty\nA,X,0,9\n", "close to NakedShortQuantity"),
    "unknown quantity": ("account,instrument,net,Sold\nA,X,0,9\n", "'Sold': .* holds a quantity"),
    "column twice": ("account,instrument,net,quantity\nA,X,1,2\n", "'net' and 'quantity' both name NetPosition"),
    "cut short": ("account,instrument,net,long,short\nA,X,1,,\nB,X,1", "line 3: .*cut short"),
    "cut short after a header part": (CLEAN + crlf([HEADER_NAMES, ",,,,EOD,,"]), "has no row of column names"),
    "two days": (CLEAN + CLEAN.replace("12-24", "12-25"), "line 7, BusinessDate: '2026-12-25' follows '2026-12-24'"),
    "two days in JSON": (
        json.dumps([OBJECTS[0] | {"BusinessDate": "2026-12-24"}, OBJECTS[1] | {"BusinessDate": "2026-12-25"}]),
        "position 2, BusinessDate: '2026-12-25' follows '2026-12-24'",
    ),
    "two cycles joined": (
        CLEAN + CLEAN.replace("EOD", "ITD"),
        "line 9, 'CycleCode': .* 'ITD' here and 'EOD' in line 4",
    ),
    "total row": (CLEAN + "Total,,,,,,,,,,,,995\r\n", "line 6, ClearingFirmID"),
    "damaged text": (CLEAN.encode("utf-8-sig").replace(b",B,", b",\xff,"), "line 5: the text is damaged"),
    "NUL": (CLEAN + "\0\0", "line 6: holds a NUL"),
    "long cell": (position_csv(record(Memo="x" * 200_000)), "line 4: a cell is longer"),
    "long line": (CLEAN + "," * 2_000_000, "line 6: is longer than 500,000 bytes"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as .xlsx"),
    "two sheets": (workbook(ROWS, ROWS), "the sheets .* all have the columns"),
    "formula never computed": (WITH_FORMULA, "line 5, cell M5: the formula has no saved value"),
    "rounded in a workbook": (workbook([ROWS[2], record(id=10**16, NetPosition=1).split(",")]), "id: .*lost digits"),
    "damaged workbook": (with_sheet_edited(workbook(ROWS), "</sheetData>", ""), "is a damaged workbook"),
    "zip of two": (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "holds 2 files"),
    "gzip cut short": (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
    "JSON cut short": (JSON[:-9], r"line 1, column \d+: is not valid JSON"),
    "JSON key twice": (JSON.replace('"Memo": ""', '"NetPosition": 0', 1), "position 1: .*both name NetPosition"),
    "JSON array twice": ('{"position": [], "position": []}', "needs one array named 'position', and has 2"),
    "JSON other array": ('{"position": [], "more": [{}]}', "'more': is outside the array"),
    "JSON fraction": (JSON.replace('"-5"', "-5.5"), "position 2, NetPosition: '-5.5' is not a whole number"),
    "JSON true": (JSON.replace('"-5"', "true"), "position 2, NetPosition: 'true' is not a number"),
    "JSON inner array": (JSON.replace('"-5"', "[5]"), "position 2, 'NetPosition': must be text or a number"),
    "JSON lone surrogate": (JSON.replace("表", r"\ud800"), "line 1: .ud800 is half of a character"),
    "JSON too deep": ("[" * 100_000, "nested more than 16"),
    "JSON lines": ('{"type": "trade"}\n{"type": "trade"}\n', "marginstream replay"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, warn=pytest.fail):
        path = tmp_path / "positions"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_position_file(path, None, warn)

    return read


@pytest.mark.parametrize("name", SAVED)
def test_gives_the_accounts_of_the_clean_file(name, read):
    assert read(SAVED[name]).accounts == ACCOUNTS


@pytest.mark.parametrize("name", ["empty rows", "title", "xlsx", "columns reversed", "rows padded to one width"])
def test_the_header_part_is_found(name, read):
    assert read(SAVED[name]).header["BusinessDate"] == "2026-12-24"


@pytest.mark.parametrize("name", REFUSED)
def test_is_refused_with_the_cause(name, read):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_memo_may_hold_a_line_break_and_lines_are_still_counted(read):
    with pytest.raises(InputError, match="line 6, NetPosition"):
        read(position_csv(record(NetPosition=1, Memo='"a,\r\nb"'), record(NetPosition="x")))


def test_windows_1252_is_read_with_a_warning(read):
    warnings = []
    file = read("account,instrument,net\nMüller,X,1\n".encode("cp1252"), warnings.append)
    assert file.accounts[0].account == "Müller"
    assert "Windows-1252" in warnings[0]


def test_a_sheet_that_is_not_read_is_named(read):
    warnings = []
    assert read(workbook([["notes"]], ROWS), warnings.append).accounts == ACCOUNTS
    assert "the sheet 'Sheet' lacks the columns" in warnings[0]


@pytest.mark.parametrize(("count", "summary", "listed"), [(3, "3 errors", 3), (900, "the first 50 errors", 50)])
def test_bad_rows_are_reported_together_up_to_a_limit(count, summary, listed, read):
    with pytest.raises(InputError, match=summary) as refused:
        read(position_csv(*[record(NetPosition="x"), FIRST] * count))
    assert re.findall(r"line (\d+), NetPosition", str(refused.value)) == [str(4 + 2 * n) for n in range(listed)]


def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(files, "FILE_BYTES_MAX", 10_000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(gzip.compress(b"\n" * 20_000))


@given(st.sampled_from([CLEAN, JSON]), st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=3))
def test_damage_never_escapes_as_another_error(text, start, length, inserted):
    content = text.encode()
    try:
        file = read_positions(content[:start] + inserted + content[start + length :], "p", None, lambda _: None)
    except InputError as error:
        assert error.file == "p"
    else:
        assert file.accounts
