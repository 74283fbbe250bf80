"""Each time is worked out from the exchange's published calendar."""

import io
from datetime import date, datetime
from types import SimpleNamespace

import pytest

from marginstream.errors import InputError
from marginstream.formats import house_rules
from marginstream.messages.times import microseconds
from marginstream.methods import Version
from marginstream.parameters import load_local
from marginstream.parameters.checks.freshness import out_of_date_at, prices_stale_at, session_end
from marginstream.synthetic.span.dataset import write_span
from tests.parameters.deliveries import bpf, load_as_worker, vpf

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


def jst(text):
    return datetime.fromisoformat(f"{text}+09:00")


def rules_file(folder, text):
    (folder / "rules.toml").write_text(f"[house_rules]\n{text}", "utf-8")
    return folder / "rules.toml"


@pytest.mark.parametrize(
    ("cycle", "date_record", "name", "expected"),
    [
        ("1100", "20261230", "BPF_IDX_20261230_1100.csv", "2026-12-30T11:00"),
        ("1300", "20261230", "BPF_IDX_20261230_1300.csv", "2026-12-30T13:00"),
        ("1600", "20261230", "BPF_IDX_20261230_1600.csv", "2026-12-30T15:45"),
        ("1800", "20261230", "BPF_IDX_20261230_1800.csv", "2026-12-30T15:45"),
        ("1800", "20270104", "BPF_IDX_20261230_1800.csv", "2026-12-30T15:45"),
        ("1800", "20270104", "renamed.csv", "2026-12-30T15:45"),
    ],
)
def test_a_var_set_has_the_prices_of_its_cycle_or_of_the_close(tmp_path, cycle, date_record, name, expected):
    files = vpf(tmp_path, "20261230"), bpf(tmp_path, date_record, cycle).rename(tmp_path / name)
    # The second load is from the disk cache.
    for version in load_local(files, warn=print, note=print), load_as_worker(files).version:
        assert version.priced_at == {"IDX": microseconds(jst(expected))}


def test_each_silo_has_its_own_bpfs_time_and_the_oldest_decides_staleness(tmp_path):
    files = vpf(tmp_path), bpf(tmp_path, "20261224", group="JGB"), bpf(tmp_path, "20261225", "1100")
    version = load_local(files, warn=print, note=print)
    times = {"JGB": jst("2026-12-24T15:45"), "IDX": jst("2026-12-25T11:00")}
    assert version.priced_at == {silo: microseconds(time) for silo, time in times.items()}
    assert prices_stale_at("JSCC", version, None) == jst("2026-12-24T17:01")


def test_a_span_set_has_the_prices_of_its_days_start_unless_a_rule_gives_the_settlement_time(tmp_path):
    def priced_at(rules):
        (time,) = load_local([file, rules_file(tmp_path, rules)], warn=print, note=print).priced_at.values()
        return time

    write_span(tmp_path, "small", 1, date(2026, 7, 1))
    (file,) = (tmp_path / "parameters").glob("*.spn")
    chicago = 'settlement_time = "15:00"\ntime_zone = "America/Chicago"'
    assert priced_at("") == microseconds(datetime.fromisoformat("2026-07-01T00:00Z"))
    assert priced_at(chicago) == microseconds(datetime.fromisoformat("2026-07-01T20:00Z"))
    with pytest.raises(InputError, match="settlement_time: needs a `time_zone`"):
        priced_at("settlement_time = 15:00:00")
    file.write_bytes(file.read_bytes().replace(b"<isSetl>1", b"<isSetl>0", 1))
    assert priced_at(chicago) == microseconds(datetime.fromisoformat("2026-07-01T05:00Z"))


