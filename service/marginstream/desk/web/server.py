"""/v1, the probes and the page."""

import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from marginstream.desk.api.routes import ROUTES, Route
from marginstream.desk.view import View
from marginstream.desk.web import access
from marginstream.desk.web.handlers import Handlers
from marginstream.desk.web.wire import BODY_BYTES_MAX, JSON, Refused, decode, read_body, read_query
from marginstream.messages import encode
from marginstream.parameters import Loader

log = logging.getLogger(__name__)

PAGE = Path(__file__).parents[1] / "page"
# Stated, since the system's own table may call a script plain text, which a browser then refuses.
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".ico": "image/x-icon",
}


def make_app(current_view: Callable[[], View], loader: Loader, token: str | None = None) -> web.Application:
    """The page and the probes hold no account's data, so they need no token."""
    app = web.Application(client_max_size=BODY_BYTES_MAX)
    handlers = Handlers(loader)
    for route in ROUTES:
        handler = _handler(route, handlers, current_view, token.encode() if token else None)
        app.router.add_route(route.method, route.path, handler)

    async def readyz(_: web.Request) -> web.Response:
        problem = current_view().unready()
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(access.HEADERS)

    async def close(_: web.Application) -> None:
        handlers.close()

    app.router.add_get("/readyz", readyz)
    app.router.add_get("/healthz", _constant(b"ok\n", "text/plain; charset=utf-8"))
    for file in PAGE.rglob("*"):
        if file.suffix in _MEDIA_TYPES:
            path = file.relative_to(PAGE).as_posix()
            handler = _constant(file.read_bytes(), _MEDIA_TYPES[file.suffix])
            app.router.add_get("/" if path == "index.html" else f"/{path}", handler)
    app.on_response_prepare.append(add_headers)
    app.on_cleanup.append(close)
    return app


@contextlib.asynccontextmanager
async def serve(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Gives the port, which is a free one if 0 was asked for. A client that leaves takes its work with it."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, handler_cancellation=True, auto_decompress=False)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


def _constant(body: bytes, media_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, headers={"Content-Type": media_type})

    return handle


def _handler(route: Route, handlers: Handlers, current_view: Callable[[], View], token: bytes | None) -> Handler:
    answer = getattr(handlers, route.name)
    # A body in another's layout has its own reader.
    decoder = msgspec.json.Decoder(route.body) if route.body and not route.headers else None
    needs_ready = route.name != "status"

    async def handle(request: web.Request) -> web.StreamResponse:
        try:
            access.admit(request, token)
            asked = [] if route.query is None else [read_query(request, route.query)]
            if route.body is not None:
                body = await read_body(request)
                asked.append(decode(decoder, body) if decoder else body)
            view = current_view()
            if needs_ready and (unready := view.unready()):
                raise Refused(503, f"the desk is starting: {unready}", {"Retry-After": "1"})
            found = await answer(view, *asked)
        except Refused as refused:
            return refused.response()
        except Exception:
            log.exception("a request failed", extra={"path": route.path})
            return Refused(500, "a fault in marginstream; the desk's log has it").response()
        return found if isinstance(found, web.Response) else web.Response(body=encode(found), content_type=JSON)

    return handle
