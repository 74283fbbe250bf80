import random
from decimal import Decimal as D

import pytest

from marginstream.errors import InputError
from marginstream.formats.span import parameters
from marginstream.formats.span.u2 import arrays
from marginstream.methods.span import build
from marginstream.methods.span.files import NO_PRICE, Conversion, Delivery, InterLeg, IntraLeg, IntraSpread, Tier
from tests.formats.span.margins import margin
from tests.formats.span.typed import (
    array,
    commodity,
    contents,
    header,
    line,
    linear,
    name,
    no_charges,
    pricing,
    read,
    saved,
    wide_array,
)

FUTURE = name("NKF", "202703")
PUT = name("NKE", "202703", ("OOP", "P", "202703", 1925000))
LOSSES = [-1609, 1666, -572, 2126, -2886, 464, 242, 2232, -4412, 3882, -7204, -5722, 1932, 4107, -6573, 1246]
LEGS = {17: "OSE NK", 27: "0010000A", 35: "OSE TPX", 45: "0012500B"}
PARTS = {
    "0": [header()],
    "T": [line({1: "T USD$JPYY", 11: " 150250000"})],
    "1": [line({1: "1 OSE", 8: "OS"})],
    "2": [commodity("NK", [("NKF", "FUT"), ("NKE", "OOP")], exponent=2, currency="JPY")],
    "S": [],
    "3": [line({1: "3 NK", 9: "10", 11: "01202703203703", 69: "100011001350"})],
    "C": [line({1: "C NK", 9: "100102", 15: "0000600", 22: "010101A", 29: "020101B"})],
    "4": [line({1: "4 NK", 9: "01", 63: "0000776", 70: "100   1202"})],
    "B": [line({1: "B OSENKF", 16: "FUT202703", 45: " 00901  ", 53: " 8100", 86: " 10000"})],
    "P": [pricing("NKE", "OOP", "000002", 1000, more={66: "JPYYSTD"})],
    "other": [commodity("TPX", [("TPXF", "FUT")], currency="JPY"), *no_charges("TPX")],
    "5": [line({1: "5 IDX", 13: "NK", 19: "TPX"})],
    "6": [line({1: "6 IDX0001", 10: "0908400", **LEGS})],
    "future": array(FUTURE, linear(8100)),
    "put": array(PUT, LOSSES, -5862, "0000415+"),
    "last": array(name("TPXF", "202703"), linear(60000)),
}


def osaka(changes=None):
    return [text for part in (PARTS | (changes or {})).values() for text in part]


def house(changes=None):
    return read(osaka(changes)).complexes[0]


def spread(more, legs=LEGS):
    return {"6": [line({1: "6 IDX0001", 10: "0908400", **legs, **more})]}


def test_osaka_records():
    file = read(osaka())
    [found] = file.complexes
    nikkei = found.commodities[0]
    assert (file.business_date, found.code) == ("2027-02-15", "OSE")
    assert found.conversions == (Conversion("USD", "JPY", D("150.25")),)
    assert nikkei.intra_spreads == (IntraSpread(60_000, (IntraLeg("A", 1, 1), IntraLeg("B", 1, 1))),)
    assert (nikkei.short_option_rate, nikkei.short_option_greater_side) == (77_600, False)
    assert (nikkei.initial_ratios, nikkei.maintenance_factors) == ((1, D("1.1"), D("1.35")), (1, 1, D("1.2")))
    [credit] = found.inter_spreads
    assert (credit.rate, credit.legs) == (D("0.9084"), (InterLeg("NK"), InterLeg("TPX", "B", D("1.25"))))
    future, put, _ = found.series
    assert (future.scan_range, future.array_exponent, put.value_factor, put.scan_range) == (810_000, 2, 1000, None)
    contracts = found.contracts
    assert contracts.arrays[1].tolist() == LOSSES
    assert (contracts.strikes[1], contracts.deltas[1], contracts.prices[1]) == (19_250 * 10**9, -5862, 415)


def test_the_head_tells_the_kind_and_date():
    assert parameters.sniff(saved(osaka())) == "span-u2"
    assert parameters.business_date("span-u2", saved(osaka())) == "2027-02-15"
    for other in (b"", b"0,DATE,20270215,S\n", b"<html><body>Not found</body></html>", b"1  20270215S"):
        assert parameters.sniff(other) is None