@pytest.mark.parametrize(
    ("rules", "last_price", "expected"),
    [
        ("", "2026-12-25T14:00", "2026-12-25T14:01"),
        ("", "2026-12-25T15:39:40", "2026-12-25T17:00:40"),  # 20 seconds before the auction, and 40 at night
        ("", "2026-12-25T15:45", "2026-12-25T17:01"),
        ("", "2026-12-26T03:00", "2026-12-26T03:01"),  # Friday's night session runs into Saturday
        ("", "2026-12-26T06:00", "2026-12-28T08:46"),
        ("", "2026-12-31T06:00", "2027-01-04T08:46"),
        ("", "2027-01-11T10:00", "2027-01-11T10:01"),  # holiday trading, on Coming of Age Day
        ("", "2027-01-12T03:00", "2027-01-12T03:01"),  # and its night session
        ("", "2027-01-09T16:00", "2027-01-12T08:46"),  # a price outside the sessions opens no day
        ("", None, "2026-12-24T17:01"),
        ("", "2026-12-24T14:00", "2026-12-24T17:01"),  # the set's own prices are later
        ("holidays = [2026-12-28]", "2026-12-26T06:00", "2026-12-29T08:46"),
        ("stale_after_seconds = 2.5", "2026-12-25T14:00", "2026-12-25T14:00:02.5"),
        ("stale_after_seconds = 86400", "2026-12-25T08:45", "2026-12-28T12:55"),  # 6:55 + 12:55 + 4:10
        ('trading_hours = ["12:30-15:00", "９:００～１１:００"]', "2026-12-25T11:00", "2026-12-25T12:31"),
        ('trading_hours = ["09:00-11:00", "10:00-11:00"]', "2026-12-25T10:59:30", "2026-12-28T09:00:30"),
        ('trading_hours = ["00:00-24:00"]\ntime_zone = "Europe/London"', "2026-12-26T09:00", "2026-12-28T09:01"),
    ],
)
def test_prices_go_stale_after_a_silence_in_trading_hours(tmp_path, rules, last_price, expected):
    version = load_local([vpf(tmp_path), bpf(tmp_path), rules_file(tmp_path, rules)], warn=print, note=print)
    assert prices_stale_at("JSCC", version, last_price and jst(last_price)) == jst(expected)


@pytest.mark.parametrize(
    ("silo", "last_price", "expected"),
    [
        ("OTHER", "2026-12-24T23:59:30Z", "2026-12-25T00:00:30Z"),
        ("OTHER", "2026-12-25T23:59:30Z", "2026-12-28T00:00:30Z"),
        ("CME", "2026-12-24T23:59:30-06:00", "2026-12-28T00:00:30-06:00"),
        ("CME", "2026-12-27T17:30:00-06:00", "2026-12-27T17:31:00-06:00"),  # the week opens on Sunday evening
    ],
)
def test_other_houses_trade_in_all_hours_of_their_business_days(silo, last_price, expected):
    version = Version("v", SimpleNamespace(business_date="2026-12-23", silos=[silo], method_name="span"))
    assert prices_stale_at("H", version, datetime.fromisoformat(last_price)) == datetime.fromisoformat(expected)


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ("stale_after_seconds = 0", "stale_after_seconds: 0 is not from 1 to 86,400"),
        ("stale_after_seconds = nan", "stale_after_seconds: nan"),
        ("trading_hours = []", "trading_hours: must list from 1 to 10"),
        ('trading_hours = ["8:45 to 15:40"]', "trading_hours: '8:45 to 15:40' is not a session"),
        ('trading_hours = ["17:00-24:30"]', "is not a session"),
        ('time_zone = "JST"', "time_zone: 'JST' is not in"),
        ('settlement_time = "25:00"', "settlement_time"),
        ('settlement_time = "15:00:00+09:00"', "settlement_time: has an offset"),
    ],
)
def test_a_slip_in_the_times_is_refused(rules, said):
    with pytest.raises(InputError, match=said):
        house_rules.read("house-rules", io.BytesIO(f"[house_rules]\n{rules}".encode()), "rules.toml", print)


@pytest.mark.parametrize(
    ("silos", "hours", "placed", "expected"),
    [
        (VAR, "", "2026-12-24T09:00+09:00", "2026-12-24T16:10+09:00"),
        (VAR, "", "2026-12-24T08:10+09:00", "2026-12-24T16:10+09:00"),  # before the open
        (VAR, "", "2026-12-24T15:44+09:00", "2026-12-24T16:10+09:00"),  # for the closing auction
        (VAR, "", "2026-12-24T15:46+09:00", "2026-12-25T06:25+09:00"),
        (VAR, "", "2026-12-26T02:00+09:00", "2026-12-26T06:25+09:00"),  # Friday's night session
        (VAR, "", "2026-12-26T12:00+09:00", "2026-12-28T16:10+09:00"),
        (VAR, "'08:00-12:00', '12:00-20:00'", "2026-12-24T12:01+09:00", "2026-12-24T20:30+09:00"),
        (["OTHER"], "", "2026-12-24T23:00Z", "2026-12-25T23:00Z"),
    ],
)
def test_an_order_outlives_its_session_half_an_hour_after_the_end(silos, hours, placed, expected):
    toml = io.BytesIO(f"[house_rules]\ntrading_hours = [{hours}]\ntime_zone = 'Asia/Tokyo'".encode())
    rules = house_rules.read("house-rules", toml, "rules.toml", print).rules if hours else None
    parameters = SimpleNamespace(silos=silos or ["IDX"], method_name="var" if silos is VAR else "span")
    end = session_end("JSCC", Version("v", parameters, rules=rules), microseconds(datetime.fromisoformat(placed)))
    assert end == microseconds(datetime.fromisoformat(expected))
