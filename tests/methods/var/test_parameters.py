import pytest

from marginstream.errors import InputError
from marginstream.messages import Contract
from marginstream.methods import AMBIGUOUS, UNKNOWN
from marginstream.methods.var import build
from tests.methods.var.sets import BEFORE_FLOOR, apf, bpf, future, hs, spf, vpf

CALL = Contract("NK225E", "OOP", "202703", "C", "38000", "202703")


def described(code, contract):
    listed = hs(code, [0])
    return listed._replace(instrument=listed.instrument._replace(contract=contract))


@pytest.mark.parametrize(
    ("instrument", "row"),
    [
        ("A", 0),
        ("Z", UNKNOWN),
        (CALL, 0),
        (CALL._replace(exchange="OSE"), 0),
        (CALL._replace(underlying_period=""), 0),
        (CALL._replace(underlying_period="202706"), UNKNOWN),
        (CALL._replace(code="A"), 0),
        (CALL._replace(code="B"), UNKNOWN),  # a code that has since been reused
        (CALL._replace(strike="1"), AMBIGUOUS),
        (CALL._replace(strike="1", code="C"), 2),
        (CALL._replace(strike="2", underlying_period=""), AMBIGUOUS),
    ],
)
def test_find(instrument, row):
    terms = [{}, {"strike": "1"}, {"strike": "1"}, {"strike": "2"}, {"strike": "2", "underlying_period": "202706"}]
    listed = [described(code, CALL._replace(**each)) for code, each in zip("ABCDE", terms, strict=True)]
    parameters = build([vpf(), bpf(*listed[:2]), bpf(*listed[2:], name="SPE.csv")], {})
    assert parameters.find(instrument) == row
    assert [parameters.find(parameters.contract(each)) for each in range(5)] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("group", "silo"), [("IDX_IDX", "IDX"), ("SSO_7203", "IDX"), ("TONA", "JGB"), ("NEW_A_B", "NEW")]
)
def test_the_silo_is_the_root_up_to_its_first_underscore(group, silo):
    parameters = build([vpf(hs_groups={"JGB_X": ("", 1, 0), "TONA": "JGB_X"}), bpf(hs("F", [0], group=group))], {})
    assert parameters.silos[parameters.silo_of(0)] == silo


def test_an_intraday_bpf_may_stand_beside_the_day_befores():
    records = [vpf(), bpf(hs("F", [0]), date="2026-12-25"), bpf(hs("G", [0]), name="COM.csv"), spf({}, {})]
    assert build(records, {}).business_date == "2026-12-25"


ONE = bpf(hs("F", [0]))
GOLD = future("G", "GOLD", 2, levels={"PME": 1})


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([vpf()], "has no BPF"),
        ([ONE], "has no VPF"),
        ([vpf(), vpf(), ONE], "takes one VPF"),
        ([vpf(), ONE, spf({}, {}), spf({}, {})], "takes one SPF"),
        ([vpf(), ONE, bpf(hs("F", [0]), name="SPE.csv")], "SPE.csv, line 2, Instrument Code: F is also in BPF.csv"),
        ([vpf(), ONE, bpf(hs("G", [0]), date=BEFORE_FLOOR)], "the method changed on 2026-04-13"),
        ([vpf(), bpf(hs("F", []))], "F has no HSPL records"),
        ([vpf(hs_groups={"A": ("B", 1, 0), "B": ("A", 1, 0)}), ONE], "line 1, Parent .* cycle: A → B → A"),
        ([vpf(as_groups={"A": "A"}), ONE], "cycle"),
        ([vpf(hs_groups={f"G{n}": (f"G{n + 1}", 1, 0) for n in range(5000)}), ONE], "more than 32 levels"),
        ([vpf(hs_groups={"A": "", "B": "A"}), ONE], "A, the parent of B, is a GROUP"),
        ([vpf(hs_groups={"B": "A"}), ONE], "A, the parent of B, has no record"),
        ([vpf(), bpf(GOLD, future("M", "GOLD", 2, levels={"ENG": 1}))], "GOLD is under both PME and ENG"),
        (
            [vpf(), bpf(GOLD, sfrs={"GOLD": 1}), bpf(future("M", "GOLD", 2), sfrs={"GOLD": 2}, name="SPE.csv")],
            "BPF.csv and SPE.csv differ on it for GOLD",
        ),
        ([vpf(), ONE, apf({"F": {"B": 1}}, {}, {}, {"A": ("", 1, 0), "B": "A"})], "APF.csv, line 1, .* leave out A"),
    ],
)
def test_an_incomplete_or_inconsistent_set_is_refused(records, message):
    with pytest.raises(InputError, match=message):
        build(records, {})


@pytest.mark.parametrize(
    ("options", "message"), [({"addon": "max"}, "no option 'addon'"), ({"add_on": "min"}, "sum or max, not 'min'")]
)
def test_an_unknown_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        build([vpf(), ONE], options)
