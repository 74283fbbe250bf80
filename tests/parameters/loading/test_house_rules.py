"""The broker's own rules, as one more file of a set."""

import shutil
from decimal import Decimal

import pytest

from marginstream.errors import InputError
from marginstream.parameters import Watcher, load_local
from tests.cli.commands.test_calc_span import RISK_FILE
from tests.support.markets import write_market
from tests.support.priced_market import write_priced_market

RULES = """\
[house_rules]
alert_at = [0.75, 1]

[[house_rules.rule]]
account = "個人*"
multiplier = 1.2
"""
TABLE = "\n[[house_rules.thresholds]]\n"


def load(folder):
    return load_local([folder], warn=pytest.fail, note=print)


def multiplier(rules, account):
    return 1 + Decimal(rules.for_silo(("JSCC", "F", account, ""), "IDX").sole_multiplier.on_requirement) / 10_000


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
    assert multiplier(version.rules, "個人1") == Decimal("1.2")
    assert multiplier(version.rules, "法人1") == 1


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ("1.2", "0.9", "multiplier of rule 1: 0.9 is not a factor from 1 to 100"),
        ("1.2", "120", "write 120% as 1.2"),
        ("1.2", "nan", "multiplier of rule 1"),
        ("1.2", "1,2", "line 6"),
        ("= 1.2", "=\u30001.2", "(at line 6, column 13): it has the character IDEOGRAPHIC SPACE"),
        ('"個人*"', "“個人*”", "the character LEFT DOUBLE QUOTATION MARK"),
        ("0.75", "75", "alert_at: 75"),
        ("account", "acount", "unknown field `acount`"),
        ("house_rules", "houserules", "is not a parameter file"),
        (RULES, "", "is empty"),
        ("multiplier = 1.2", "", "rule 1: has neither a `multiplier` nor"),
        ("multiplier = 1.2", 'on = "risk"', "on of rule 1: needs a `multiplier`"),
        ("1.2", '1.2\non = "Risk"', "Invalid enum value 'Risk'"),
        ("1.2", "1.2\nshort_option_charge = -1", "short_option_charge of rule 1: -1 is not an amount from 0"),
        ("1]", "1]\nloss_cut_at = 0.7", "loss_cut_at: 0.7 is below the lowest `alert_at`"),
        ("1]", "1]\nloss_cut_at = 70", '"equity at 70% of margin" is 1.43'),
        ("1]", "1]\nloss_cut_at = nan", "loss_cut_at: NaN is not a factor"),
        ("1]", "1]\nrepeat_at = 1", "repeat_at: 1 is not a factor from 1.0001"),
        ("1]", '1]\nclosing_meets_call = "no"', "Expected `bool`, got `str` - at `$.house_rules.closing_meets_call`"),
        ("1]", "1]\ngains_back_orders = 0", "Expected `bool`, got `int` - at `$.house_rules.gains_back_orders`"),
        ("1]", f"1]{TABLE}", "thresholds 1: has neither"),
        ("1]", f"1]{TABLE}alert_at = [80]", "alert_at of thresholds 1: 80"),
        ("1]", f"1]{TABLE}alert_at = [0.03]", "clear_gap under the alert_at of thresholds 1"),
        ("1]", f"1]{TABLE}loss_cut_at = true", "loss_cut_at of thresholds 1: True is not a factor"),
        ("1]", f"1]{TABLE}loss_cut_at = 0", "loss_cut_at of thresholds 1: 0 is not a factor"),
        ("1]", f"1]\nloss_cut_at = 1.1{TABLE}alert_at = [1.2]", "loss_cut_at of thresholds 1: 1.1 is below"),
        ("1]", f'1]{TABLE}loss_cut_at = 2{TABLE}firm = "F"\nloss_cut_at = 1', "thresholds 2: never applies"),
        (
            "1.2",
            "1.2\nshort_option_charge = 1\n[[house_rules.rule]]\naccount = '個人1'\nshort_option_charge = 2",
            "rule 2: never applies",
        ),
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
    assert [multiplier(rules, name) for name in (account, "Z")] == [2, 1]


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        (['silo = "idx"'], "silo of rule 1: 'idx' fits no silo, because letter case counts; the silo is IDX"),
        (['silo = "IDX"', 'silo = "ru?"'], "silo of rule 2: .* the silo is RUB"),
        (['silo = "SSO"'], "silo of rule 1: 'SSO' fits none of the silos AGR, ENG, IDX"),
        (['account = " "'], "account of rule 1: is blank"),
        (["", 'account = "VIP"'], "rule 2: never applies: rule 1 fits all"),
        (['account = "9*"', 'account = "99?A*"\nsilo = "IDX"'], "rule 2: never applies"),
        (['product = "NK*"', 'product = "NK225F"'], "rule 2: never applies"),
        (['product = ""'], "product of rule 1: is blank"),
    ],
)
def test_a_rule_that_can_never_apply_refuses_the_set(tmp_path, rules, said):
    with pytest.raises(InputError, match=f"rules.toml, {said}"):
        load(with_rules(write_market(tmp_path), *rules))


