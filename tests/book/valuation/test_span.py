"""Valuations and margin calls under SPAN, each worked out by hand."""

from decimal import Decimal as D

import pytest
from msgspec import to_builtins
from msgspec.structs import replace

from marginstream.methods import Version
from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.methods.span import build
from marginstream.methods.span.files import ByAccountType
from marginstream.parameters import load_local
from tests.methods.span.markets import JUNE, dollars, future, option, span_file
from tests.support.books import Bench
from tests.support.changes import close, expiry, price, snapshot, trade, transfer
from tests.support.priced_market import entry

FIFTY = {"value_factor": D(50)}
# A lot of either future needs 6,000 for maintenance, and 6,600 of a speculator initially.
MAR = future("ES", 6000, price=2500, **FIFTY)
JUN = future("ES", 6000, JUNE, price=2000, **FIFTY)
# These options have no risk. The put is worth 2,000 a lot.
PUT = option("ES", "P", 2500, price=40, code="EW", **FIFTY)
MARGINED = option("ES", "C", 2500, price=40, code="EM", product={"futures_style": True}, **FIFTY)
# It is a March option on the June future, and so deep in the money that it moves with that point for point.
SERIAL = option("ES", "C", 1000, price=1000, code="EW", futures_period=JUNE, **FIFTY)
EURO = future("FX", 300, price=10, product={"currency": "EUR"}, **FIFTY)


def combination(listed, kind):
    listed.product, listed.contract = replace(listed.product, type=kind), listed.contract._replace(type=kind)
    return listed


SPREAD = combination(future("ES", 0, price=5, code="ESS", **FIFTY), "CMB")
ON_SPREAD = combination(option("ES", "C", 1, price=4, code="ESS", **FIFTY), "OOC")


def name(listed):
    return to_builtins(listed.contract.description())


@pytest.fixture(params=["running", "restarted"])
def span_book(request):
    def make(rules=None):
        commodity = dollars("ES", initial_ratios=ByAccountType(speculator=D("1.1")))
        listed = [MAR, JUN, PUT, MARGINED, SERIAL, EURO, SPREAD, ON_SPREAD]
        book = Bench(restarts=request.param == "restarted")
        book.use(Version("v", build([span_file(listed, [commodity], date="2025-01-06")], {}), rules=rules))
        return book

    return make


def opening(*held, cash=20_000, **fields):
    return snapshot(0, [entry(name(listed), *rest) for listed, *rest in held], cash=cash, **fields)


def test_a_future_is_valued_to_the_cent_against_initial_margin(span_book):
    book = span_book()
    book.send(opening((MAR, 2, "2510.25")), trade("T", name(MAR), -1, price="2490.5", fee="2.35"))
    valued = book.quote(price(name(MAR), "2480.75", 20))
    # 50 × (2 × −29.5 + 9.75)
    assert (valued.status, valued.currency, valued.pnl) == ("complete", "USD", D("-2462.5"))
    assert (valued.equity, valued.owed, valued.excess) == (D("17535.15"), 6600, D("10935.15"))


def test_an_option_is_paid_for_at_once_unless_it_is_futures_style(span_book):
    def sold(listed):
        book = span_book()
        book.send(opening(), trade("T", name(listed), -2, price=42))
        valued = book.quote(price(name(listed), 55, 20))
        return valued.premium, valued.option_change, valued.pnl, valued.owed, valued.excess

    # Either way the account has lost 2 × 50 × 13.
    assert sold(PUT) == (4200, -1500, 0, 4000, 18_700)
    assert sold(MARGINED) == (0, 0, -1300, 0, 18_700)


def test_a_futures_style_option_needs_an_entry_price(span_book):
    assert span_book().valuation(opening((PUT, -1))).status == "complete"
    assert span_book().valuation(opening((MARGINED, -1))).status == "incomplete"


def test_an_option_follows_the_future_of_its_underlying_month(span_book):
    book = span_book()
    book.send(opening((SERIAL, -1), cash=100_000))
    valued = book.quote(price(name(MAR), 2600, 20), price(name(JUN), 2030, 20))
    assert (valued.option_change, valued.modelled) == (-30 * 50, 1)


def test_a_combination_neither_leads_the_futures_nor_follows_them(span_book):
    book = span_book()
    book.send(opening((MAR, 1, 2500), (ON_SPREAD, 1)))
    valued = book.quote(price(name(SPREAD), 10, 20))
    assert (valued.pnl, valued.option_change) == (0, 5 * 50)
    valued = book.quote(price(name(MAR), 2600, 30))
    assert (valued.pnl, valued.option_change) == (100 * 50, 5 * 50)


