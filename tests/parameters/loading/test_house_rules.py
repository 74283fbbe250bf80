"""The broker's own rules, as one more file of a set."""

import shutil
from decimal import Decimal

import pytest

from marginstream.errors import InputError
from marginstream.parameters import Watcher, load_local
from tests.cli.commands.test_calc_span import RISK_FILE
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


def with_rules(folder, *rules):
    """Each rule is its patterns, as TOML. The first has the multiplier 2, the next 3, and so on."""
    tables = (f"[[house_rules.rule]]\n{patterns}\nmultiplier = {n}\n" for n, patterns in enumerate(rules, 2))
    (folder / "rules.toml").write_text("".join(tables), "utf-8")
    return folder


@pytest.mark.parametrize(
    ("pattern", "account"),
    [("Ａ１", "A1"), ("A1 ", "A1"), ("B\u00a0C", "B C"), ("個人Ａ＊", "個人A7"), ("A[1]", "A[1]"), ("A[1]", "A1")],
)
def test_a_pattern_is_read_as_a_name_is(tmp_path, pattern, account):
    rules = load(with_rules(write_market(tmp_path), f'account = "{pattern}"\nsilo = " ＩＤＸ"')).rules
    assert [rules.multiplier(("JSCC", "F", name, ""), "IDX") for name in (account, "Z")] == [2, 1]


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        (['silo = "idx"'], "silo of rule 1: 'idx' fits no silo, because letter case counts; the silo is IDX"),
        (['silo = "IDX"', 'silo = "ru?"'], "silo of rule 2: .* the silo is RUB"),
        (['silo = "SSO"'], "silo of rule 1: 'SSO' fits none of the silos AGR, ENG, IDX"),
        (['account = " "'], "account of rule 1: is blank"),
        (["", 'account = "VIP"'], "rule 2: never applies: rule 1 fits all"),
        (['account = "9*"', 'account = "99?A*"\nsilo = "IDX"'], "rule 2: never applies"),
    ],
)
def test_a_rule_that_can_never_apply_refuses_the_set(tmp_path, rules, said):
    with pytest.raises(InputError, match=f"rules.toml, {said}"):
        load(with_rules(write_market(tmp_path), *rules))


@pytest.mark.parametrize(("first", "second", "account"), [("A?", "A*", "A12"), ("*A*", "[AB]", "B"), ("A1", "*", "B")])
def test_a_rule_that_an_earlier_one_covers_only_in_part_applies(tmp_path, first, second, account):
    rules = load(with_rules(write_market(tmp_path), f'account = "{first}"', f'account = "{second}"')).rules
    assert rules.multiplier(("JSCC", "F", account, ""), "IDX") == 3


def test_a_silo_that_is_absent_today_is_named_and_the_set_loads(tmp_path):
    warnings = []
    load_local([with_rules(write_market(tmp_path), 'silo = "RUB"')], warn=warnings.append, note=print)
    (warning,) = warnings
    assert warning.startswith("rules.toml, silo of rule 1: 'RUB' fits none of this set's silos")


def test_span_may_have_any_silo_but_not_one_in_the_wrong_case(tmp_path):
    (tmp_path / "cme.spn").write_text(RISK_FILE)
    warnings = []
    load_local([with_rules(tmp_path, 'silo = "CME"', 'silo = "ICE"')], warn=warnings.append, note=print)
    assert warnings == ["rules.toml, silo of rule 2: 'ICE' fits none of this set's silos (CME), so it is idle"]
    with pytest.raises(InputError, match=r"silo of rule 1: 'cme' .* the silo is CME"):
        load(with_rules(tmp_path, 'silo = "cme"'))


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
