"""Each alert under `promtool test rules`: it fires when it should, and not in the nearest harmless case."""

import json
import re
from typing import NamedTuple

import pytest

from tests.deploy.rendering import ALERTS, alert_rules
from tests.deploy.tools import ROOT, run, tool


class Case(NamedTuple):
    """Series are in promtool's notation, a sample a step. `labels` is None if the alert is to be silent."""

    alert: str
    series: dict[str, str]
    at: str
    labels: dict[str, str] | None = None
    summary: str = ""
    step: str = "1m"


AGE = 'oldest_unprocessed_change_age_seconds{partition="2"}'
TWO = {'partitions{instance="a"}': "2x9", 'partitions{instance="b"}': "2x9"}
READY = 'partition_ready{{instance="{}", partition="{}"}}'.format
VERSION = 'parameters_info{{instance="{}", house="{}", version="{}"}}'.format
INVALID, REFUSED = 'rejects_total{reason="invalid"}', 'rejects_total{reason="parameters"}'
LATE, BEHIND = 'parameters_late_seconds{house="JSCC"}', 'parameters_behind{house="JSCC"}'
LOST = {'lost_change_timestamp_seconds{partition="0"}': "100x5"}
LOST_AT = (
    "A change that arrived at 1970-01-01 00:01:40 +0000 UTC "
    "was rejected and named no account, so any margin may lack it."
)
SNAPSHOTS = 'snapshots_from_timestamp_seconds{{partition="{}"}}'.format
STARTED = 'process_start_time_seconds{instance="a"}'
A, JSCC = {"instance": "a"}, {"house": "JSCC"}
MARKED = {'marked_accounts{house="JSCC", partition="0", standing="ok"}': "5x9"}
STALE, NO_CALLS = 'prices_stale{house="JSCC"}', 'optional_topic_up{instance="a", topic="calls"}'
INCOMPLETE, WAITING = 'incomplete_valuations{house="JSCC"}', 'close_waiting{house="JSCC"}'
CLOSED, DOUBTFUL = 'close_timestamp_seconds{house="JSCC"}', 'incomplete_at_close_accounts{house="JSCC"}'
SET_AGE = 'parameters_age_seconds{house="JSCC"}'
# In steps of five minutes: the next day's first set comes 20 hours after the last.
NEXT_DAY = {SET_AGE: "0+300x239 0+300x200"}
HALTED, OUTLIVED = 'orders_halted{house="JSCC"}', 'outlived_orders{house="JSCC"}'
DECIDED = 'decisions_total{{reason="{}"}}'.format
WITHIN = 'decision_latency_seconds_bucket{{le="{}"}}'.format
RESTRICTED = 'restrictions{{house="JSCC", scope="{}", level="blocked"}}'.format
ALL_DECISIONS = {WITHIN("2.0"): "0+100x20", WITHIN("+Inf"): "0+100x20"}
EXPIRY = 'expiry_accounts{{house="JSCC", state="{}"}}'.format
NOTIFYING, CHAT = 'notify_up{receiver="chat"}', {"receiver": "chat"}
ARCHIVED, LOSSES = 'archive_complete_until_timestamp_seconds{topic="t"}', 'archive_losses_total{topic="t"}'
BEHIND_OR_DENIED = "The archive is over 30 minutes behind, or is denied a topic."
GAP = "Kafka dropped records of t before they were archived."
DESK_READY, NOTICE = 'desk_ready{instance="a"}', 'desk_notice{{instance="a", kind="{}"}}'.format
ANSWERS = 'desk_requests_total{{instance="a", status="{}"}}'.format
POLLED, WARNINGS = 'watcher_polled_timestamp_seconds{house="JSCC"}', 'watcher_warnings{house="JSCC"}'
WATCHER = "The watcher of JSCC has a warning or is stuck, so a parameter set may not be sent."

