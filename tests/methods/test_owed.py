"""Each figure is worked out by hand, and must be what the book, a close and a what-if all arrive at."""

import io
from decimal import Decimal as D

import pytest
from msgspec import to_builtins

from marginstream.analysis import Held, Order, Portfolio, Prepared, what_if
from marginstream.formats import house_rules
from marginstream.messages import AccountId
from marginstream.methods import DEFAULT_TERMS, Entry, Kind, Version
from marginstream.methods import span as span_method
from marginstream.methods import var as var_method
from marginstream.methods.owed import owed_from_scratch
from marginstream.methods.span.files import ByAccountType
from tests.methods.span import markets as span
from tests.methods.var import sets as var
from tests.support.books import Bench
from tests.support.changes import snapshot
from tests.support.priced_market import CONTRACTS, load_priced_market

ACCOUNT = AccountId("JSCC", "F", "A")
RISK, WHOLE = 'multiplier = 1.2\non = "risk"', "multiplier = 1.2"


def rules_of(rules):
    text = "".join(f"[[house_rules.rule]]\n{rule}\n" for rule in rules)
    return house_rules.read("house-rules", io.BytesIO(text.encode()), "rules.toml", pytest.fail).rules


def owed(parameters, rules, positions):
    """Returns the house's requirement and maintenance. Each position is an instrument, a Kind and a quantity."""
    version = Version("v", parameters, rules=rules_of(rules))
    entries = [Entry(parameters.find(instrument), kind, lots) for instrument, kind, lots in positions]
    (result,) = owed_from_scratch(version, [(ACCOUNT, parameters.silo_of(entries[0].row), entries)], DEFAULT_TERMS)

    names = [one if isinstance(one, str) else one.description() for one, _, _ in positions]
    wire = [
        {"instrument": to_builtins(name), kind.name.lower(): lots}
        for name, (_, kind, lots) in zip(names, positions, strict=True)
    ]
    book = Bench()
    book.use(version)
    book.send(snapshot(0, wire))
    assert [each.house_requirement for each in book.last.values()] == [result.amount]

    (*before, (_, kind, lots)) = positions
    order = Order(names[-1], lots, None if kind == Kind.NET else kind.name.lower())
    (silo,) = what_if(Prepared(version, Portfolio(ACCOUNT, [Held(*one) for one in before])), [order]).after.silos
    assert silo.house_requirement == result.amount
    return result.amount, result.maintenance


def net(**lots):
    return [(code, Kind.NET, quantity) for code, quantity in lots.items()]


@pytest.fixture(scope="module")
def nikkei(tmp_path_factory):
    """A lot of MAR has a risk of 1,000,000 and of MINI 100,000. A PUT has none, and is worth 400,000."""
    contracts = CONTRACTS | {"PUT": CONTRACTS["PUT"]._replace(price=400)}
    return load_priced_market(tmp_path_factory.mktemp("set"), contracts=contracts, date="20260601").parameters


@pytest.mark.parametrize(
    ("rule", "puts", "expected"),
    [
        # The first two are the way of Phillip and Monex.
        (RISK, 1, 800_000),
        (RISK, -1, 1_600_000),
        (WHOLE, 1, 720_000),
        (WHOLE, -1, 1_680_000),
        (RISK, 3, 0),
        ('multiplier = 1.3\non = "risk"', 3, 100_000),  # though the clearing house asks for nothing
    ],
)
def test_a_multiplier_is_on_risk_or_on_the_requirement(nikkei, rule, puts, expected):
    assert owed(nikkei, [rule], net(MAR=1, PUT=puts)) == (expected, expected)


def test_an_add_on_is_not_risk():
    files = var.vpf(), var.bpf(var.hs("BIG", [-10, 10])), var.apf({"BIG": {"G": 1}}, {"G": (100, 0, 0)}, {"G": 5})
    # The margin is 400 × 10, and the add-on 400 × 5 × (√4 − 1).
    assert owed(var_method.build(files, {}), [RISK], net(BIG=400))[0] == 4800 + 2000
    assert owed(var_method.build(files, {}), [WHOLE], net(BIG=400))[0] == 4800 + 2400


MINIS = 'product = "NK225M*"\nmultiplier = 1.5'
CHARGE = "short_option_charge = 50_000"


@pytest.mark.parametrize(
    ("rules", "positions", "expected"),
    [
        ([MINIS, WHOLE], net(MINI=2), 300_000),
        ([MINIS, WHOLE], net(MAR=1), 1_200_000),
        ([MINIS], net(MAR=1, MINI=2), 1_000_000 + 300_000),
        ([MINIS, WHOLE], net(MAR=1, MINI=2), 1_200_000 + 300_000),
        ([MINIS, WHOLE], net(MAR=1, MINI=-2), 960_000 + 60_000),  # 1.2 × 800,000, and 0.3 × 200,000
        ([MINIS, WHOLE], net(MAR=1, MINI=-9), 150_000),  # the cap: 1.5 × 100,000
        ([f'{MINIS}\non = "risk"', RISK], net(MAR=1, MINI=2, PUT=1), 1_200_000 + 300_000 - 400_000),
        ([MINIS, RISK], net(MAR=1, MINI=2, PUT=-1), 1_200_000 + 300_000 + 400_000),
        # A rule with only a charge hides no multiplier, and one with only a multiplier hides no charge.
        ([CHARGE, WHOLE], net(MAR=-1, PUT=-2), 2_160_000 + 100_000),
        ([WHOLE, CHARGE], net(MAR=-1, PUT=-2), 2_160_000 + 100_000),
        ([CHARGE], net(PUT=5, CALL=-1), 50_000),
        ([CHARGE], [("PUT", Kind.LONG, 1), ("CALL", Kind.SHORT, 3)], 1_500_000 + 150_000),
        (['account = "A"\nshort_option_charge = 0', CHARGE], net(PUT=-1), 400_000),
        ([f'product = "NK225F"\n{CHARGE}'], net(PUT=-1), 400_000),
    ],
)
def test_rules_by_product_and_charges_for_short_options(nikkei, rules, positions, expected):
    assert owed(nikkei, rules, positions) == (expected, expected)


@pytest.mark.parametrize(
    ("rules", "calls", "initial", "maintenance"),
    [
        # The risk is 300 at maintenance and 330 at initial, and a call is worth 25.01.
        ([RISK], -1, "421.01", "385.01"),
        ([RISK], 1, "370.99", "334.99"),
        ([RISK], 13, "70.87", "34.87"),  # the clearing house's maintenance is below zero
        ([WHOLE], -1, "426.02", "390.02"),  # 426.012 and 390.012, rounded up
        (["short_option_charge = 2.505"], -1, "357.52", "327.52"),
        (['product = "AAO"\nmultiplier = 2'], -1, "380.02", "350.02"),
    ],
)
def test_span_has_the_same_rules_at_both_its_levels(rules, calls, initial, maintenance):
    future, call = span.future("AA", 300), span.option("AA", price="25.01", code="AAO")
    commodity = span.dollars("AA", initial_ratios=ByAccountType(speculator=D("1.1")))
    parameters = span_method.build([span.span_file([future, call], [commodity])], {})
    positions = [(future.contract, Kind.NET, 1), (call.contract, Kind.NET, calls)]
    assert owed(parameters, rules, positions) == (D(initial), D(maintenance))
