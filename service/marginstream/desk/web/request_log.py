"""Logs who asked what. The page asks the same few questions every second, so repeats are only counted."""

import asyncio
import logging
from collections.abc import Iterable

from marginstream.desk.api.routes import JSON, Route
from marginstream.desk.web.users import User

log = logging.getLogger(__name__)

REPEATS_INTERVAL_S = 300
QUESTIONS_KEPT_MAX = 10_000
# These fields of a question say what it is about. `start` and `limit` are not among them, as scrolling changes those.
_ABOUT = (
    *("house", "firm", "account", "customer", "at"),
    *("search", "standing", "marked", "loss_cut", "flag", "by", "state", "business_date"),
)


class RequestLog:
    def __init__(self) -> None:
        self._repeats: dict[tuple[tuple[str, object], ...], int] = {}
        self._timer: asyncio.TimerHandle | None = None

    def add(self, user: User | None, address: str | None, route: Route, asked: Iterable[object], status: int) -> None:
        """`asked` has the decoded query and body. Nothing is taken from the raw request, where a secret might be."""
        fields = {
            **({"user": user.name, "credential": user.credential, "subject": user.subject} if user else {}),
            "address": address,
            "route": route.path,
            **{
                field: getattr(question, field, None)
                for question in asked
                for field in _ABOUT
                if hasattr(question, field)
            },
            "status": status,
        }
        line = tuple((field, value) for field, value in fields.items() if value not in (None, ""))
        is_export = route.media_type != JSON and status == 200
        if line in self._repeats and not is_export:
            self._repeats[line] += 1
            return
        log.info("request", extra=dict(line))
        if len(self._repeats) >= QUESTIONS_KEPT_MAX:
            self.flush()
        self._repeats[line] = 0
        self._timer = self._timer or asyncio.get_running_loop().call_later(REPEATS_INTERVAL_S, self.flush)

    def flush(self) -> None:
        """Logs how often each question has been repeated, and forgets them all."""
        for line, repeats in self._repeats.items():
            if repeats:
                log.info("request repeated", extra={**dict(line), "repeats": repeats})
        if self._timer:
            self._timer.cancel()
        self._repeats, self._timer = {}, None
