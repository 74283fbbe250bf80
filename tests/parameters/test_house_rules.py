"""The broker's own rules, as one more file of a set."""

import shutil
from decimal import Decimal

import pytest

from marginstream.errors import InputError
from marginstream.parameters import Watcher, load_local
from tests.support.markets import write_market

RULES = """\
[house_rules]
alert_at = [0.75, 1]

[[house_rules.rule]]
account = "個人*"
multiplier = 1.2
"""


def load(folder):
    return load_local([folder], warn=pytest.fail, note=print)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_rules_join_the_folders_set_and_change_its_version(tmp_path, encoding, newline):
    write_market(tmp_path, date="20260529")
    without = load(write_market(tmp_path))
    (tmp_path / "ours.toml").write_text(RULES, encoding, newline=newline)
    version = load(tmp_path)
    assert without.rules is None
    assert version.name != without.name
    assert version.rules.alert_at == (Decimal("0.75"), 1)
    assert version.rules.multiplier(("JSCC", "F", "個人1", ""), "IDX") == Decimal("1.2")
    assert version.rules.multiplier(("JSCC", "F", "法人1", ""), "IDX") == 1


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ("1.2", "0.9", "multiplier of rule 1: 0.9 is not a factor from 1 to 100"),
        ("1.2", "120", "write 120% as 1.2"),
        ("1.2", "nan", "multiplier of rule 1"),
        ("1.2", "1,2", "line 6"),
        ("0.75", "75", "alert_at: 75"),
        ("account", "acount", "unknown field `acount`"),
        ("house_rules", "houserules", "is not a parameter file"),
        (RULES, "", "is empty"),
    ],
)
def test_a_slip_in_the_rules_refuses_the_set(tmp_path, before, after, said):
    (write_market(tmp_path) / "house-rules.toml").write_text(RULES.replace(before, after))
    with pytest.raises(InputError, match=r"house-rules\.toml") as refusal:
        load(tmp_path)
    assert said in str(refusal.value)


def test_a_watcher_sends_changed_rules_and_keeps_them_for_later_sets(tmp_path):
    watcher = Watcher(write_market(tmp_path), house="JSCC", options={}, settle_seconds=0, warn=pytest.fail, note=print)
    sent = [watcher.poll([])]
    (tmp_path / "house-rules.toml").write_text(RULES)
    sent.append(watcher.poll(sent))
    shutil.rmtree(tmp_path)
    write_market(tmp_path, date="20260602")
    sent.append(watcher.poll(sent))
    assert [sum(file.uri.endswith(".toml") for file in event.files) for event in sent] == [0, 1, 1]
    assert [len(event.files) for event in sent] == [2, 3, 3]
    assert watcher.poll(sent) is None
