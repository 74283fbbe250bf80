"""The HTTP server."""

from marginstream.desk.web.server import make_app, serve

__all__ = ["make_app", "serve"]
