import json
from datetime import date
from decimal import Decimal as D
from fractions import Fraction

import pytest

from marginstream.admin.expiries import Choice, chosen_months
from marginstream.book.expiries import check_expiry
from marginstream.formats.span import parameters
from marginstream.formats.span.u2 import records
from marginstream.formats.span.u2.reader import LAYOUTS
from marginstream.messages import Contract, Refusal, decode_control
from marginstream.methods.span.files import Conversion, Delivery, InterLeg, IntraLeg, IntraSpread, PriceRisk, Tier
from marginstream.parameters import load_local
from tests.formats.span import typed
from tests.formats.span.margins import load, margin
from tests.formats.span.typed import line
from tests.support.changes import expiry
from tests.support.in_process import command

NSE_PORTFOLIOS = [
    ([(-65, "OOP", "20261123", "C"), (-65, "OOP", "20261123", "P")], "110867.25", "0", "-43875", "154742.25"),
    ([(65, "FUT", "20261123", ""), (-65, "FUT", "20261229", "")], "1056.90", "28795", "0", "29851.90"),
    ([(-65, "OOP", "20261117", "C"), (130, "OOP", "20261123", "C")], "27360.45", "14679.691", "26325", "15715.15"),
]


@pytest.fixture(scope="module")
def nse(public_data):
    return public_data / "span" / "nsccl.20261109.i1.trim.spn"


@pytest.fixture(scope="module")
def cme(public_data):
    """The lines of 20 June 2025 by record type."""
    lines = (public_data / "span" / "cme-20250620-one-of-each-record.txt").read_text().splitlines()
    assert len(lines) == 19
    return {text[:2].strip(): text for text in lines}


@pytest.fixture(scope="module")
def e_mini(public_data):
    return (public_data / "span" / "cme-20190102-es-records.txt").read_text().splitlines()


def test_nse_file_is_told_and_read(nse):
    head = nse.read_bytes()[:65536]
    assert (parameters.sniff(head), parameters.business_date("span-xml", head)) == ("span-xml", "2026-11-09")
    [house] = typed.read(nse.read_bytes()).complexes
    assert (house.code, len(house.contracts.series)) == ("NSCCL", 66)
    assert [(each.code, each.unsupported, len(each.scan_tiers)) for each in house.commodities] == [
        ("BANKNIFTY", "", 1),
        ("NIFTY", "", 2),
    ]
    assert [spread.rate for each in house.commodities for spread in each.intra_spreads] == [1044, 443, 443, 443]


@pytest.mark.parametrize(("positions", "scan", "intra", "value", "total"), NSE_PORTFOLIOS)
def test_nse_figures(nse, positions, scan, intra, value, total):
    held = [(lots, "NIFTY", kind, period, right, right and "25000") for lots, kind, period, right in positions]
    result = margin(load(nse), *held)
    assert (result.requirement, result.span.scan_risk, result.span.net_option_value) == (D(total), D(scan), D(value))
    assert abs(result.span.intra_charge - D(intra)) < D("0.01")


def test_nse_figures_through_calc(nse, tmp_path):
    lines = [line({1: "1", 4: "20261109", 29: "E"})]
    for number, (positions, *_) in enumerate(NSE_PORTFOLIOS):
        lines.append(line({1: "2ABC", 5: f"N{number}", 25: "S"}))
        for lots, kind, period, right in positions:
            terms = {49: right, 59: period, 68: "2500000"} if right else {}
            lines.append(
                line(
                    {
                        1: "3ABC",
                        5: f"N{number}",
                        25: "NSE",
                        36: "NIFTY",
                        46: kind,
                        50: period,
                        75: f"{lots:08}",
                        **terms,
                    }
                )
            )
    (tmp_path / "book.pos").write_bytes(typed.saved(lines))
    results = command("calc", tmp_path / "book.pos", "-p", nse, "--format", "jsonl").out.splitlines()
    assert [json.loads(result, parse_float=D)["requirement"] for result in results] == [
        D(each[-1]) for each in NSE_PORTFOLIOS
    ]


