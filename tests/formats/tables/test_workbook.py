"""What a workbook shows in a spreadsheet is what is read, or else it is refused."""

import io
import re
import zipfile

import pytest
from openpyxl import Workbook

from marginstream.errors import InputError
from marginstream.formats.positions import read_positions


def saved(cells=(), formats=(), edit=lambda sheet: sheet):
    book = Workbook()
    book.active.append(["account", "instrument", "net", "short"])
    book.active.append([7, "X", 1])
    for reference, value in dict(cells).items():
        book.active[reference] = value
    for reference, code in dict(formats).items():
        book.active[reference].number_format = code
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(content := io.BytesIO(), "w") as target:
        for name in source.namelist():
            part = source.read(name).decode()
            target.writestr(name, edit(part) if name.endswith("sheet1.xml") else part)
    return content.getvalue()


def without_references(sheet):
    return re.sub(r' r="\w+"', "", sheet)


def read(content):
    return read_positions(content, "p", None, pytest.fail).accounts


@pytest.mark.parametrize("edit", [str, without_references])
@pytest.mark.parametrize(("code", "account"), [("General", "7"), ("0", "7"), ("0.00", "7"), ("00000", "00007")])
def test_a_code_keeps_the_zeros_that_its_format_shows(code, account, edit):
    assert read(saved(formats={"A2": code}, edit=edit))[0].account == account


def test_a_date_that_calamine_panics_on_is_refused():
    with pytest.raises(InputError, match="is a damaged workbook"):
        read(saved({"D2": -1e18}, {"D2": "yyyy-mm-dd"}))


def test_a_formula_whose_result_is_empty_text_is_blank():
    content = saved({"D2": '=""'}, edit=lambda sheet: sheet.replace('<c r="D2"', '<c r="D2" t="str"'))
    assert read(content) == read(saved())


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"D2": "=2+7"}, "line 2, cell D2: the formula has no saved value"),
        ({"D2": "#N/A"}, "line 2, short: '#N/A' is not a number"),
        ({"A2": "#REF!"}, "line 2, account: '#REF!' is a spreadsheet's error"),
        ({"C9": "x", "A9": 7, "B9": "Y"}, "line 9, net: 'x' is not a number"),
        ({"ALM2": "x"}, "line 2: has more than 1,000 columns"),
        ({"ALL90000": "x"}, "line 90000: spans more than 40,000,000 cells"),
    ],
)
def test_a_faulty_sheet_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        read(saved(cells))