@pytest.mark.parametrize("batch_rows", [1, arrays.BATCH_ROWS])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: b"\xef\xbb\xbf" + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: ("\n" + text.replace("\n", "\n\n   \n")).encode(),
        lambda text: text.replace("\n", " " * 90 + "\n").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("00572-", "  572-").replace("01666+", " 1666 ").encode(),
        lambda text: text.replace("OOP" + " " * 6, "OOP日経２").encode("cp932"),
    ],
)
def test_however_it_is_saved(save, batch_rows, monkeypatch):
    expected = contents(read(osaka()))
    monkeypatch.setattr(arrays, "BATCH_ROWS", batch_rows)
    assert contents(read(save(saved(osaka()).decode()))) == expected


def test_continuation_records_and_day_codes():
    tiers = {11 + 14 * place: f"0{place + 1}20270{place + 1}20270{place + 1}" for place in range(4)}
    eight = {22 + 7 * place: f"0{place + 1}0{place % 5 + 1}01{'AB'[place % 2]}" for place in range(8)}
    four = {21 + 14 * place: f"270{place + 1}   010000{'AB'[place % 2]}" for place in range(4)}
    nikkei = house(
        {
            "2": [
                commodity("NK", [product], exponent=2, currency="JPY") for product in [("NKF", "FUT"), ("NKE", "OOP")]
            ],
            "3": [line({1: "3 NK", 9: "10", **tiers}), line({1: "3 NK", 9: "10", 11: "05202705202706", 81: "W215"})],
            "C": [
                line({1: "C NK", 9: "100209", 15: "0000007", **eight}),
                line({1: "C NK", 9: "100209", 15: "0000007", 22: "090503A"}),
                *PARTS["C"],
                line({1: "E NK", 9: "00009", 14: "0000005", **four}),
                line({1: "E NK", 9: "00009", 14: "0000005", 21: "2705W2 025000B"}),
            ],
            "4": [
                line({1: "4 NK", 9: "1003", 13: "0120270300000010000002", 35: "0220270400000030000004", 59: "09"}),
                line({1: "4 NK", 9: "1003", 13: "0320270500000050000006"}),
            ],
        }
    ).commodities[0]
    assert nikkei.intra_tiers[4] == Tier(5, "202705W2", "20270615")
    assert [(each.rate, len(each.legs)) for each in nikkei.intra_spreads] == [(500, 5), (60_000, 2), (700, 9)]
    assert nikkei.intra_spreads[0].legs[4] == IntraLeg("B", D("2.5"), period="202705W2")
    assert nikkei.deliveries == (
        Delivery("202703", 100, 200),
        Delivery("20270409", 300, 400),
        Delivery("202705", 500, 600),
    )


@pytest.mark.parametrize(
    ("method", "kinds"),
    [
        ("01", ""),
        ("10", "scan"),
        ("20", "inter"),
        ("21", "scan inter"),
        ("22", "scan"),
        ("23", "inter"),
        ("30", "short_option"),
    ],
)
def test_tiering_methods(method, kinds):
    record = line({1: "S NK", 9: method, 11: "01", 13: "01202703202706", 83: "3", 86: "15", 104: "0000012"})
    nikkei = house({"S": [record]}).commodities[0]
    for kind in ("scan", "inter", "short_option"):
        assert getattr(nikkei, f"{kind}_tiers") == ((Tier(1, "202703", "20270615", 1200),) if kind in kinds else ())
    assert (nikkei.price_risk, nikkei.tiers_by_month) == (3, False)


def test_tiers_by_month_and_basis_risk():
    found = house({"S": [line({1: "S NK", 9: "02"})], "4": [line({1: "4 NK", 9: "11", 11: "NKF", 21: "0000030"})]})
    assert (found.commodities[0].tiers_by_month, found.commodities[0].basis_rate) == (True, 3000)
    assert [product.spot for product in found.products] == [True, False, False]


def test_intercommodity_extensions():
    [flat] = house(spread({101: "F", 110: "S", 151: "N"})).inter_spreads
    assert (flat.rate, flat.flat, flat.is_super, flat.members_only) == (9084, True, True, True)
    tiers = {"S": [line({1: "S NK", 9: "20", 13: "02202703202706"})]}
    [by_leg] = house(tiers | spread({89: "20", 102: "0200", 122: "Y05000000250000"})).inter_spreads
    assert [(leg.tier, leg.rate) for leg in by_leg.legs] == [(2, D("0.5")), (0, D("0.25"))]
    [away] = house(spread({}, LEGS | {35: "TFX TPX"})).inter_spreads
    assert away.legs[1].commodity == "TFX:TPX"


