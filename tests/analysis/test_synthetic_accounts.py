"""SPAN's components, and the search for instruments, on what `synth` writes."""

import pytest
from msgspec.structs import replace

from marginstream.analysis import Held, Prepared, explain, find_instruments
from marginstream.messages import identifier_of
from marginstream.methods import Kind, Version
from marginstream.methods import span as span_method
from marginstream.portfolios import portfolio_of
from tests.analysis.test_worked_examples import account
from tests.methods.span import markets as span
from tests.reference.span import minor_unit


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_components_of_every_account_add_up(synthetic, seed):
    version, accounts = synthetic("span", seed)
    reached = set()
    for portfolio in map(portfolio_of, accounts):
        for account_type in ("member", "hedger", "speculator"):
            typed = replace(portfolio, terms=replace(portfolio.terms, account_type=account_type))
            for silo in explain(Prepared(version, typed)).silos:
                amounts = dict(silo.components[-1].amounts)
                assert sum(amounts.values()) == silo.requirement
                # Rounding is whatever is left, so it must be no more than rounding can make it.
                assert abs(amounts.pop("rounding")) <= (4 + 3 * len(silo.span)) * minor_unit(silo.currency)
                reached |= {code for code, amount in amounts.items() if amount}
    assert reached >= {"account_factors", "naked_scan_risk", "unused_option_value"}


def test_components_of_naked_lots_and_of_option_value_that_cancels_the_margin():
    march, call = span.future("AA", 300), span.option("AA", array=span.linear(90), delta="0.3", price=500)
    under = Version("v", span_method.build([span.span_file([march, call])], {}))
    (silo,) = explain(account({call.contract: 2}, under=under, more=[Held(march.contract, Kind.SHORT, 1)])).silos
    assert {code: amount for code, amount in silo.components[-1].amounts.items() if amount} == {
        "scan_risk": 180,
        "naked_scan_risk": 300,
        "net_option_value": -1000,
        "unused_option_value": 520,
    }


@pytest.mark.parametrize("method", ["var", "span"])
def test_every_instrument_is_found_by_its_name_and_can_be_traded_as_listed(synthetic, method):
    parameters = synthetic(method, 1)[0].parameters
    for row in range(0, parameters.instrument_count, 3):
        found = find_instruments(parameters, " ".join(parameters.contract(row)[:5]).lower(), 20)
        assert row in [parameters.find(identifier_of(each.instrument)) for each in found]
    assert [each.name.split()[1] for each in find_instruments(parameters, "", 3)] == ["FUT"] * 3


def test_a_search_takes_a_code_or_the_beginnings_of_terms(synthetic_var):
    def names(search):
        return [each.name for each in find_instruments(synthetic_var.parameters, search, 20)]

    assert names("１６００００００１") == ["NK225F FUT 202703"]
    assert names("nk225e 202701 c 480") == ["NK225E OOP 202701 C 48000"]
    assert names("225F") == []
