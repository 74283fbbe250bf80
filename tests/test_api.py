import subprocess
import sys
from datetime import UTC, date, datetime

import numpy as np
import pytest

import marginstream
from marginstream import Description, InputError, Position, load_parameters, margin, margin_file
from tests.parameters.deliveries import DAY_AFTER, deliver
from tests.support.hand_market import BOND, FUTURE, position_csv, record, write_market


@pytest.fixture(scope="module")
def parameters(tmp_path_factory):
    return load_parameters(write_market(tmp_path_factory.mktemp("market")))


def test_both_spellings_are_one_position_and_each_silo_has_a_result(parameters):
    positions = [
        Position(FUTURE, np.int64(5)),
        Position(Description("NK225MF", "FUT", "202712"), -2),
        Position(BOND, 1),
    ]
    results = margin(parameters, iter(positions), account="Ａ ")
    assert [(result.account, result.silo, result.requirement) for result in results] == [
        ("A", "IDX", 130_000),
        ("A", "JGB", 600),
    ]
    assert (results[0].parameters, parameters.business_date) == (parameters.version, "2026-12-24")


def test_an_unpriced_instrument_makes_every_result_incomplete(parameters):
    results = margin(parameters, [Position(FUTURE, -1), Position("999999999", 1)])
    assert [(result.status, result.requirement, result.unpriced) for result in results] == [
        ("incomplete", 5000, None),
        ("incomplete", None, ["999999999"]),
    ]


@pytest.mark.parametrize(
    "position", [Position(FUTURE, 1.5), Position(FUTURE, 10**10), Position(169120019, 1), (FUTURE, 1), object()]
)
def test_a_bad_position_is_refused(parameters, position):
    with pytest.raises(InputError):
        margin(parameters, [position])


def test_a_file_is_margined_and_its_doubts_are_python_warnings(parameters, tmp_path):
    (tmp_path / "p.csv").write_text(position_csv(record(NetPosition=-1, NakedLongQuantity=9)))
    with pytest.warns(UserWarning, match="9 long and 0 short are not margined"):
        assert [result.requirement for result in margin_file(parameters, tmp_path / "p.csv")] == [5000]


def test_every_export_exists_and_nothing_else_does():
    assert [getattr(marginstream, name).__name__ for name in marginstream.__all__] == marginstream.__all__
    assert not hasattr(marginstream, "load_local")


def test_importing_the_package_loads_no_library():
    code = "import sys, marginstream; print({'numpy', 'numba', 'msgspec'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("day", [date(2026, 12, 24), datetime(2026, 12, 24, 9, tzinfo=UTC), 20261224])
def test_a_date_and_a_cycle_need_not_be_text(tmp_path, day):
    wanted = deliver(tmp_path, cycle="1100")
    deliver(tmp_path), deliver(tmp_path, DAY_AFTER, "1100")
    assert load_parameters(tmp_path, date=day, cycle=1100).version == load_parameters(*wanted).version


def test_var_is_in_yen_only(parameters):
    assert margin(parameters, [Position(BOND, 1)], currency="JPY")[0].requirement == 600
    with pytest.raises(InputError, match="'USD' is not JPY"):
        margin(parameters, [Position(BOND, 1)], currency="USD")