def test_wide_arrays_and_cme_extensions():
    weekly = name("NKE", "202703", ("OOP", "P", "202703W2", 1925000))
    found = house(
        {
            "2": [commodity("NK", [("NKF", "FUT", "3+"), ("NKE", "OOP")], exponent=2, currency="JPY")],
            "future": wide_array(FUTURE, linear(12_345_678), price="0000037-"),
            "put": [
                *array(PUT, LOSSES, price="9999999+"),
                *array(PUT, LOSSES, first={109: "00000123456789Y"}, second={119: "-"}),
                *array(weekly, LOSSES, price="0000005-", second={138: "00000025000000", 152: "02+"}),
            ],
            "P": [pricing("NKE", "OOP", "-02002", 10, more={73: "-01", 117: "FUT"})],
        }
    )
    contracts, series = found.contracts, [found.series[place] for place in found.contracts.series]
    assert (contracts.arrays[0, 12], series[0].array_exponent) == (12_345_678, -1)
    assert contracts.prices[1:4].tolist() == [NO_PRICE, 123_456_789, -5]
    assert (contracts.strikes[1:3] // 10**9).tolist() == [19_250, -19_250]
    assert [(each.period, each.price_exponent, each.value_factor) for each in series[2:4]] == [
        ("202703", 2, 1),
        ("202703W2", 2, 250),
    ]
    assert found.products[series[1].product].futures_style


@pytest.mark.parametrize(
    ("code", "digits", "expected"),
    [
        (" ", 123525, "123.525"),
        ("C", 122060, "122.1875"),
        ("C", 106015, "106.046875"),
        ("K", 3540, "3.84375"),
        ("0", 3757, "3.7575"),
    ],
)
def test_alignment_codes(code, digits, expected):
    put = array(name("NKE", "202703", ("OOP", "P", "202703", digits)), LOSSES, price=f"{digits:07}+")
    found = house({"P": [pricing("NKE", "OOP", f"003003{code}{code}")], "put": put})
    assert D(int(found.contracts.prices[1])).scaleb(found.series[1].price_exponent) == D(expected)
    assert found.contracts.strikes[1] == D(expected) * 10**9


def test_a_product_moves_to_another_exchange():
    other = [commodity("NK", [], exchange="SGX", currency="JPY"), *no_charges("NK")]
    found = house({"5": [*other, line({1: "R OSETPXF", 16: "TPX", 22: "SGXTPXF", 35: "NK"})]})
    assert [(each.commodity, each.unsupported) for each in found.products] == [("NK", ""), ("NK", ""), ("SGX:NK", "")]


def test_each_header_starts_a_complex():
    file = read(osaka() + osaka({"0": [header("TOCOM")], "put": []}))
    assert [(each.code, len(each.contracts.series)) for each in file.complexes] == [("OSE", 3), ("TOCOM", 2)]


def test_an_unknown_record_type_is_skipped_with_one_warning():
    warnings = []
    assert contents(read(osaka({"5": ["Q one", "Q two"]}), warnings.append)) == contents(read(osaka()))
    assert warnings == ["risk, line 13: skipped the records of the unknown type 'Q'"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"3": [line({1: "3 NK", 9: "03"})]}, "intracommodity charge method 03"),
        ({"4": [line({1: "4 NK", 9: "12"})]}, "delivery charge method 12"),
        ({"4": [line({1: "4 NK", 9: "01", 79: "7"})]}, "short option minimum method 7"),
        ({"4": []}, "without a record 4"),
        ({"S": [line({1: "S NK", 9: "40"})]}, "tiering method 40"),
        ({"S": [line({1: "S NK", 9: "01", 83: "4"})]}, "price risk method 4"),
        (spread({89: "02"}), "intercommodity spread method 02"),
        (spread({89: "77"}) | {"0": [header("CME")]}, "intercommodity spread method 77"),
        (spread({89: "20", 102: "0300"}), "tier 3 of NK"),
    ],
)
def test_what_is_not_implemented_fails_only_the_accounts_it_touches(changes, reason):
    parameters = build([read(osaka(changes))], {})
    touched = margin(parameters, (1, "NKF", "FUT", "202703"), (-1, "TPXF", "FUT", "202703"))
    assert (touched.status, touched.requirement) == ("failed", None)
    assert reason in touched.reason
    assert margin(parameters, (1, "TPXF", "FUT", "202703")).requirement == 60_000


