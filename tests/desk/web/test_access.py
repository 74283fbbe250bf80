"""Who is answered, and what is refused."""

import aiohttp

from marginstream.desk.api.analysis import TRADES_MAX
from marginstream.desk.view import View
from marginstream.desk.web.request_parser import BODY_BYTES_MAX
from tests.support.in_process import command

TOKEN = "0123456789abcdef"
JSON = {"Content-Type": "application/json"}


async def status_of(session, path, data=None, **headers):
    async with session.request("GET" if data is None else "POST", path, data=data, headers=headers) as response:
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert "Access-Control-Allow-Origin" not in response.headers
        return response.status


async def test_without_a_token_only_loopback_names_and_the_own_page_are_answered(client):
    cases = [
        (200, {"Host": "localhost:8080", "Origin": "http://localhost:8080", "Sec-Fetch-Site": "same-origin"}),
        (200, {"Host": "[::1]:9000"}),
        (403, {"Host": "rebound.example:8080", "Origin": "http://rebound.example:8080"}),
        (403, {"Host": "127.0.0.1.example"}),
        (403, {"Origin": "https://other.example"}),
        (403, {"Origin": "null"}),
        (403, {"Host": "localhost:8080", "Origin": "http://localhost:3000"}),
        (403, {"Sec-Fetch-Site": "cross-site"}),
    ]
    assert [(await status_of(client.session, "/v1/accounts", **headers), headers) for _, headers in cases] == cases
    form = {"Content-Type": "text/plain"}
    assert await status_of(client.session, "/v1/what-if/portfolio", b'{"positions":[]}', **form) == 415


async def test_with_a_token_all_data_needs_it(bench):
    async with bench.serve(token=TOKEN) as url, aiohttp.ClientSession(url) as session:
        for given, status in [(f"Bearer {TOKEN}", 200), (f"Bearer {TOKEN}0", 401), (TOKEN, 401), ("Bearer é", 401)]:
            assert await status_of(session, "/v1/accounts", Authorization=given, Host="desk.example") == status
        assert [await status_of(session, path) for path in ("/v1/status", "/v1/accounts.csv")] == [401, 401]
        assert [await status_of(session, path) for path in ("/healthz", "/readyz", "/nothing")] == [200, 200, 404]


def test_the_command_will_not_listen_widely_without_a_good_token(tmp_path, monkeypatch):
    def must_not_start(*_):
        raise AssertionError("the desk started")

    monkeypatch.setattr("marginstream.cli.commands.desk.run_service", must_not_start)
    monkeypatch.setenv("MARGINSTREAM_DESK_TOKEN", "")
    assert "token" in command("desk", "--host", "0.0.0.0", status=2).err
    (tmp_path / "token").write_text("\n")
    assert "at least 16" in command("desk", "--desk-token-file", tmp_path / "token", status=1).err


async def test_bad_and_oversized_requests_are_refused_with_their_cause(client):
    order = {"instrument": "N1", "quantity": 1}
    for body, cause in [
        ({"positions": [], "trades": [order] * (TRADES_MAX + 1)}, "length <= 1000"),
        ({"positions": [], "trades": [{**order, "quantity": 1.5}]}, "trades[0].quantity"),
        ({"positions": [], "trade": [order]}, "unknown field `trade`"),
    ]:
        assert cause in (await client.ask("what-if/portfolio", body, 400))["error"]
    assert "limit" in (await client.ask("accounts", status=400, limit=1001))["error"]

    async def endless():
        for _ in range(BODY_BYTES_MAX // 2**16 + 2):
            yield b" " * 2**16

    deep = b'{"positions":[{"x":' + b"[" * 200_000
    for data, status in [(b"\xff", 400), (b"", 400), (deep, 400), (endless(), 413)]:
        assert await status_of(client.session, "/v1/what-if/portfolio", data, **JSON) == status
    assert await status_of(client.session, "/v1/what-if/jscc", deep, **JSON) == 422


async def test_a_starting_desk_serves_only_its_status(bench, client):
    bench.view = View(1)
    assert [await status_of(client.session, path) for path in ("/healthz", "/readyz", "/v1/totals")] == [200, 503, 503]
    status = await client.ask("status")
    assert (status["ready"], status["as_of"]["current"]) == (False, False)
