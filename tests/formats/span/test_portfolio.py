import io
from decimal import Decimal as D

import pytest

from marginstream.errors import InputError
from marginstream.formats.positions.model import Balances
from marginstream.formats.span.portfolio import read_portfolio, sniff
from marginstream.messages import Description, Position
from marginstream.methods.span import build
from tests.formats.span import typed
from tests.formats.span.typed import line, saved

HEADER = line({1: "1", 4: "20270215S1700", 17: "202702151745E"})
FUTURE = Description("ES", "FUT", "202703", exchange="CME")


def account(number="A1", code="S", more=None):
    return line({1: "2ABC", 5: number, 25: code, **(more or {})})


def future(quantities="-0000005", number="A1", more=None):
    return line(
        {1: "3ABC", 5: number, 25: "CME", 30: "SP", 36: "ES", 46: "FUT", 50: "202703", 75: quantities, **(more or {})}
    )


def option(digits, product="21"):
    return line({1: "3ABCA1", 25: "OSE", 36: product, 46: "OOFC202703", 59: "202702W4", 67: digits, 75: "00000002"})


def read(lines, parameters=None):
    warnings = []
    content = lines if isinstance(lines, bytes) else saved([HEADER, *lines])
    return read_portfolio(io.BytesIO(content), "book", parameters, warnings.append), warnings


def positions(*lines, parameters=None):
    file, warnings = read(lines, parameters)
    assert not warnings
    return file.accounts[0].positions


@pytest.fixture(scope="module")
def parameters():
    lines = [typed.header(), typed.commodity("21", [("21", "OOF"), ("NK", "OOF")]), *typed.no_charges("21")]
    for product, locators in (("21", "003003KC"), ("NK", "000002")):
        lines.append(typed.pricing(product, "OOF", locators))
        lines += typed.array(typed.name(product, "202703", ("OOF", "C", "202703", 100)), [0] * 16)
    return build([typed.read(lines)], {})


def test_only_a_portfolio_file_is_taken_for_one():
    assert sniff(saved([HEADER]))
    assert sniff(b"\xef\xbb\xbf\r\n" + saved([HEADER]))
    assert not any(map(sniff, [b"", b"1,,20270215,x", b"10020270215,5", b"[]", b"PK\3\4", saved([typed.header()])]))


def test_an_account_with_all_its_terms():
    terms = {26: "CUST", 51: "Y", 52: "-00000012345", 64: "      500000", 76: "000000000001", 94: "ABCDE", 119: "EURN"}
    file, warnings = read([account(code="H", more=terms), future(more={58: "M"})])
    [found] = file.accounts
    assert (found.firm, found.account, found.customer, found.account_type) == ("ABCDE", "A1", "", "hedger")
    assert (found.currency, found.long_option_value, found.text_columns) == ("EUR", False, {"OriginType": "CUST"})
    assert found.balances == Balances(D("-123.45"), D(5000), D("0.01"))
    assert found.positions == [Position(FUTURE, net=-5, account_type="member")]
    assert (file.header, warnings) == ({"BusinessDate": "2027-02-15"}, [])


@pytest.mark.parametrize(("codes", "expected"), [("MF", "member"), ("HQX", "hedger"), ("SOR ", "speculator")])
def test_account_types(codes, expected):
    accounts = read([account(f"A{code}", code) for code in codes])[0].accounts
    assert {(each.account_type, each.balances, each.long_option_value) for each in accounts} == {(expected, None, True)}


def test_an_omnibus_account_and_its_sub_account():
    lines = [account("OMNI", "O"), account(more={31: "OMNI"}), future("000000000000000700000004", "OMNI"), future()]
    assert [(each.account, each.customer, each.positions) for each in read(lines)[0].accounts] == [
        ("OMNI", "", [Position(FUTURE, long=7, short=4)]),
        ("OMNI", "A1", [Position(FUTURE, net=-5)]),
    ]


def test_record_5_with_spreadable_quantities():
    quantities = "".join(f"{lots:8}" for lots in (0, 90, 80, 1, 2, 3, 4))
    record = line({1: "5ABCA1", 25: "NYM", 36: "LO", 46: "OOFP202705", 70: "20270416-00000372500000", 93: quantities})
    put = Description("LO", "OOF", "20270416", "P", "-37.25", "202705", "NYM")
    assert positions(account(code="F"), record) == [Position(put, None, 90, 80, 1, 2, 3, 4)]


def test_firms_that_share_their_first_three_letters():
    lines = [account(more={94: "ABC01"}), account(more={94: "ABC02"}), future(more={154: "ABC02"})]
    assert [(each.firm, len(each.positions)) for each in read(lines)[0].accounts] == [("ABC01", 0), ("ABC02", 1)]


