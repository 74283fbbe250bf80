"""Each time is worked out from the exchange's published calendar."""

import io
from datetime import date, datetime
from types import SimpleNamespace

import pytest

from marginstream.formats import house_rules
from marginstream.methods import Version
from marginstream.parameters import load_local
from marginstream.parameters.checks.freshness import out_of_date_at
from marginstream.synthetic.span.dataset import write_span
from tests.parameters.deliveries import bpf, vpf

VAR = None


def due(silos, business_date, house="JSCC", rules=None, sent="2030-01-01T00:00Z", intraday=()):
    method_name = "var" if silos is VAR else "span"
    parameters = SimpleNamespace(business_date=business_date, silos=silos or ["IDX"], method_name=method_name)
    version = Version("v", parameters, rules=rules, intraday_silos=frozenset(intraday))
    return out_of_date_at(house, version, datetime.fromisoformat(sent))


@pytest.mark.parametrize(
    ("silos", "business_date", "expected"),
    [
        (VAR, "2026-12-24", "2026-12-25T19:00+09:00"),  # Christmas Day is a business day in Japan
        (VAR, "2026-12-25", "2026-12-28T19:00+09:00"),  # a weekend
        (VAR, "2026-12-30", "2027-01-04T19:00+09:00"),  # JPX is closed from 31 December to 3 January
        (VAR, "2024-12-30", "2025-01-06T19:00+09:00"),  # and then came a weekend
        (VAR, "2026-12-31", "2027-01-04T19:00+09:00"),  # a set that is dated on a holiday
        (VAR, "2023-05-02", "2023-05-08T19:00+09:00"),  # 3 to 5 May had holiday trading, and no settlement
        (["OSE"], "2023-05-02", "2023-05-08T19:00+09:00"),
        (["NSCCL"], "2026-01-23", "2026-01-28T00:00+05:30"),  # Monday 26 January is Republic Day
        (["NSCCL"], "2026-12-30", "2027-01-01T00:00+05:30"),  # NSE is open on 31 December
        (["CME"], "2026-01-16", "2026-01-21T06:00Z"),  # Monday 19 January is Martin Luther King Day
        (["CME"], "2026-11-25", "2026-11-28T06:00Z"),  # Thanksgiving, and the short day after it counts
        (["CME", "NSCCL"], "2026-01-16", "2026-01-20T00:00+05:30"),  # the first that is due
        (["OTHER"], "2026-12-24", "2026-12-26T06:00Z"),  # no holiday is assumed
        (["OTHER"], "2026-12-25", "2026-12-29T06:00Z"),
    ],
)
def test_a_set_is_good_until_the_next_business_days_files_are_due(silos, business_date, expected):
    assert due(silos, business_date) == datetime.fromisoformat(expected)


def test_a_house_that_is_named_for_a_market_has_its_holidays():
    assert due(["OTHER"], "2026-12-24", house="HKEX") == datetime.fromisoformat("2026-12-29T06:00Z")


def test_house_rules_add_holidays():
    toml = io.BytesIO(b"[house_rules]\nholidays = [2027-01-04, '2027-01-05']")
    rules = house_rules.read("house-rules", toml, "rules.toml", print).rules
    assert due(VAR, "2026-12-30", rules=rules) == datetime.fromisoformat("2027-01-06T19:00+09:00")


def test_a_set_dated_far_ahead_counts_as_of_the_day_after_it_was_sent():
    assert due(VAR, "9999-12-31", sent="2026-06-01T08:00Z") == datetime.fromisoformat("2026-06-03T19:00+09:00")


def due_of_files(*files):
    version = load_local(files, warn=print, note=print)
    return out_of_date_at("JSCC", version, datetime.fromisoformat("2026-12-30T09:30Z"))


@pytest.mark.parametrize(
    ("cycle", "date_record", "due_day"),
    [
        ("1100", "20261230", "2026-12-30"),
        ("1300", "20261230", "2026-12-30"),
        ("1600", "20261230", "2027-01-04"),
        ("1800", "20261230", "2027-01-04"),
        ("1800", "20270104", "2027-01-04"),
    ],
)
def test_a_var_set_awaits_its_own_days_files_until_that_day_has_closed(tmp_path, cycle, date_record, due_day):
    prices = bpf(tmp_path, date_record, cycle).rename(tmp_path / f"BPF_IDX_20261230_{cycle}.csv")
    assert due_of_files(vpf(tmp_path, "20261230"), prices) == datetime.fromisoformat(f"{due_day}T19:00+09:00")


@pytest.mark.parametrize(
    ("suffix", "settlement", "intraday"), [("spn", b"<isSetl>1", b"<isSetl>0"), ("pa2", b"20261229S", b"20261229I")]
)
def test_so_does_a_span_file_that_is_not_a_settlement_file(tmp_path, suffix, settlement, intraday):
    write_span(tmp_path, "small", 1, date(2026, 12, 29))
    (file,) = (tmp_path / "parameters").glob(f"*.{suffix}")
    assert due_of_files(file) == datetime.fromisoformat("2026-12-31T06:00Z")
    file.write_bytes(file.read_bytes().replace(settlement, intraday, 1))
    assert due_of_files(file) == datetime.fromisoformat("2026-12-30T06:00Z")


def test_one_houses_intraday_file_makes_no_other_houses_files_due():
    assert due(["CME", "NSCCL"], "2026-01-15", intraday=["CME"]) == datetime.fromisoformat("2026-01-16T06:00Z")
