"""Serves /metrics, /healthz and /readyz."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

# A check returns what is wrong, or None if all is well.
Check = Callable[[], str | None]


def _probe(check: Check) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def answer(_: web.Request) -> web.Response:
        problem = check()
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    return answer


@contextlib.asynccontextmanager
async def serve_ops(
    host: str, port: int, registry: CollectorRegistry, unhealthy: Check, unready: Check, book_lock: asyncio.Lock
) -> AsyncIterator[int]:
    """Yields the port, which is a free one if 0 was asked for. The metrics are read with `book_lock` held."""

    async def metrics(_: web.Request) -> web.Response:
        async with book_lock:
            body = generate_latest(registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    app = web.Application()
    app.add_routes(
        [web.get("/metrics", metrics), web.get("/healthz", _probe(unhealthy)), web.get("/readyz", _probe(unready))]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
