import gzip
import socket

import pytest

from marginstream.errors import InputError
from marginstream.formats import containers
from marginstream.parameters import FetchError
from marginstream.parameters.sources.addresses import Roots
from marginstream.parameters.sources.downloads import fetch

CONTENT = bytes(range(256)) * 4000


@pytest.fixture(autouse=True)
def _served(tmp_path):
    (tmp_path / "risk").mkdir()
    for path in ("risk/a", "outside"):
        (tmp_path / path).write_bytes(CONTENT)


def download(site, path, **limits):
    uri = site.url.replace("//", "//me:s3cr3t@") + path
    with fetch(uri, Roots([f"{site.url}/risk"]).admit, None, **limits) as file:
        file.seek(0)
        return file.read()


def test_a_redirect_within_the_roots_is_followed_and_a_signed_query_is_kept(site):
    site.answer("/risk/latest", 302, Location="a")
    assert download(site, "/risk/latest?signature=a%2Fb%3D") == CONTENT
    assert site.requests == ["/risk/latest?signature=a%2Fb%3D", "/risk/a"]


@pytest.mark.parametrize("location", ["/outside?s3cr3t", "../outside", "/risk/..%2foutside", "{other}/risk/a"])
def test_a_redirect_out_of_the_roots_is_never_requested(site, start_site, location):
    other = start_site()
    site.answer("/risk/first", 301, Location="/risk/second")
    site.answer("/risk/second", 307, Location=location.format(other=other.url))
    with pytest.raises(InputError, match="/risk/first: redirects to") as refusal:
        download(site, "/risk/first")
    assert (site.requests, other.requests) == (["/risk/first", "/risk/second"], [])
    assert "s3cr3t" not in str(refusal.value)


@pytest.mark.parametrize(
    ("status", "headers", "cause"),
    [
        (404, {}, "not found"),
        (403, {}, "the server answered 403"),
        (503, {}, "the server answered 503"),
        (200, {"Content_Length": "100"}, "could not be fetched (ClientPayloadError)"),
        (302, {"Location": "/risk/b?s3cr3t"}, "could not be fetched (TooManyRedirects)"),
    ],
)
def test_a_failed_fetch_says_why_with_no_credentials(site, status, headers, cause):
    site.answer("/risk/b", status, **headers)
    with pytest.raises(FetchError) as failure:
        download(site, "/risk/b?token=s3cr3t")
    assert str(failure.value) == f"{site.url}/risk/b: {cause}"


def test_a_server_that_is_down_is_a_failed_fetch():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        root = f"http://127.0.0.1:{not_listening.getsockname()[1]}"
        with pytest.raises(FetchError, match="connection refused"):
            fetch(f"{root}/a", Roots([root]).admit, None)


@pytest.mark.parametrize("pause", [0.01, 60], ids=["dripping", "silent"])
def test_a_slow_download_ends(site, pause):
    site.never_end("/risk/slow", pause=pause)
    with pytest.raises(FetchError, match="took too long"):
        download(site, "/risk/slow", seconds_max=0.3)


def test_a_download_past_the_limit_is_refused(site, monkeypatch):
    site.answer("/risk/huge", 200, Content_Length="8000000001")
    with pytest.raises(InputError, match="limit of 8 GB"):
        download(site, "/risk/huge")
    monkeypatch.setattr(containers, "PARAMETER_FILE_BYTES_MAX", 5_000_000)
    site.never_end("/risk/endless", CONTENT, pause=0)
    with pytest.raises(InputError, match="endless: is larger than the limit"):
        download(site, "/risk/endless")


def test_a_file_stored_compressed_arrives_as_stored(site):
    stored = gzip.compress(CONTENT)

    def route(handler):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + stored)

    site.routes["/risk/a.gz"] = route
    assert download(site, "/risk/a.gz") == stored


def test_a_download_that_cannot_be_saved_says_where_and_why(site, tmp_path, full_disk):
    uri, admit = f"{site.url}/risk/a", Roots([site.url]).admit
    with full_disk(), pytest.raises(FetchError) as failure:
        fetch(uri, admit, tmp_path / "cache")
    assert str(failure.value) == f"{uri}: cannot be saved in {tmp_path}/cache (File too large)"
    with pytest.raises(FetchError, match=r"cannot be saved in .*/outside/cache \(Not a directory\)$"):
        fetch(uri, admit, tmp_path / "outside" / "cache")
    with fetch(uri, admit, tmp_path / "cache") as file:
        file.seek(0)
        assert (file.read(), list((tmp_path / "cache").iterdir())) == (CONTENT, [])