def test_e_mini_scans_to_its_range(e_mini, tmp_path):
    lines = [e_mini[0], typed.commodity("SP", [("ES", "FUT")], exchange="CME"), *typed.no_charges("SP"), *e_mini[1:]]
    [house] = typed.read(lines).complexes
    [series] = house.series
    assert (series.scan_range, series.delta_scale, series.value_factor) == (6000, D("0.2"), 50)
    assert D(int(house.contracts.prices[0])).scaleb(series.price_exponent) == D("2511.00")
    assert house.contracts.arrays.tolist() == [typed.linear(6000)]
    (tmp_path / "cme.pa2").write_bytes(typed.saved(lines))
    assert margin(load(tmp_path / "cme.pa2"), (1, "ES", "FUT", "201903")).requirement == 6000


def test_nse_contracts_are_listed_by_the_unit_and_in_rupees(nse):
    listed = load(nse)
    assert listed.underlyings == {"NSCCL BANKNIFTY": ["BANKNIFTY"], "NSCCL NIFTY": ["NIFTY"]}
    future, put = Contract("NIFTY", "FUT", "20261229"), Contract("NIFTY", "OOP", "20261123", "P", "25000")
    assert [listed.listing(listed.find(each))[1:] for each in (future, put)] == [
        ("NSCCL NIFTY", Fraction("25161.9"), 1, "INR", False),
        ("NSCCL NIFTY", Fraction("326.6"), 1, "INR", True),
    ]


@pytest.mark.parametrize(
    ("product", "exchange", "digits", "price", "lot_value"),
    [
        ("ES", "CME", "0251100", "2511", "125550"),
        ("21", "CBT", "0122165", "122.515625", "122515.625"),  # 122 and 16.5 thirty-seconds
        ("C", "CBT", "0003757", "3.7575", "18787.5"),  # 375¾ cents, which the file holds as dollars
    ],
)
def test_a_lot_is_worth_its_price_times_cmes_factor(e_mini, tmp_path, product, exchange, digits, price, lot_value):
    future = typed.array(typed.name(product, "201903", exchange=exchange), typed.linear(900), price=f"{digits}+")
    lines = [e_mini[0], typed.commodity("X", [(product, "FUT")], exchange=exchange), *typed.no_charges("X")]
    pricing = [text for text in e_mini[1:4] if text[5:15].strip() == product]
    (tmp_path / "cme.pa2").write_bytes(typed.saved([*lines, *pricing, *future]))
    listing = load(tmp_path / "cme.pa2").listing(0)
    assert (listing.price, listing.price * listing.size) == (Fraction(price), Fraction(lot_value))
    assert (listing.currency, listing.is_premium_style) == ("USD", False)


def test_real_alignment_codes(e_mini):
    found = [records.Pricing(text, "cme", 1) for text in e_mini[1:4]]
    assert [(each.price_locator, each.price_alignment, each.value_factor) for each in found] == [
        (2, "", 50),
        (3, "C", 1000),
        (3, "0", 5000),
    ]


def test_real_header_and_names(cme):
    header, exchange, products, group = (LAYOUTS[f"{kind} "](cme[kind], "cme", 1) for kind in "0125")
    assert (header.complex, header.business_date, header.business_time, header.format) == (
        "CME",
        "2025-06-20",
        "",
        "U2",
    )
    assert (exchange.acronym, exchange.code) == ("CBT", "01")
    assert (products.commodity, products.risk_exponent, products.currency) == ("26", 0, "USD")
    listed = [f"{each.product} {each.type}" for each in products.each(records.Products.product)]
    assert listed == ["26 FUT", "26 OOF", "59 OOF", "WT1 OOF", "VT1 OOF", "GT1 OOF"]
    assert [group.at(place).commodity for place in (0, 4, 9)] == ["06", "3CC", "BCF"]