def test_a_contract_in_another_currency_is_not_added_to_dollars(span_book):
    valued = span_book().valuation(opening((EURO, 1, 8)))
    assert (valued.status, valued.equity) == ("incomplete", 20_000)
    assert "EUR" in valued.reason


ON_RISK = HouseRules(rule=(Rule(D("1.5"), on="risk"),))


@pytest.mark.parametrize(
    ("cash", "fields", "rules", "expected"),
    [
        # The future has lost 500, and the short put adds 2,000: maintenance is 8,000, and initial 8,600.
        ("9000", {}, None, None),
        ("8500", {}, None, None),
        ("8499.99", {}, None, "600.01"),
        ("8499.99", {"account_type": "hedger"}, None, "0.01"),
        ("100", {"securities": 50_000}, None, "400"),
        # Maintenance is 9,000 + 2,000, and initial 9,900 + 2,000.
        ("11500", {}, ON_RISK, None),
        ("11499", {}, ON_RISK, "901"),
    ],
)
def test_a_call_comes_below_maintenance_and_restores_initial(span_book, cash, fields, rules, expected):
    book = span_book(rules)
    book.send(opening((MAR, 1, 2510), (PUT, -1), cash=cash, **fields))
    book.close(close(100, 2000))
    assert [(call.amount, call.status) for call in book.calls] == ([(D(expected), "complete")] if expected else [])


def test_a_deposit_that_only_restores_maintenance_does_not_meet_the_call(span_book):
    book = span_book()
    book.send(opening((MAR, 1, 2500), cash=5900))
    book.close(close(100, 2000))
    book.valuation(transfer("D1", 110, cash=100), transfer("D2", 120, cash=600))
    assert [(call.outstanding, call.state) for call in book.calls] == [(700, "open"), (600, "open"), (0, "met")]


def test_a_short_straddle_under_nses_real_file(public_data):
    version = load_local([public_data / "span" / "nsccl.20261109.i1.trim.spn"], warn=print, note=print)
    terms = {"product": "NIFTY", "type": "OOP", "period": "20261123", "strike": 25_000}
    call, put = terms | {"right": "C"}, terms | {"right": "P"}
    book = Bench()
    book.use(version._replace(priced_at={}))
    book.send(snapshot(0, [entry(call, -65), entry(put, -65)], cash=200_000))
    valued = book.quote(price(call, 300, 20), price(put, 400, 20))
    # The file's prices are 348.40 and 326.60, so the straddle has risen by 25.
    assert (valued.currency, valued.option_change, valued.owed) == ("INR", -65 * 25, D("154742.25"))
    valued = book.quote(price({"product": "NIFTY", "type": "FUT", "period": "20261123"}, 20_000, 30))
    # After a fall of 20% the call is worthless, and the put is worth its 5,000 in the money.
    assert valued.modelled == 2
    assert valued.option_change == pytest.approx(-65 * (5000 - 675), abs=65)


def test_long_options_lose_no_more_than_the_initial_margin_that_they_save(span_book):
    book = span_book()
    book.valuation(opening((PUT, 10), (MAR, 1, 2500), cash=7000))
    # The puts lose 10 × 50 × 30, and save 6,600.
    found = book.quote(price(name(PUT), 10, 1))
    assert (found.owed, found.excess, found.ignored_option_loss, found.standing) == (0, -8000, 8400, "ok")


def test_a_call_is_for_whole_cents(span_book):
    book = span_book()
    book.send(opening((MAR, 1, "2500.00002"), cash=5000))
    book.close(close(100, 2000))
    assert (book.calls[0].equity, book.calls[0].amount) == (D("4999.999"), D("1600.01"))


@pytest.mark.parametrize(("listed", "status"), [(MAR, "incomplete"), (MARGINED, "complete"), (SPREAD, "complete")])
def test_cents_for_dollars_are_doubted_only_in_a_future(span_book, listed, status):
    assert span_book().valuation(opening((listed, -1, 250_000))).status == status


def test_options_on_futures_are_settled_only_if_their_type_is_named(span_book):
    book, period = span_book(), MAR.contract.period
    book.send(opening((MAR, 2, 2500), (PUT, -1), (MARGINED, 3, 40)))
    book.expire(expiry(100, period, "2480.25", [{"product": code, "type": "FUT"} for code in ("ES", "EW", "EM")]))
    found = book.valuation()
    assert (found.pnl, found.premium, found.owed) == (-1975, 0, 2000)
    book.expire(expiry(100, period, "2480.25", [{"product": code, "type": "OOF"} for code in ("EW", "EM")]))
    found = book.valuation()
    assert (found.pnl, found.premium, found.owed, found.status) == (-1975 - 6000, D("-987.5"), 0, "complete")
