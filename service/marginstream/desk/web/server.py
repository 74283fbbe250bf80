"""Builds the aiohttp application, which serves the API under /v1, the probes, the metrics and the page's files."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from marginstream.desk.api.analysis import JsccPositions
from marginstream.desk.api.as_of import CurrentUser
from marginstream.desk.api.routes import JSON, ROUTES, Route
from marginstream.desk.view import UserView, View
from marginstream.desk.view.firms import NO_FIRM
from marginstream.desk.web.access import SECURITY_HEADERS, Access
from marginstream.desk.web.exports import Export
from marginstream.desk.web.handlers import Handlers
from marginstream.desk.web.metrics import DeskMetrics
from marginstream.desk.web.past import PastAccounts
from marginstream.desk.web.refusals import Refused, require_ready
from marginstream.desk.web.request_log import RequestLog
from marginstream.desk.web.request_parser import BODY_BYTES_MAX, decode_body, read_body, read_query
from marginstream.desk.web.users import User, require_firm
from marginstream.messages import encode
from marginstream.parameters import Loader

log = logging.getLogger(__name__)

PAGE = Path(__file__).parents[1] / "page"
# The system's own table of media types may call a script plain text, and a browser would then refuse to run it.
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}
# This is the status that nginx logs for such a request. It is never sent.
_CLIENT_WENT_AWAY = 499


def make_app(
    current_view: Callable[[], View], loader: Loader, access: Access | None = None, past: PastAccounts | None = None
) -> web.Application:
    """Only /v1 needs credentials, because the page's files, the probes and the metrics hold no account's data."""
    metrics = DeskMetrics(current_view)
    app = web.Application(client_max_size=BODY_BYTES_MAX, middlewares=[metrics.measure])
    handlers, access, requests = Handlers(loader, past), access or Access(), RequestLog()
    for route in ROUTES:
        handler = _handler(route, handlers, current_view, access, requests)
        app.router.add_route(route.method, route.path, handler)
    if access.sign_in:
        app.add_routes(access.sign_in.routes())

    async def readyz(_: web.Request) -> web.Response:
        problem = current_view().not_ready_reason()
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(SECURITY_HEADERS)

    async def close(_: web.Application) -> None:
        handlers.close()
        requests.flush()

    app.router.add_get("/metrics", metrics.answer)
    app.router.add_get("/readyz", readyz)
    app.router.add_get("/healthz", _static(b"ok\n", "text/plain; charset=utf-8"))
    for file in PAGE.rglob("*"):
        if file.suffix in _MEDIA_TYPES:
            path = file.relative_to(PAGE).as_posix()
            handler = _static(file.read_bytes(), _MEDIA_TYPES[file.suffix])
            app.router.add_get("/" if path == "index.html" else f"/{path}", handler)
    app.on_response_prepare.append(add_headers)
    app.on_cleanup.append(close)
    return app


@contextlib.asynccontextmanager
async def serve(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Listens, and yields the port, which is a free one if `port` is 0. A request ends if its client disconnects."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, handler_cancellation=True, auto_decompress=False)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


def _static(body: bytes, media_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, headers={"Content-Type": media_type})

    return handle


def _handler(
    route: Route, handlers: Handlers, current_view: Callable[[], View], access: Access, requests: RequestLog
) -> Handler:
    """Wraps the method that answers the route with the access check, decoding, encoding, error handling and the log."""
    method = None if route.name == "user" else getattr(handlers, route.handler)
    # A body in JSCC's layout is handed over as bytes, for the position file reader to decode.
    decoder = msgspec.json.Decoder(route.body) if route.body not in (None, JsccPositions) else None
    needs_ready = route.name != "status"

    async def answer(request: web.Request, user: User, asked: list[Any]) -> Any:
        """Puts the decoded query and body in `asked`, so that the log has them even if the request is refused."""
        if method is None:
            firms = None if user.firms.names is None else sorted(user.firms.names)
            return CurrentUser(user.name, user.credential, firms, user.expires)
        # An empty list of accounts would say that nobody is short.
        if user.firms == NO_FIRM:
            raise Refused(403, "you have been given no firm to see")
        if route.query is not None:
            asked.append(read_query(request, route.query))
        if route.body is not None:
            body = await read_body(request)
            asked.append(decode_body(decoder, body) if decoder else body)
        for question in asked:
            require_firm(user.firms, getattr(question, "firm", None))
        view = UserView(current_view(), user.firms)
        if needs_ready:
            require_ready(view)
        found = await method(view, *asked)
        return await handlers.as_file(found, route.media_type) if isinstance(found, Export) else found

    async def handle(request: web.Request) -> web.StreamResponse:
        user, asked = None, list[Any]()
        try:
            user = access.user_of(request)
            found = await answer(request, user, asked)
            response = found if isinstance(found, web.Response) else web.Response(body=encode(found), content_type=JSON)
        except Refused as refused:
            response = refused.response()
        except Exception:
            log.exception("a request failed", extra={"path": route.path})
            response = Refused(500, "a fault in marginstream; the desk's log has it").response()
        except asyncio.CancelledError:
            requests.add(user, request.remote, route, asked, _CLIENT_WENT_AWAY)
            raise
        requests.add(user, request.remote, route, asked, response.status)
        return response

    return handle
