"""A file that is cut short or at odds with itself is refused whole, with its line, field and cause."""

import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from marginstream.errors import InputError
from marginstream.formats.jscc import parameters
from tests.formats.jscc.samples import BPF, SAMPLES, VPF, encoded, read, refusal

HSPL = "3,HSPL,169120019,20210611,H,0\n"

# The kind, the text replaced and its replacement; then the line, field and cause of the error.
FAULTS = [
    ("vpf", "99.75", "100", 2, "Confidence Level", "below 100"),
    ("vpf", "99.75,4", "99.75", 2, "Stress Scenario Number", "the line ends before"),
    ("vpf", "a,0.6", "a,1.6", 4, "Param Value 01", "between 0 and 1"),
    ("vpf", "2,a,0.6,b,0.4", "2,a,0.6,,", 4, "Number of Param", "a and b"),
    ("vpf", "2,a,0.6,b,0.4", "3,a,0.6,b,0.4,c,0.1", 4, "Number of Param", "a and b"),
    ("vpf", "GROUP,0,,,,", "GROUP,2,a,1,b,0", 5, "Number of Param", "no parameters"),
    ("vpf", "L02,ENG_FU,ENG,GROUP", "L02,ENG,,GROUP", 5, "Aggregation Group", "second HSRATIO"),
    ("bpf", "20210128", "20210230", 1, "Date", "not a date"),
    ("bpf", "0,DATE,20210128,S\n", "", 21, None, "no DATE record"),
    ("bpf", "6,SFR", "0,DATE,20210129,S\n6,SFR", 18, "Date", "second DATE"),
    ("bpf", "OOP,C", "OOP,", 2, "Put/Call Type", "blank for an option"),
    ("bpf", "22000.0000", "", 2, "Strike Price", "blank for an option"),
    ("bpf", "OOP,C", "FUT,C", 2, "Put/Call Type", "a future cannot"),
    ("bpf", ",100,IDX", ",0,IDX", 3, "Contract Size", "above 0"),
    ("bpf", "INSTRUMENT,169120019", "INSTRUMENT,136609020", 3, "Instrument Code", "second INSTRUMENT"),
    ("bpf", "INSTRUMENT,169120019", "INSTRUMENT,1.69E+08", 3, "Instrument Code", "spreadsheet"),
    ("bpf", "2,PRICE,169120019,28000\n", "", 3, "Instrument Code", "169120019 has no PRICE"),
    ("bpf", "28000", "", 7, "Price", "blank"),
    ("bpf", "28000", "NaN", 7, "Price", "not a number"),
    ("bpf", "28000", "1E999", 7, "Price", "15 digits"),
    ("bpf", "28000", '"28000', 7, None, "quote"),
    ("bpf", "PRICE,169120019", "PRICE,169120018", 7, "Instrument Code", "no INSTRUMENT record"),
    ("bpf", HSPL, "", 13, "Scenario ID", "169120019 lacks scenario 20210611 (H)"),
    ("bpf", "3,HSPL,136609020,20210611,H,1000\n", "", 10, "Scenario ID", "136609020 lacks scenario 20210611 (H)"),
    ("bpf", HSPL, HSPL + HSPL, 15, "Scenario ID", "has scenario 20210611 (H) twice"),
    ("bpf", "6,SFR", HSPL + "6,SFR", 18, "Scenario ID", "has scenario 20210611 (H) twice"),
    ("bpf", "20210611,H,0", "20210611,X,0", 14, "Scenario Type", "not one of H, S"),
    ("bpf", "20210611,H,0", "20210611,H,0.5", 14, "Unit PnL", "not a whole number"),
    ("bpf", "20210611,H,0", "20210611,H,-", 14, "Unit PnL", "not a whole number"),
    ("bpf", "20210611,H,0", "20210611,H,", 14, "Unit PnL", "blank"),
    ("bpf", "20210611,H,0", f"20210611,H,{2**64 + 5}", 14, "Unit PnL", "15 digits"),
    ("bpf", HSPL, HSPL.replace("\n", ",x\r"), 14, None, "carriage return"),
    ("bpf", HSPL, HSPL.replace("\n", "," + "x" * 65536 + "\n"), 14, None, "limit of 64 KiB"),
    ("bpf", HSPL, HSPL + HSPL.replace("169120019", "7"), 15, "Instrument Code", "no INSTRUMENT record"),
    ("bpf", "100,IDX,H", "100,IDX,A", 13, "Instrument Code", "is flagged A"),
    ("bpf", "ENG,99999", "ENG,-1", 16, "BPL", "negative"),
    ("bpf", "ENG,0.5,", "ENG,,", 17, "Level1 Adjustment Multiplier", "blank"),
    ("bpf", "ENG_EL,0.5,", ",,", 17, "Level2 Aggregation Group", "a later field"),
    ("bpf", "6,SFR", "6,BPL", 18, "Record Name", "type 6 is SFR"),
    ("bpf", "6,SFR", "8,SFR", 18, "Record ID", "not the type of SFR"),
    ("bpf", "6,SFR", "<html>,SFR", 18, "Record ID", "not a record type"),
    ("bpf", "-7,0.0", "-7", 22, "Scenario Delta", "the line ends before"),
    ("bpf", "-7,0.0", "-7,1000000", 22, "Scenario Delta", "6 digits"),
    ("apf", "OCON", "LIQ", 4, "Threshold Code", "second LIQ"),
    ("apf", "OCON", "XCON", 4, "Threshold Code", "not one of"),
    ("apf", ",,IDX,-0.31", ",1661200B3,IDX,-0.31", 9, "Instrument Code", "second ADJUSTMULTIPLIER"),
    ("spf", "JGB", "IDX", 3, "Silo", "second THRESHOLD"),
    ("spf", "2,UNITPL,160120017,#01,784901\n", "", 4, "Scenario ID", "160120017 lacks scenario #01"),
    ("spf", "169120019,#02", "169120019,#01", 7, "Scenario ID", "twice"),
    ("all-instruments", "Margin for 1 Long", "Long", 1, None, "must name the columns"),
    ("all-instruments", "420000", "420,000", 2, None, "6 columns"),
    ("all-instruments", ",31,", ",-,", 3, "Margin for 1 Short", "not a whole number"),
    ("all-instruments", "169120019", "136609020", 3, "Instrument Code", "also on line 2"),
]


