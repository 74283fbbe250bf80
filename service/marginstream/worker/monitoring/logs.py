"""Writes the log to standard error, as one JSON object a line."""

import logging
from typing import Any

from aiokafka.errors import KafkaError
from pythonjsonlogger.msgspec import MsgspecFormatter


class _Formatter(MsgspecFormatter):
    """Each line has `time`, `level`, `logger` and `message`, then the record's own fields, and `exception` if any."""

    def __init__(self) -> None:
        names = {"levelname": "level", "name": "logger", "exc_info": "exception"}
        super().__init__("%(time)s %(levelname)s %(name)s %(message)s", rename_fields=names, timestamp="time")

    def process_log_record(self, log_data: dict[str, Any]) -> dict[str, Any]:
        return log_data | {"level": log_data["level"].lower()}


class _KafkaNoiseFilter(logging.Filter):
    """Lets each of aiokafka's log calls through once a second. With a broker down it retries hundreds of times."""

    def __init__(self) -> None:
        super().__init__()
        self._last_logged_s: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # asyncio reports an error when one of aiokafka's tasks fails unawaited, which is normal as a broker fails over.
        if record.name == "asyncio" and record.exc_info and isinstance(record.exc_info[1], KafkaError):
            record.levelno, record.levelname = logging.WARNING, "WARNING"
        if not record.name.startswith("aiokafka"):
            return True
        call = (record.pathname, record.lineno)
        if record.created - self._last_logged_s.get(call, 0) < 1:
            return False
        self._last_logged_s[call] = record.created
        return True


def log_as_json(level: str) -> None:
    """Sets marginstream's level. Libraries stay at warning, because at debug aiokafka logs its SASL credentials."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    handler.addFilter(_KafkaNoiseFilter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("marginstream").setLevel(level.upper())
    logging.captureWarnings(True)
