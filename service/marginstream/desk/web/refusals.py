"""The error that a handler raises to refuse a request."""

from aiohttp import web

from marginstream.desk.api.as_of import Problem
from marginstream.desk.api.routes import JSON
from marginstream.desk.view import UserView
from marginstream.messages import encode


class Refused(Exception):
    """The server turns this into a response with the status, and with the message in a JSON `Problem`."""

    def __init__(self, status: int, error: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(status, error)
        self.status = status
        self.error = error
        self.headers = headers

    def response(self) -> web.Response:
        # The message may quote the request, which may be long and need not be valid Unicode.
        body = encode(Problem(self.error[:2_000].encode(errors="replace").decode()))
        return web.Response(status=self.status, body=body, content_type=JSON, headers=self.headers)


def require_ready(view: UserView) -> None:
    if reason := view.not_ready_reason():
        raise Refused(503, f"the desk is starting: {reason}", {"Retry-After": "1"})
