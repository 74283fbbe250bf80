"""Logs as one JSON object a line, on standard error."""

import logging
from datetime import UTC, datetime

import msgspec
from aiokafka.errors import KafkaError

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _BUILT_IN},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return msgspec.json.encode(line, enc_hook=repr).decode()


class _OnceASecond(logging.Filter):
    """aiokafka logs each retry, and with a broker down that is hundreds a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # One of aiokafka's tasks failed after we had stopped waiting for it, as happens when a broker fails over.
        if record.name == "asyncio" and record.exc_info and isinstance(record.exc_info[1], KafkaError):
            record.levelno, record.levelname = logging.WARNING, "WARNING"
        if not record.name.startswith("aiokafka"):
            return True
        place = (record.pathname, record.lineno)
        if record.created - self._last.get(place, 0) < 1:
            return False
        self._last[place] = record.created
        return True


def log_as_json(level: str) -> None:
    """Libraries stay at warning and above: at debug, aiokafka logs the bytes that it signs in with."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    handler.addFilter(_OnceASecond())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("marginstream").setLevel(level.upper())
    logging.captureWarnings(True)