@pytest.mark.parametrize(("first", "second", "account"), [("A?", "A*", "A12"), ("*A*", "[AB]", "B"), ("A1", "*", "B")])
def test_a_rule_that_an_earlier_one_covers_only_in_part_applies(tmp_path, first, second, account):
    rules = load(with_rules(write_market(tmp_path), f'account = "{first}"', f'account = "{second}"')).rules
    assert multiplier(rules, account) == 3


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


def test_a_mistyped_product_is_caught(tmp_path):
    warnings = []
    rules = 'product = "NK225"', 'product = "NK225F"\nsilo = "JGB"', 'product = "ＮＫ２２５＊"', ""
    load_local([with_rules(write_priced_market(tmp_path), *rules)], warn=warnings.append, note=print)
    assert [warning.partition(" are ")[0] for warning in warnings] == [
        "rules.toml, product of rule 1: 'NK225' fits no product of this set, so it is idle; the nearest",
        "rules.toml, product of rule 2: 'NK225F' fits no product of the silo JGB, so it is idle",
    ]
    with pytest.raises(InputError, match=r"product of rule 1: 'nk225e' .* the product is NK225E"):
        load(with_rules(tmp_path, 'product = "nk225e"'))
    (span := tmp_path / "span").mkdir()
    (span / "cme.spn").write_text(RISK_FILE)
    with pytest.raises(InputError, match=r"the product is S$"):
        load(with_rules(span, 'product = "s"'))


def test_each_threshold_comes_from_the_first_table_that_fits_and_has_it(tmp_path):
    tables = (
        'account = "HOUSE"\nloss_cut_at = false',
        'customer = "個人＊"\nloss_cut_at = 1',
        'firm = "F"\nalert_at = [0.9, 0.5]',
    )
    rules = load(write_priced_market(tmp_path, house_rules=TABLE.join(["loss_cut_at = 1.25", *tables]))).rules
    accounts = ("G", "A", ""), ("G", "HOUSE", "個人1"), ("F", "A", "個人1")
    found = [rules.thresholds(("JSCC", *account)) for account in accounts]
    assert [(*map(float, each.alert_at), each.loss_cut_at) for each in found] == [
        (0.8, 1, 1.25),
        (0.8, 1, None),
        (0.5, 0.9, 1),
    ]


def test_a_loss_cut_of_accounts_that_cover_their_margin_gets_a_warning(tmp_path):
    warnings = []
    load_local([write_priced_market(tmp_path, house_rules="loss_cut_at = 0.8")], warn=warnings.append, note=print)
    assert [warning.partition(". ")[0] for warning in warnings] == [
        "house-rules.toml, loss_cut_at: 0.8 cuts accounts that cover their margin"
    ]


def with_limits(folder, *tables):
    return write_priced_market(folder, house_rules="".join(f"[[house_rules.limits]]\n{one}\n" for one in tables))


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (['account = "A"'], "limits 1: has no `max_order`"),
        (["max_order = 0"], "max_order of limits 1: 0 is not a number of lots from 1"),
        (["max_order = 1", "max_position = -5"], "max_position of limits 2: -5 is not"),
        (["max_position = 10_000_000_000"], "max_position of limits 1"),
        (["price_band = 5"], "price_band of limits 1: 5 is not a share .*write 5% as 0.05"),
        (["price_band = 1"], "price_band of limits 1"),
        (["price_band = nan"], "price_band of limits 1"),
        (["price_band = 0"], "limits 1: has a band of 0"),
        (["price_band_points = -1"], "price_band_points of limits 1"),
        (["price_band_points = 1e400"], "price_band_points of limits 1"),
        (['firm = ""\nmax_order = 1'], "firm of limits 1: is blank"),
        (['product = "nk225f"\nmax_order = 1'], "product of limits 1: .* the product is NK225F"),
        (["max_order = 9", 'account = "R*"\nmax_order = 1'], "limits 2: never applies: limits 1 .* `max_order`"),
        (["max_position = 9", 'account = "VIP"\nmax_position = 99'], "limits 2: never applies"),
        (["price_band = 0.05", 'product = "NK225E"\nprice_band_points = 50'], "limits 2: never applies"),
        (["max_order = 1"] * 1001, "has more than 1,000 rules"),
    ],
)
def test_a_limit_that_is_out_of_range_or_can_never_apply_refuses_the_set(tmp_path, tables, said):
    with pytest.raises(InputError, match=said):
        load(with_limits(tmp_path, *tables))


def test_a_limits_patterns_are_read_as_names_and_a_mistyped_product_is_named(tmp_path):
    tables = (
        'account = "Ｒ＊ "\nproduct = "ＮＫ２２５Ｆ"\nmax_order = 2',
        'product = "NK255F"\nmax_order = 3',
        "max_order = 9\nprice_band_points = 0.0000005",
        'firm = "F"\nmax_position = 0',
    )
    warnings = []
    rules = load_local([with_limits(tmp_path, *tables)], warn=warnings.append, note=print).rules
    found = [rules.order_limits(("JSCC", "F", account, ""), "NK225F") for account in ("R1", "S1")]
    assert [(one.max_order, one.max_position) for one in found] == [(2, 0), (9, 0)]
    (warning,) = warnings
    assert "product of limits 2: 'NK255F' fits no product of this set, so it is idle; the nearest are NK225F" in warning
