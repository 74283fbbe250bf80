import pytest

from marginstream.formats.tables.cells import identifier, integer, iso_date, number


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("", None),
        (" \u3000", None),
        ("+5", 5),
        ("-0", 0),
        ("0000000000005", 5),
        ("5.0", 5),
        ("5,00", 5),
        ("1,000", 1000),
        ("-1,000.00", -1000),
        ("1.000,00", 1000),
        ("1.000.000", 1_000_000),
        ("1\u00a0000", 1000),
        ("1'000", 1000),
        ("－１，２００", -1200),
        ("−3", -3),
        ("▲3", -3),
        ("(3)", -3),
        ("3-", -3),
        ('="7"', 7),
        ("-9999999999", -9_999_999_999),
    ],
)
def test_whole_numbers_as_people_spell_them(cell, expected):
    assert integer(cell, False, 10) == expected


@pytest.mark.parametrize(
    ("cell", "decimal_comma", "cause"),
    [
        ("1.000", False, "ambiguous"),
        ("1.000", True, "ambiguous"),
        ("1,000", True, "ambiguous"),
        ("1.5", False, "not a whole number"),
        ("1,5", False, "not a whole number"),
        ("1.2E+03", False, "lost digits"),
        ("10000000000", False, "more than 10 digits"),
        *((cell, False, "not a number") for cell in ("-", "--1", "(-1)", "1_0", "1,00,0", "NaN", "5 lots", "1 2", ".")),
    ],
)
def test_ambiguous_or_damaged_numbers_are_refused(cell, decimal_comma, cause):
    with pytest.raises(ValueError, match=cause):
        integer(cell, decimal_comma, 10)


@pytest.mark.parametrize(
    ("cell", "expected"), [("38000.0000", "38000"), ("1.125", "1.125"), ("140,25", "140.25"), ("38,000.50", "38000.5")]
)
def test_decimals(cell, expected):
    assert number(cell, False) == expected


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (" ９９Ａ ", "99A"),
        ("1691200E3", "1691200E3"),
        ("e\u0301\xa0b", "é b"),
        ("（株）ｱｲ", "（株）ｱｲ"),
        ('="007"', "007"),
    ],
)
def test_identifiers(cell, expected):
    assert identifier(cell) == expected


@pytest.mark.parametrize(
    ("cell", "expected"),
    [("2026/1/5", "2026-01-05"), ("20260105", "2026-01-05"), ("01/05/2026", None), ("2026-02-30", None)],
)
def test_only_dates_written_year_first_are_read(cell, expected):
    assert iso_date(cell) == expected