# fmt: off
CASES = [
    Case("ChangesWaiting", {AGE: "0 30 90"}, "2m", {"partition": "2"},
         "A change on partition 2 has waited 1m 30s, so its margins are stale."),
    Case("ChangesWaiting", {AGE: "0 0 30"}, "2m"),
    Case("PartitionUnowned", {**TWO, READY("a", 0): "1x9", READY("b", 1): "0x9"}, "4m", {},
         "No worker is serving 1 of the partitions."),
    # Two workers that claim one partition do not make up for the other.
    Case("PartitionUnowned", {**TWO, READY("a", 0): "1x9", READY("b", 0): "1x9"}, "4m", {},
         "No worker is serving 1 of the partitions."),
    Case("PartitionUnowned", TWO, "4m", {}, "No worker is serving 2 of the partitions."),
    Case("PartitionUnowned", {**TWO, READY("a", 0): "1x9", READY("b", 1): "1 1 0 0 1"}, "4m"),
    Case("NoWorkers", {"partitions": "2 stale"}, "4m", {}, "No worker is running and has reached Kafka."),
    Case("NoWorkers", TWO, "4m"),
    Case("KafkaUnreachable", {'kafka_up{instance="a"}': "1 0 0 0"}, "3m", A, "a gets no answer from Kafka."),
    Case("KafkaUnreachable", {'kafka_up{instance="a"}': "1 1 1 0"}, "3m"),
    Case("Rejects", {INVALID: "0 0 1 1"}, "3m", {"reason": "invalid"}, "Changes were rejected as invalid."),
    Case("Rejects", {INVALID: "5 5 0 0", REFUSED: "0 0 1 1"}, "3m"),
    Case("ChangeLost", LOST, "3m", {}, LOST_AT),
    Case("ChangeLost", {**LOST, SNAPSHOTS(0): "100x5", SNAPSHOTS(1): "99x5"}, "3m", {}, LOST_AT),
    Case("ChangeLost", {**LOST, SNAPSHOTS(0): "100x5", SNAPSHOTS(1): "0 0 150 150"}, "3m"),
    Case("ChangeLost", {SNAPSHOTS(0): "0x5"}, "3m"),
    Case("ChangeLost", dict.fromkeys(LOST, "0x5"), "3m"),
    Case("ChangeLost", {**LOST, SNAPSHOTS(0): "150x5", SNAPSHOTS(1): "0x5",
                        'empty_until_timestamp_seconds{partition="1"}': "160x5"}, "3m"),
    Case("UnpricedPositions", {'unpriced_positions{partition="0"}': "3x5", 'unpriced_positions{partition="1"}': "4x5"},
         "3m", {}, "7 positions are left out of their accounts' margins."),
    Case("UnpricedPositions", {"unpriced_positions": "3 0 0 0"}, "3m"),
    Case("UnresolvedAccounts", {"unresolved_accounts": "2x20"}, "16m", {}, "2 accounts have incomplete margins."),
    Case("UnresolvedAccounts", {"unresolved_accounts": "2x9 0x9"}, "16m"),
    Case("FailedResults", {"failed_results": "0 2x30"}, "30m", {}, "2 margins could not be computed."),
    Case("FailedResults", {"failed_results": "2 2 0 0"}, "3m"),
    Case("ParametersLate", {LATE: "0 0 30 90"}, "3m", JSCC, "Newer parameters of JSCC were due 1m 30s ago."),
    # Over a long holiday a set is old and yet not late.
    Case("ParametersLate", {LATE: "0x3", 'parameters_age_seconds{house="JSCC"}': "400000+60x3"}, "3m"),
    Case("ParametersRefused", {REFUSED: "0 0 1 1"}, "3m", {},
         "A parameter event was refused, and the last good set stays in force."),
    Case("ParametersRefused", {REFUSED: "1x4", INVALID: "0+1x4"}, "3m"),
    Case("ParametersHeld", {'parameters_held{house="JSCC"}': "0 0 1"}, "2m", JSCC,
         "A parameter set of JSCC is held, since it would cut margins by more than half."),
    Case("ParametersHeld", {'parameters_held{house="JSCC"}': "1 1 0"}, "2m"),
    Case("ParametersBehind", {BEHIND: "1x12"}, "11m", JSCC,
         "The latest parameter event of JSCC is not in force on every worker."),
    Case("ParametersBehind", {BEHIND: "0x8 1x3"}, "11m"),
    Case("VersionsDiffer", {VERSION("a", "JSCC", "x"): "1x9", VERSION("b", "JSCC", "y"): "1x9"}, "6m", JSCC,
         "Workers are using 2 versions of the parameters of JSCC."),
    Case("VersionsDiffer",
         {VERSION("a", "JSCC", "x"): "1x9", VERSION("b", "JSCC", "x"): "1x9", VERSION("a", "CME", "y"): "1x9"}, "6m"),
    Case("PricesStale", {**MARKED, STALE: "0 1 1 1"}, "3m", JSCC,
         "The prices of JSCC are stale, so equity may be too high and no loss-cut is asked for."),
    Case("PricesStale", {**MARKED, STALE: "0 0 0 1"}, "3m"),
    # A clearing house with no marked account needs no prices.
    Case("PricesStale", {**MARKED, 'prices_stale{house="CME"}': "1x9"}, "3m"),
    Case("PricesRejected", {"rejected_prices_total": "0 0 3 3"}, "3m", {},
         "Prices were rejected, so some marks may be old."),
    Case("PricesRejected", {"rejected_prices_total": "3 3 0 0"}, "3m"),
    Case("EquityTopicUnusable", {**MARKED, NO_CALLS: "0x9", 'optional_topic_up{instance="b", topic="calls"}': "1x9"},
         "3m", {"topic": "calls"}, "Accounts are marked, and a worker cannot use the topic calls."),
    Case("EquityTopicUnusable", {NO_CALLS: "0x9", "accounts": "5x9"}, "3m"),
    Case("IncompleteValuations", {INCOMPLETE: "2x20"}, "16m", JSCC, "2 accounts at JSCC have incomplete valuations."),
    Case("IncompleteValuations", {INCOMPLETE: "2x9 0x9"}, "16m"),
    Case("CloseWaiting", {WAITING: "1x130"}, "125m", JSCC,
         "The margin calls of JSCC are waiting for the closing parameter set."),
    Case("CloseWaiting", {WAITING: "1x90 0x40"}, "125m"),
    Case("CloseMissing", {**NEXT_DAY, CLOSED: "1x440"}, "33h", JSCC,
         "JSCC has had a new day's parameters but no close, so no margin calls were made.", "5m"),
    Case("CloseMissing", {**NEXT_DAY, CLOSED: "1x290 86400x150"}, "33h", step="5m"),
    Case("CloseMissing", {**NEXT_DAY, CLOSED: "0x440"}, "33h", step="5m"),
    # Over a holiday there is no set, and no close.
    Case("CloseMissing", {SET_AGE: "0+300x440", CLOSED: "1x440"}, "33h", step="5m"),
    Case("CallsIncomplete", {DOUBTFUL: "3x9"}, "6m", JSCC,
         "3 accounts at JSCC may have a margin call that is missing or too low."),
    Case("CallsIncomplete", {DOUBTFUL: "3 3 0x7"}, "6m"),
    Case("EquityTopicUnusable", {**MARKED, 'optional_topic_up{topic="decisions"}': "0x9"}, "3m"),
    Case("OrdersUnanswered", {"unanswered_orders_total": "0 0 1 1"}, "3m", {},
         "Orders got no answer, since a worker cannot use the topic decisions."),
    Case("OrdersUnanswered", {"unanswered_orders_total": "4 4 0 0"}, "3m"),
    Case("OrdersHalted", {HALTED: "1x9", DECIDED("blocked"): "3x9"}, "3m", JSCC,
         "Orders at JSCC are refused, since the restrictions in force are not known."),
    Case("OrdersHalted", {HALTED: "1x9", DECIDED("blocked"): "0x9"}, "3m"),
    Case("OrdersHalted", {HALTED: "0x9", DECIDED("blocked"): "3x9"}, "3m"),
    Case("OrdersInDoubt", {DECIDED("stale"): "0 0 2 2"}, "3m", {"reason": "stale"},
         "Orders were refused as stale, though their accounts may have had the money."),
    Case("OrdersInDoubt", {DECIDED("stale"): "2x3", DECIDED("margin"): "0+5x3"}, "3m"),
    Case("DecisionsSlow", {**ALL_DECISIONS, WITHIN("1.0"): "0+98x20"}, "15m", {},
         "Over 1% of orders wait more than a second for their decision."),
    # All were slow for one minute.
    Case("DecisionsSlow", {**ALL_DECISIONS, WITHIN("1.0"): "0+100x10 1000+100x9"}, "15m"),
    Case("OrdersOutlived", {OUTLIVED: "2x9"}, "6m", JSCC,
         "2 orders at JSCC have outlived their session, and are still reserved."),
    Case("OrdersOutlived", {OUTLIVED: "2 2 0x7"}, "6m"),
    Case("HouseRestricted", {RESTRICTED("house"): "0 1"}, "1m", {**JSCC, "level": "blocked"},
         "The kill switch of JSCC is set to blocked."),
    Case("HouseRestricted", {RESTRICTED("house"): "0 0", RESTRICTED("account"): "7 7"}, "1m"),
    Case("Breaks", {"breaks_total": "0 0 2 2", "accounts_with_breaks": "0 0 1 1"}, "3m", {},
         "Snapshots differed from the book, so the stream of trades has lost or gained some."),
    # A late trade has cleared it.
    Case("Breaks", {"breaks_total": "0 0 2 2", "accounts_with_breaks": "0 0 1 0"}, "3m"),
    Case("AccountsWithoutSnapshot", {"accounts_without_snapshot_or_collateral": "2x70"}, "65m", {},
         "2 accounts trade but have had no snapshot or collateral, so their names may be mistyped."),
    Case("AccountsWithoutSnapshot", {"accounts_without_snapshot_or_collateral": "2x30 0x40"}, "65m"),
    Case("ExpiryUnsettled", {EXPIRY("expired"): "23x20"}, "16m", JSCC,
         "23 accounts at JSCC hold an expired contract that has no final price."),
    Case("ExpiryUnsettled", {EXPIRY("expired"): "23x10 0x10", EXPIRY("expiring"): "23x20"}, "16m"),
    Case("NotifyFailing", {NOTIFYING: "0x9"}, "6m", CHAT, "Notifications are not reaching chat."),
    Case("NotifyFailing", {NOTIFYING: "1x70 stale"}, "77m", CHAT, "Notifications are not reaching chat."),
    Case("NotifyFailing", {NOTIFYING: "1x70 0 0 0 1x9"}, "77m"),
    Case("ArchiveBehind", {ARCHIVED: "0x50"}, "47m", {}, BEHIND_OR_DENIED),
    Case("ArchiveBehind", {ARCHIVED: "0+60x50", 'archive_topic_denied{topic="t"}': "1x50"}, "16m", {},
         BEHIND_OR_DENIED),
    Case("ArchiveBehind", {ARCHIVED: "0+60x50", 'archive_topic_denied{topic="t"}': "0x50"}, "47m"),
    Case("ArchiveGap", {LOSSES: "0 0 1 1"}, "3m", {"topic": "t"}, GAP),
    # The first pass after a long stop finds the loss, perhaps before the first scrape.
    Case("ArchiveGap", {LOSSES: "1 1 1 1"}, "3m", {"topic": "t"}, GAP),
    Case("ArchiveGap", {LOSSES: "1x70"}, "70m"),
    Case("ArchiveGap", {LOSSES: "0x9"}, "3m"),
    Case("DeskNotReady", {DESK_READY: "0x20"}, "16m", A, "The desk a has shown no figures for 15 minutes."),
    Case("DeskNotReady", {DESK_READY: "0x5 1x15"}, "16m"),
    Case("DeskBehind", {NOTICE("desk_behind"): "1x9"}, "6m", {**A, "kind": "desk_behind"},
         "The desk a is not current: desk_behind."),
    Case("DeskBehind", {NOTICE("desk_behind"): "0 1 1 0x9", NOTICE("worker_silent"): "1x9"}, "6m"),
    Case("DeskErrors", {ANSWERS(500): "0 0 1 1"}, "3m", {**A, "status": "500"},
         "The desk a has failed to answer a request."),
    Case("DeskErrors", {ANSWERS(500): "0x9", ANSWERS(503): "0+5x9"}, "3m"),
    Case("WatcherFailing", {POLLED: "0x20", WARNINGS: "0x20"}, "17m", JSCC, WATCHER),
    Case("WatcherFailing", {POLLED: "0+60x20", WARNINGS: "1x20"}, "11m", JSCC, WATCHER),
    Case("WatcherFailing", {POLLED: "0+60x20", WARNINGS: "0 1 1 0x20"}, "17m"),
    Case("RestartLoop", {STARTED: "1 2 3 4"}, "3m", A, "a has restarted 3 times in 30 minutes."),
    Case("RestartLoop", {STARTED: "1 1 2 2"}, "3m"),
    Case("WorkerDown", {'up{instance="a"}': "0x9"}, "6m", A, "a does not answer."),
    Case("WorkerDown", {'up{instance="a"}': "1x4 0 0"}, "6m"),
    Case("LaneRestartLoop", {'lane_restarts_total{instance="a"}': "0+2x5"}, "5m", A,
         "Partitions on a keep dropping their state and restoring it."),
    Case("LaneRestartLoop", {'lane_restarts_total{instance="a"}': "0 0 4 4 4 4"}, "5m"),
]
# fmt: on


