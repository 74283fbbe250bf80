"""The desk's metrics. They are served without credentials, so none may count, name or describe accounts."""

import time
from collections.abc import Callable, Iterator
from typing import get_args

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import Counter, Histogram, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.registry import Collector

from marginstream.desk.api.as_of import NoticeKind
from marginstream.desk.api.routes import ROUTES
from marginstream.desk.view import View
from marginstream.worker.monitoring.registry import process_registry

_PREFIX = "marginstream_desk_"
_BUCKETS_S = (0.005, 0.02, 0.1, 0.5, 2, 10, 60)


class DeskMetrics(Collector):
    def __init__(self, current_view: Callable[[], View]) -> None:
        self._current_view = current_view
        self._registry = registry = process_registry()
        self._paths = {route.path for route in ROUTES}
        self._requests = Counter(f"{_PREFIX}requests", "Answers to requests of /v1.", ["status"], registry=registry)
        self._seconds = Histogram(
            f"{_PREFIX}request_seconds", "The time taken to answer.", ["route"], registry=registry, buckets=_BUCKETS_S
        )
        # A series that starts at 0 shows its first increase.
        for status in (200, 401, 403, 500, 503):
            self._requests.labels(status)
        registry.register(self)

    def collect(self) -> Iterator[Metric]:
        view = self._current_view()
        as_of, is_ready = view.as_of(), view.not_ready_reason() is None
        yield GaugeMetricFamily(f"{_PREFIX}ready", "1 once the desk answers.", is_ready)
        yield GaugeMetricFamily(f"{_PREFIX}current", "1 while its list of accounts is current.", as_of.current)
        yield GaugeMetricFamily(f"{_PREFIX}lag_seconds", "How far the desk or a worker is behind.", as_of.lag_seconds)
        notices = GaugeMetricFamily(f"{_PREFIX}notice", "1 while its answers have this notice.", labels=["kind"])
        for kind in get_args(NoticeKind):
            notices.add_metric([kind], any(notice.kind == kind for notice in as_of.notices))
        yield notices

    async def answer(self, _: web.Request) -> web.Response:
        return web.Response(body=generate_latest(self._registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    @web.middleware
    async def measure(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        started = time.monotonic()
        response = await handler(request)
        if request.path in self._paths:
            self._requests.labels(response.status).inc()
            self._seconds.labels(request.path).observe(time.monotonic() - started)
        return response
