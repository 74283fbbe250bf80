"""The desk's HTTP server. `server` routes each request, through `access`, to a method in `handlers`."""

from marginstream.desk.web.server import make_app, serve

__all__ = ["make_app", "serve"]