def test_osaka_reads_an_unknown_spread_method_as_01():
    assert house(spread({89: "77"})).inter_spreads == house().inter_spreads


def replaced(part, old, new):
    assert any(old in text for text in PARTS[part])
    return {part: [text.replace(old, new) for text in PARTS[part]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (replaced("0", "U2", "UP"), "line 1, columns 36-37 (format): only U2 is read"),
        (replaced("0", "0215S", "0231S"), "line 1, columns 9-16 (business date): '20270231' is not a date"),
        (replaced("C", "0000600", "00006O0"), "line 6, columns 15-21 (rate): '00006O0' is not a number"),
        (replaced("C", "0000600", "600    "), "line 6, columns 15-21 (rate): '600    ' stops before its last column"),
        (replaced("C", "020101B", "020701B"), "line 6, columns 31-32 (tier): no record 3 of NK defines tier 7"),
        (replaced("C", "020101B", "020100B"), "line 6, columns 33-34 (ratio): a leg's ratio must be above 0"),
        (replaced("C", "100102", "100103"), "line 6, columns 13-14 (leg count): it says 3, but 2 follow"),
        (replaced("C", "C NK", "C XX"), "line 6, columns 3-8 (commodity): no record 2 of 'XX' comes before it"),
        (replaced("3", "203703", "202612"), "line 5, columns 11-12 (tier): tier 1 ends at 202612"),
        (replaced("6", "0908400", "1008400"), "line 14, columns 10-16 (rate): the spread has a rate of over 100 %"),
        (replaced("6", "500B", "500A"), "line 14, column 34 (side): the spread needs a leg on each side"),
        (replaced("put", "02126+", "02x26+"), "line 17, columns 73-77 (loss): '02x26' is not a number"),
        (replaced("put", "02126+", "     +"), "line 17, columns 73-77 (loss): it is blank"),
        (replaced("put", "02126+", "02126*"), "line 17, column 78 (loss sign): '*' is not one of +, -"),
        (replaced("put", "OOPP", "OOP "), "line 17, right: an option needs C or P"),
        (replaced("put", "NKE", "NKX"), "line 17, product: no record 2 lists OSE NKX OOP"),
        (replaced("P", "000002  ", "000002Z "), "line 9, price alignment: the alignment code 'Z' is not known"),
        (replaced("P", "000002  ", "003002C "), "line 17, price: the array's price cannot be read under alignment"),
        ({"C": [" " + PARTS["C"][0]]}, "line 6, column 1: the line starts with a blank"),
        (replaced("2", "NKF ", "NKFé"), "line 4, column 26: a tab or a character outside ASCII"),
        ({"P": []}, "line 16, product: no record P"),
        ({"P": [*PARTS["P"], pricing("NKE", "OOP")]}, "line 10, columns 6-15 (product): line 9 describes it otherwise"),
        ({"T": [*PARTS["T"], "T USD$JPYY0001000000"]}, "line 3, columns 11-20 (multiplier): USD to JPY already has"),
        ({"put": PARTS["put"][:1]}, "line 17, record type: half of a risk array is missing"),
        ({"put": PARTS["put"][1:]}, "line 17, record type: half of a risk array is missing"),
        ({"last": PARTS["last"][:1]}, "line 19, record type: half of a risk array is missing"),
        ({"last": [PARTS["last"][0], PARTS["last"][1][:88]]}, "line 20, columns 85-89 (loss): '5940 ' stops before"),
        ({"future": [], "put": [], "last": []}, "risk: the file has no risk array"),
        ({"5": ["5 " + "x" * 70_000]}, "line 13: the line is longer than the limit of 65,536 bytes"),
    ],
)
def test_a_faulty_file_is_refused(changes, message):
    with pytest.raises(InputError) as refusal:
        read(osaka(changes))
    assert message in str(refusal.value)


def test_a_cut_within_any_line_is_refused():
    whole = saved(osaka())
    for end in range(20, len(whole), 7):
        if not whole[:end].rstrip(b" ").endswith(b"\n"):
            with pytest.raises(InputError, match="cut short"):
                read(whole[:end])


def test_damage_never_gives_a_traceback():
    whole, chance, refused = saved(osaka()), random.Random(1), 0
    for _ in range(400):
        damaged = bytearray(whole)
        damaged[chance.randrange(16, len(whole))] = chance.choice(b"09- AZ\n\xb2\0")
        try:
            read(bytes(damaged), print)
        except InputError:
            refused += 1
    assert 100 < refused < 400
