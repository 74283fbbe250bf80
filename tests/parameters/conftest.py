import os
import resource
import threading
from contextlib import contextmanager, suppress
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest


@pytest.fixture(autouse=True)
def _own_settings(monkeypatch, tmp_path_factory):
    """An empty cache, and nothing that would send a request anywhere but to the test's own server."""
    monkeypatch.setenv("MARGINSTREAM_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("AWS_"):
            monkeypatch.delenv(name)
    for name in ("NETRC", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


class Site(ThreadingHTTPServer):
    """Serves a folder. `routes` answers some paths in its own way, and `requests` lists what was asked for."""

    def __init__(self, folder):
        self.routes = {}
        self.requests = []
        self.closing = threading.Event()
        site = self

        class Handler(SimpleHTTPRequestHandler):
            def do_GET(self):
                site.requests.append(self.path)
                with suppress(OSError):
                    site.routes.get(self.path.partition("?")[0], SimpleHTTPRequestHandler.do_GET)(self)

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), lambda *connection: Handler(*connection, directory=folder))
        self.url = f"http://127.0.0.1:{self.server_port}"

    def answer(self, path, status, **headers):
        def route(handler):
            handler.send_response(status)
            for name, value in headers.items():
                handler.send_header(name.replace("_", "-"), value)
            handler.end_headers()

        self.routes[path] = route

    def never_end(self, path, chunk=b"0", pause=0.02):
        """Returns two events: the download has begun, and the client has gone."""
        begun, gone = threading.Event(), threading.Event()

        def route(handler):
            handler.send_response(200)
            handler.end_headers()
            begun.set()
            try:
                while not self.closing.wait(pause):
                    handler.wfile.write(chunk)
            finally:
                gone.set()

        self.routes[path] = route
        return begun, gone


@pytest.fixture
def start_site(tmp_path):
    sites = []

    def start(tls=None):
        site = Site(tmp_path)
        if tls:
            site.socket = tls.wrap_socket(site.socket, server_side=True)
            site.url = site.url.replace("http:", "https:")
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        sites.append(site)
        return site

    yield start
    for site in sites:
        site.closing.set()
        site.shutdown()
        site.server_close()


@pytest.fixture
def site(start_site):
    return start_site()


@pytest.fixture
def full_disk():
    """Within it no file can grow past 64 bytes, in this process or in those that it starts."""

    @contextmanager
    def filled():
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (64, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return filled
