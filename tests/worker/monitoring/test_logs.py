"""The JSON log, as a collector reads it."""

import json
import logging
from datetime import UTC, datetime, timedelta

import pytest
from aiokafka.errors import KafkaConnectionError

from marginstream.worker.monitoring.logs import log_as_json


@pytest.fixture
def start_log(capsys, monkeypatch):
    """Sets up the log at a level, and returns a function that gives the lines written since."""

    def start(level):
        monkeypatch.setattr(logging.root, "handlers", [])
        log_as_json(level)
        return lambda: [json.loads(line) for line in capsys.readouterr().err.splitlines()]

    yield start
    logging.captureWarnings(False)
    logging.getLogger("marginstream").setLevel(logging.NOTSET)


def test_a_line_has_the_time_level_logger_message_and_the_records_own_fields(start_log):
    lines = start_log("info")
    logging.getLogger("marginstream.worker").info("口座 %s\nrestored", "A", extra={"partition": 2, "offsets": {"J": 1}})
    (line,) = lines()
    assert list(line) == ["time", "level", "logger", "message", "partition", "offsets"]
    time = line.pop("time")
    assert time.endswith("Z")
    assert abs(datetime.now(UTC) - datetime.fromisoformat(time)) < timedelta(minutes=1)
    assert line == {
        "level": "info", "logger": "marginstream.worker", "message": "口座 A\nrestored",
        "partition": 2, "offsets": {"J": 1},
    }  # fmt: skip


def test_an_exception_is_a_field_and_an_unawaited_kafka_error_is_only_a_warning(start_log):
    lines = start_log("info")
    for error in (ValueError("bad"), KafkaConnectionError("gone")):
        logging.getLogger("asyncio").error("never retrieved", exc_info=error)
    ours, kafkas = lines()
    assert (ours["level"], ours["exception"]) == ("error", "ValueError: bad")
    assert kafkas["level"] == "warning"


def test_aiokafka_is_silent_at_debug_and_its_repeats_are_dropped(start_log):
    lines, log = start_log("debug"), logging.getLogger("aiokafka.conn")
    # Commands that other tests ran in this process may have raised its level.
    log.setLevel(logging.NOTSET)
    log.debug("the password")
    for _ in range(3):
        log.critical("cannot connect")
    assert [line["message"] for line in lines()] == ["cannot connect"]