def scraped(series):
    name, _, labels = series.rstrip("}").partition("{")
    prefix = "" if name.startswith(("up", "process_")) else "marginstream_"
    return f'{prefix}{name}{{job="marginstream", {labels}}}'


def unit_test(case, rule):
    expected = []
    if case.labels is not None:
        labels = {"job": "marginstream", **rule["labels"], **case.labels}
        expected.append({"exp_labels": labels, "exp_annotations": {**rule["annotations"], "summary": case.summary}})
    return {
        "interval": case.step,
        "input_series": [{"series": scraped(series), "values": values} for series, values in case.series.items()],
        "alert_rule_test": [{"alertname": rule["alert"], "eval_time": case.at, "exp_alerts": expected}],
    }


@pytest.mark.parametrize("name", alert_rules())
def test_alert(name, tmp_path):
    rule = alert_rules()[name]
    cases = [case for case in CASES if f"Marginstream{case.alert}" == name]
    assert {case.labels is None for case in cases} == {True, False}
    tests = [unit_test(case, rule) for case in cases]
    suite = {"rule_files": [str(ALERTS)], "evaluation_interval": cases[0].step, "tests": tests}
    (tmp_path / "suite.yaml").write_text(json.dumps(suite))
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", tmp_path / "suite.yaml")


def test_each_alert_links_to_its_entry_in_the_runbook():
    entries = re.findall(
        r"^## (Marginstream\w+)$", (ROOT / "docs" / "operations" / "runbook.md").read_text(), re.MULTILINE
    )
    links = {name: rule["annotations"]["runbook_url"] for name, rule in alert_rules().items()}
    assert links == {name: f"docs/operations/runbook.md#{name.lower()}" for name in entries}
