"""The SPAN kernel on random files and books: within a minor unit of the reference, however it is fed."""

from fractions import Fraction

from marginstream.messages import Contract
from marginstream.methods.batches import margin_from_scratch
from marginstream.methods.interface import Entry, Kind, Terms
from tests.properties.loading import load
from tests.properties.seeds import has_the_usual_seeds, naming, seeds
from tests.properties.slots import check_order_is_irrelevant, check_slots_equal_scratch
from tests.properties.span_markets import RandomSpanMarket
from tests.properties.span_u2 import u2_text
from tests.properties.span_xml import xml_text
from tests.reference.span import minor_unit, span_margin

BOOKS_PER_SEED = 10

RULES = {
    *("scanning tiers", "scanned by month", "outside the scanning tiers"),
    *("period spread", "period butterfly", "tier spread", "tier butterfly"),
    *("within one tier", "legs share a pool", "free spread"),
    *("delivery on spreads", "delivery on outrights", "basis risk"),
    *("delta spread", "super delta spread", "tier leg", "three legs or more", "flat credit", "leg rates"),
    *("barred spread", "no price risk", "price risk method 1", "price risk method 2", "price risk method 3"),
    *("scanning spread", "super scanning spread", "target not held", "a required leg is missing"),
    *("minimum on both sides", "minimum on the larger side", "minimum by tier", "type overridden"),
    *("futures style", "a long option with no price", "long value withheld"),
    *("commodity cap", "overall cap", "negative total", "converted", "converted by the reverse pair"),
    *("net part", "naked part", "intra part", "inter part", "incomplete"),
    *("no exchange rate", "a short option with no price", "a gross quantity below zero", "an amount beyond 15 digits"),
}


def loaded(market, writer, folder):
    path = folder / writer.__name__
    path.write_bytes(writer(market).encode())
    return load(path, span2=",".join(market.moved))


def portfolio(parameters, book):
    entries = []
    for each, holding in book.items():
        strike = str(each.strike) if each.right else ""
        row = parameters.find(Contract(each.product, each.type, each.option_period or each.period, each.right, strike))
        assert row >= 0, each
        entries += [Entry(row, Kind[name.upper()], lots) for name, lots in list(holding._asdict().items())[:7] if lots]
        if holding.account_type:
            entries.append(Entry(row, Kind[f"AS_{holding.account_type.upper()}"], 1))
    return 0, entries


def terms_of(currency, account_type, long_option_value):
    return Terms(account_type, long_option_value, currency)


def cases(seed):
    source = RandomSpanMarket(seed)
    if seed % 5 == 0:
        source.market.moved = {min(source.market.commodities)}
    return source, source.terms(), [source.book() for _ in range(BOOKS_PER_SEED)]


def check_close(margin, expected, currency):
    assert (margin.status == "failed") == (expected.span is None)
    if expected.span is None:
        assert margin.reason
        assert (margin.requirement, margin.span) == (None, None)
        return
    assert margin.status == ("incomplete" if "incomplete" in expected.reached else "complete")
    assert margin.currency == currency
    assert margin.requirement == max(0, margin.span.initial)
    assert abs(Fraction(margin.requirement) - expected.requirement) <= minor_unit(currency)
    for name, amount in expected.span._asdict().items():
        assert abs(Fraction(getattr(margin.span, name)) - amount) <= minor_unit(currency), name


def test_the_kernel_equals_the_reference_from_either_format(tmp_path):
    reached = set()
    for seed in seeds():
        with naming(seed):
            source, terms, books = cases(seed)
            by_format = []
            for writer in (u2_text, xml_text) if source.portable else (u2_text,):
                parameters = loaded(source.market, writer, tmp_path)
                portfolios = [portfolio(parameters, book) for book in books]
                by_format.append(margin_from_scratch(parameters, portfolios, terms_of(*terms)))
            for book, *margins in zip(books, *by_format, strict=True):
                expected = span_margin(source.market, book, *terms)
                reached |= expected.reached
                for margin in margins:
                    check_close(margin, expected, terms[0])
                assert (margins[0].requirement, margins[0].span) == (margins[-1].requirement, margins[-1].span)
    if has_the_usual_seeds():
        assert reached == RULES


def test_slots_and_order_change_nothing(tmp_path):
    transitions = set()
    for seed in seeds(80):
        with naming(seed):
            source, terms, books = cases(seed)
            parameters = loaded(source.market, u2_text, tmp_path)
            portfolios = [portfolio(parameters, book) for book in books]
            check_order_is_irrelevant(source.random, parameters, portfolios, terms_of(*terms))
            transitions |= check_slots_equal_scratch(source.random, parameters, portfolios, terms_of(*terms))
    if has_the_usual_seeds():
        assert {("failed", "complete"), ("complete", "failed")} <= transitions
