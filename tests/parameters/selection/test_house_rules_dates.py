"""Which house rules go with which set."""

import os
from datetime import UTC, datetime, timedelta

import pytest

from marginstream.errors import InputError
from marginstream.parameters import Watcher, load_local, make_event
from tests.parameters.deliveries import bpf, deliver, names, write

DAYS = "20260601", "20260602", "20260603"


def rules(folder, name, threshold):
    return write(folder / name, ["[house_rules]", f"alert_at = [{threshold}]"])


def threshold(*paths, **choice):
    return load_local(paths, warn=pytest.fail, note=print, **choice).rules.alert_at[0]


def published_rules(*paths, date=None, update_of=None):
    event = make_event(
        paths, house="JSCC", options={}, date=date, cycle=None, update_of=update_of, warn=print, note=print
    )
    return event, [name for name in names(event) if name.endswith(".toml")]


@pytest.fixture
def folder(tmp_path):
    for day in DAYS:
        deliver(tmp_path, day)
    return tmp_path


def test_a_set_takes_the_last_rules_that_had_begun(folder):
    deliver(folder, DAYS[2], "1100")
    for value, name in enumerate(["house-rules_20260101", "ours-2026-06-02", "house-rules_20260603_1600"], 1):
        rules(folder, f"{name}.toml", value)
    rules(folder, "house-rules_20260604.toml", 4)
    assert [threshold(folder, date=day) for day in (*DAYS, None)] == [1, 2, 3, 3]
    assert threshold(folder, cycle="1100") == 2
    assert threshold(folder, folder / "house-rules_20260604.toml", date=DAYS[0]) == 4


def test_a_set_from_before_all_rules_is_refused(folder):
    rules(folder, "house-rules_20260602.toml", 2)
    with pytest.raises(InputError, match="the set of 2026-06-01 has no other house-rules"):
        threshold(folder, date=DAYS[0])


def test_a_dated_backup_does_not_displace_undated_rules(folder):
    rules(folder, "house-rules.toml", 2)
    rules(folder, "house-rules_20260601.toml", 1)
    with pytest.raises(InputError, match="give each its own date"):
        threshold(folder)


def test_undated_rules_go_with_an_earlier_set_only_if_they_are_named(folder):
    file = rules(folder, "house-rules.toml", 2)
    os.utime(file, (0, 0))
    for paths, date in (([folder], DAYS[1]), ([folder, bpf(folder, DAYS[1])], None)):
        with pytest.raises(InputError, match=r"house-rules\.toml: has no date.*set of 2026-06-02 1600.*audit --firm"):
            threshold(*paths, date=date)
    assert threshold(folder, file, date=DAYS[1]) == threshold(folder, date=DAYS[2]) == threshold(folder) == 2
    bpf(folder, DAYS[2], "1800")
    assert threshold(folder, cycle="1600") == 2


def test_undated_rules_from_before_an_earlier_set_go_with_it(tmp_path):
    now = datetime.now(UTC)
    days = [f"{now + timedelta(days):%Y%m%d}" for days in (2, 3)]
    rules(tmp_path, "house-rules.toml", 2)
    files = [file for day in days for file in deliver(tmp_path, day)]

    def as_if_delivered(when):
        for file in files:
            os.utime(file, (when.timestamp(), when.timestamp()))
        return load_local([tmp_path], date=days[0], warn=print, note=print).rules.alert_at[0]

    assert as_if_delivered(now + timedelta(2)) == 2
    with pytest.raises(InputError, match="has no date"):
        as_if_delivered(now - timedelta(1))


def test_a_rollback_or_an_update_takes_the_current_rules(folder):
    undated = rules(folder, "house-rules.toml", 1)
    assert published_rules(folder, date=DAYS[0])[1] == [undated.name]
    undated.unlink()
    _, current, _ = (rules(folder, f"house-rules_2026060{day}.toml", day) for day in (1, 2, 4))
    event, chosen = published_rules(folder, date=DAYS[0])
    assert chosen == [current.name]
    assert names(published_rules(folder, update_of=event)[0]) == names([*deliver(folder, DAYS[2]), current])


def test_a_watcher_sends_dated_rules_with_their_first_set(tmp_path):
    notes, sent = [], []
    watcher = Watcher(tmp_path, "JSCC", {}, pytest.fail, notes.append, settle_seconds=0)

    def poll():
        sent.append(watcher.poll(sent))
        assert watcher.poll(sent) is None
        return [name for name in names(sent[-1]) if name.endswith(".toml")]

    dated = [rules(tmp_path, f"house-rules_{day}.toml", value) for day, value in zip(DAYS, (1, 2, 1), strict=True)]
    for day, file in zip(DAYS, dated, strict=True):
        deliver(tmp_path, day)
        assert poll() == [file.name]
    assert "house-rules_20260602.toml waits for the set of 2026-06-02" in notes
    for file in dated:
        file.unlink()
    rules(tmp_path, "house-rules.toml", 5)
    assert poll() == ["house-rules.toml"]