@pytest.mark.parametrize(
    ("product", "digits", "strike"),
    [("NK", "+1925000", "19250"), ("NK", "-0000050", "-0.5"), ("21", " 0122160", "122.5")],
)
def test_a_record_3_strike_takes_the_parameters_locator(parameters, product, digits, strike):
    [found] = positions(account(), option(digits, product), parameters=parameters)
    assert found.instrument == Description(product, "OOF", "202702W4", "C", strike, "202703", "OSE")


def test_a_strike_of_an_unlisted_product_is_kept_unpriced(parameters):
    [found] = positions(account(), option("+0001925", "NEW"), parameters=parameters)
    assert (found.instrument, found.net) == ("OSE NEW OOF 202702W4 C strike digits +1925", 2)


@pytest.mark.parametrize(
    ("lines", "expected", "warning"),
    [
        ([account(more={88: "Y"}), future()], Position(FUTURE, -5), "user scale-ups"),
        ([account(more={51: "N"}), future()], Position(FUTURE, -5), "marked as not new"),
        ([account(), future("-000000500000002")], Position(FUTURE, -5, 2), "both are margined"),
        ([account(code="Q"), future()], Position(FUTURE, short=5), "margined gross"),
        ([account(code="O"), future("       0       9       0       4")], Position(FUTURE, long=9), "as naked"),
    ],
)
def test_warnings(lines, expected, warning):
    file, [found] = read(lines)
    assert file.accounts[0].positions == [expected]
    assert warning in found


@pytest.mark.parametrize(
    "save",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace("\n", "  \r\n\r\n").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: text.replace("-0000005", "      -5").encode("utf-16"),
    ],
)
def test_however_it_is_saved(save):
    lines = [account(), future()]
    assert read(save(saved([HEADER, *lines]).decode())) == read(lines)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (saved([HEADER[:-1]]), "line 1, column 29 (format): only the expanded layout"),
        ([], "book: the file has no record 2"),
        ([future()], "line 2, columns 5-24 (account): there is no record 2 before it for 'A1'"),
        ([account(), "4" + future()[1:]], "line 3, record type: '4' is not 1, 2, 3 or 5, and the record may hold"),
        ([account(), account()], "line 3, columns 5-24 (account): line 2 already defines 'A1'"),
        ([account(code="Z")], "line 2, column 25 (account type): 'Z' is not one of"),
        ([account("Müller")], "line 2, column 6: a tab or a character outside ASCII"),
        ([account(), " " + future()], "line 3, column 1: the line starts with a blank"),
        ([account(), future("-00000")], "line 3, columns 75-82 (net): '-00000  ' stops before its last column"),
        ([account(), future("")], "line 3, columns 75-82 (net): the line ends before it"),
        ([account(), future("     1.5")], "line 3, columns 75-82 (net): '     1.5' is not a number"),
        ([account(), future("       0      -1")], "line 3, columns 83-90 (gross): '      -1' is not a number without"),
        ([account(), future("       0       1       0       2")], "the spreadable quantities exceed the total"),
        ([account(), option("+1925000")], "line 3, columns 68-74 (strike): the strike of a record 3 has no decimal"),
        (saved([HEADER, account(code="O"), future("0000000000000007")])[:-1], "may be cut short"),
    ],
)
def test_a_faulty_file_is_refused(lines, message):
    with pytest.raises(InputError) as refusal:
        read(lines)
    assert message in str(refusal.value)


@pytest.mark.parametrize(("place", "what"), [(0, "performance bond account"), (15, "origin")])
def test_positions_that_are_kept_apart_do_not_share_an_account(place, what):
    def expanded(value):
        return line({1: "5ABCA1", 25: "CME", 36: "ES", 46: "FUT", 50: "202703", 93: "00000005", 177 + place: value})

    earlier = [account(), future(more={159 + place: "CUST"}), future(), account("A2")]
    assert len(positions(*earlier, expanded("CUST"), future(number="A2", more={159 + place: "HOUS"}))) == 3
    for later in (future(more={159 + place: "HOUS"}), expanded("HOUS")):
        with pytest.raises(InputError, match=f"line 6, .*'HOUS' differs from this account's {what} 'CUST' on line 3"):
            read([*earlier, later])


def test_a_sub_account_of_no_known_account_and_a_position_of_no_quantity_get_warnings():
    _, (blank, orphan) = read([account("OM", "O"), account(more={31: "0M"}), future(" ", more={149: "X"})])
    assert "line 4 and any like it: the position has no quantity" in blank
    assert "line 3 and any like it: no record 2 defines this sub-account's omnibus account" in orphan
