from decimal import Decimal

import pytest

from marginstream.methods.house_rules import HouseRules, Rule
from tests.support.changes import collateral, snapshot, trade


def alerts_after(book, *changes):
    book.alerts.clear()
    book.send(*changes)
    return [f"{alert.threshold} {alert.direction} {alert.requirement}/{alert.collateral}" for alert in book.alerts]


def test_each_crossing_is_told_once_and_the_edge_does_not_flap(book):
    book.send(trade("j", "J1", 10), collateral(1, 10_000))
    # JGB adds 700 to 100 a lot.
    steps = [
        (72, []),
        (73, ["0.8 up 8000/10000"]),
        (72, []),
        (74, []),
        (71, []),
        (70, ["0.8 down 7700/10000"]),
        (100, ["0.8 up 10700/10000", "1.0 up 10700/10000"]),
        (0, ["1.0 down 700/10000", "0.8 down 700/10000"]),
    ]
    held = 0
    for number, (lots, expected) in enumerate(steps):
        assert alerts_after(book, trade(str(number), "N2", lots - held)) == expected
        held = lots


def test_the_latest_collateral_counts_and_sends_no_result(book):
    book.send(trade("a", "N1", 9))
    assert book.alerts == []
    assert book.send(collateral(20, 10_000)) == {}
    assert [alert.direction for alert in book.alerts] == ["up"]
    assert alerts_after(book, collateral(19, 99_000), collateral(20, 10_000)) == []
    assert alerts_after(book, collateral(21, 20_000.5)) == ["0.8 down 9000/20000.5"]
    assert alerts_after(book, collateral(22, 0)) == ["0.8 up 9000/0", "1.0 up 9000/0"]
    assert alerts_after(book, snapshot(30, [])) == ["1.0 down 0/0", "0.8 down 0/0"]


@pytest.mark.parametrize("doubt", [trade("x", "UNKNOWN", 1), trade("x", "J1", -1, gross="long")])
def test_an_incomplete_or_failed_figure_raises_but_never_clears(book, doubt):
    assert alerts_after(book, collateral(1, 10_000), doubt, trade("a", "N1", 9)) == ["0.8 up 9000/10000"]
    assert alerts_after(book, trade("b", "N1", -8)) == []
    assert alerts_after(book, {**doubt, "quantity": 0, "revision": 1}) == ["0.8 down 1000/10000"]


def test_collateral_in_another_currency_covers_nothing(book):
    assert alerts_after(book, trade("a", "N2", 1), collateral(1, 10**9, currency="USD")) == [
        "0.8 up 100/0",
        "1.0 up 100/0",
    ]


def test_house_rules_add_a_figure_and_move_the_alerts(book, version):
    book.send(trade("a", "N1", 5), trade("b", "J1", 1), trade("a", "N1", 5, account="B"), collateral(1, 10_000))
    assert book.last["IDX"].house_requirement is None
    rules = (Rule(Decimal("1.01"), account="A", silo="J*"), Rule(Decimal("1.5"), account="[A]"))
    book.use(version._replace(rules=HouseRules(rules, alert_at=(Decimal("0.75"),))))
    figures = {place: (result.requirement, result.house_requirement) for place, result in book.last.items()}
    assert figures == {"IDX": (5000, 7500), "JGB": (70, 71), ("B", "IDX"): (5000, 5000)}
    assert [(alert.threshold, alert.requirement) for alert in book.alerts] == [(Decimal("0.75"), 7571)]