@pytest.mark.parametrize(("kind", "old", "new", "line", "field", "cause"), FAULTS, ids=lambda value: str(value)[:24])
def test_a_fault_is_named(kind, old, new, line, field, cause):
    assert SAMPLES[kind].count(old) == 1
    error = refusal(kind, SAMPLES[kind].replace(old, new))
    assert (error.line, error.field) == (line, field)
    assert cause in error.cause


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda text: text.replace(",", ";").encode(), "semicolons or tabs"),
        (lambda text: text.replace(",", "\t").encode(), "semicolons or tabs"),
        (lambda text: text.replace("\n", "\r").encode(), "CRLF or LF"),
        (lambda text: text.encode("utf-16"), "UTF-16"),
    ],
)
def test_a_file_saved_in_another_form_is_known_and_refused(kind, save, cause):
    assert parameters.sniff(save(SAMPLES[kind])) == kind
    assert cause in refusal(kind, save(SAMPLES[kind])).cause


def test_a_field_that_is_not_utf_8():
    error = refusal("bpf", encoded(BPF).replace(b"NK225MF", "ミニ".encode("cp932")))
    assert str(error) == "sample.csv, line 3, Product Code: it is not UTF-8"


@pytest.mark.parametrize("kind", SAMPLES)
def test_an_empty_file_and_an_error_page(kind):
    assert refusal(kind, "").cause == "the file is empty"
    assert refusal(kind, "<html>\n<title>404 Not Found</title>\n").line == 1


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_cut_inside_any_line(kind):
    whole = encoded(SAMPLES[kind])
    for length in range(1, len(whole)):
        if not whole[:length].endswith(b"\n"):
            error = refusal(kind, whole[:length])
            assert (error.line, "no line break" in error.cause) == (whole[:length].count(b"\n") + 1, True)


# Some starts of a VPF are whole files in their own right. Only the BPFs can show what they lack.
@pytest.mark.parametrize(("kind", "whole_at"), [("bpf", ()), ("apf", ()), ("spf", ()), ("vpf", (2, 5, 7))])
def test_a_cut_at_the_end_of_any_line(kind, whole_at):
    lines = SAMPLES[kind].splitlines(keepends=True)
    for kept in set(range(1, len(lines))) - set(whole_at):
        start = "".join(lines[:kept])
        assert "cut short" in complaint(kind, start), start
        assert parameters.sniff(encoded(start)) or start == VPF.splitlines(keepends=True)[0]


def test_a_cut_between_the_children_of_a_group():
    start = "0,VAR,L02,ENG_EL,97.5,2\n" + "".join(VPF.splitlines(keepends=True)[:5])
    assert str(refusal("vpf", start)).startswith(
        "sample.csv, line 1, Level: ENG_EL is below level 1 but has no HSRATIO"
    )


def test_a_cut_in_an_instrument_that_is_alone_in_its_group():
    alone = BPF.replace("999999999,TWPL", "999999999,TEPL")
    assert len(read("bpf", alone).as_tables) == 1
    error = refusal("bpf", alone.removesuffix("7,ASPL,999999999,#02,-7,0.0\n"))
    assert (error.line, error.field) == (21, "Scenario ID")
    assert "999999999 stops before scenario #02" in error.cause


def test_an_endless_line_is_refused_without_reading_on():
    stream = io.BytesIO(b"0,DATE,20210128,S\r\n" + b"1" * 5_000_000)
    with pytest.raises(InputError, match=r"line 2: .* limit of 64 KiB"):
        parameters.read("bpf", stream, "sample.csv", pytest.fail)
    assert stream.tell() < 1_000_000


@pytest.mark.parametrize("kind", SAMPLES)
@given(
    place=st.integers(0, 1000),
    removed=st.integers(0, 40),
    inserted=st.binary(max_size=4) | st.text('\r\n",#-.0E').map(str.encode),
)
def test_damage_gives_a_record_or_a_refusal(kind, place, removed, inserted):
    whole = encoded(SAMPLES[kind])
    place %= len(whole)
    damaged = whole[:place] + inserted + whole[place + removed :]
    parameters.business_date(parameters.sniff(damaged), damaged)
    try:
        outcome = read(kind, damaged, lambda _: None).name
    except InputError as error:
        outcome = error.file
    assert outcome == "sample.csv"


def complaint(kind, text):
    """A BPF of nothing but its DATE gets a warning, and any other cut a refusal."""
    if kind == "bpf" and text.count("\n") == 1:
        warnings = []
        assert not read(kind, text, warnings.append).instruments
        return warnings[0]
    return refusal(kind, text).cause