def test_real_rules_in_a_file_made_around_them(cme):
    """The lines belong to different commodities, so typed ones supply what they refer to."""
    tiers = line({1: "3 06", 9: "10", 11: "14202601202601", 25: "15202603202603", 39: "16202605202605"})
    second_half = typed.array(typed.name("06", "202507", exchange="CBT"), typed.linear(1700))[1]
    first_half = typed.array(typed.name("06", "202507", ("OOF", "C", "202507", 145), "CBT"), [0] * 16)[0]
    products = [("06", "FUT"), ("06", "OOF"), ("ZSC", "OOC")]
    lines = [
        *(cme[kind] for kind in "0T12"),
        typed.commodity("06", products, exchange="CBT"),
        *(typed.commodity(code, [], exchange="CBT") for code in ("07", "17", "YM")),
        *(typed.commodity(code, [], exchange="NYM") for code in ("NY-HH", "NY-HP", "NY-NG")),
        line({1: "3 17", 9: "10"}),
        typed.pricing("ZSC", "OOC", exchange="CBT"),
        *(cme["3"], tiers),
        *(cme[kind] for kind in "C4BP56SVXYZE"),
        *(cme["81"], second_half, first_half, cme["82"]),
        *typed.array(typed.name("ZSC", "202507", ("OOC", "C", "202507", 5), "CBT"), [0] * 16),
    ]
    [house] = typed.read(lines).complexes
    by_code = {each.code: each for each in house.commodities}
    assert house.conversions == (Conversion("CLP", "USD", D("0.001063")),)
    assert not house.cap_option_value

    assert by_code["06"].intra_tiers[:4:3] == (Tier(1, "202507", "202507"), Tier(4, "202510", "202511"))
    assert by_code["06"].initial_ratios == (1, 1, D("1.1"))
    assert by_code["06"].intra_spreads == (
        IntraSpread(100, (IntraLeg("A", 1, 14), IntraLeg("B", 2, 15), IntraLeg("A", 1, 16))),
    )
    wings = (IntraLeg("A", 1, period="202509"), IntraLeg("B", 2, period="202512"), IntraLeg("A", 1, period="202603"))
    assert by_code["17"].intra_spreads == (IntraSpread(250, wings),)
    assert by_code["07"].inter_tiers == (Tier(1, "202507", "202507"), Tier(2, "202508", "202812"))
    assert (by_code["07"].scan_tiers, by_code["07"].price_risk) == ((), PriceRisk.CAPPED_AT_RANGE)
    dow = by_code["YM"]
    assert (dow.deliveries, dow.short_option_rate, dow.short_option_greater_side) == (
        (Delivery("202506", 1, 0),),
        170,
        True,
    )

    [spread] = house.inter_spreads
    assert (spread.rate, spread.is_super, spread.legs_min, spread.unsupported) == (D("0.98"), True, 1, "")
    assert (*spread.legs, spread.target) == tuple(
        InterLeg(code, required=False) for code in ("NY-HH", "NY-HP", "NY-NG")
    )

    _, option, combination = house.series
    assert house.contracts.arrays[0, :9].tolist() == [0, 0, -567, -567, 567, 567, -1133, -1133, 1133]
    assert (house.contracts.strikes[1], house.contracts.prices[1], house.contracts.deltas[1]) == (
        145 * 10**9,
        139100,
        0,
    )
    assert (option.price_exponent, option.value_factor) == (-3, 100)
    assert (combination.scan_range, combination.delta_scale, combination.value_factor) == (600, 1, 5000)


def test_expiry_dates_and_settlement_are_read(nse, e_mini):
    found = load_local([nse], warn=print, note=print).parameters
    (row,) = (row for row in found.periods_of("NIFTY")["20261123"] if found.contract(row).type == "FUT")
    assert found.maturity(found.contract(row)) == (date(2026, 11, 23), True)
    assert records.SeriesTerms(e_mini[4], "", 0).expires == "20190315"


def test_a_weekly_expiry_takes_only_its_options_and_is_checked_against_the_nearest_future(nse):
    def check(time, price):
        message = expiry(f"{time}T15:30:00+05:30", "20261117", price, [{"product": "NIFTY", "type": "OOP"}])
        check_expiry(decode_control(json.dumps(message).encode()), found)

    found = load_local([nse], warn=print, note=print).parameters
    assert [one.name for one in chosen_months(found, Choice("20261117", (), "NIFTY", None), print)] == ["NIFTY:OOP"]
    check("2026-11-17", 25_000)
    with pytest.raises(Refusal, match="NIFTY FUT 20261123 NSE was at 25,029"):
        check("2026-11-17", 2_500_000)
    with pytest.raises(Refusal, match="expires on 2026-11-17"):
        check("2026-11-16", 25_000)
