"""Sign-in at a real provider, through two desks that share nothing but their settings."""

import contextlib
import logging
import re
import socket
import time

import aiohttp
import pytest
from joserfc.jwk import RSAKey
from yarl import URL

from tests.desk.accounts import account
from tests.support.identity_provider import SECRET, identity_provider
from tests.support.in_process import command

PUBLIC = "https://risk.example/desk"
COOKIE = "__Host-marginstream"


@pytest.fixture
def provider():
    with identity_provider() as one:
        yield one


class Browser:
    """Keeps cookies, and sends each request for the public address to the next desk, as a load balancer would."""

    def __init__(self, session, desks):
        self.session, self.desks, self.cookies = session, desks, {}

    async def go(self, address, method="GET", headers=None, **options):
        self.desks.reverse()
        headers = {"Cookie": "; ".join(f"{name}={value}" for name, value in self.cookies.items()), **(headers or {})}
        address = URL(re.sub(f"^{PUBLIC}", self.desks[0], address), encoded=True)
        assert address.host == "127.0.0.1"
        async with self.session.request(method, address, headers=headers, allow_redirects=False, **options) as response:
            await response.read()
        self.cookies |= {name: cookie.value for name, cookie in response.cookies.items()}
        return response

    async def at_provider(self, person, back=""):
        """Returns the address to which the provider sends the person."""
        begun = await self.go(str(URL(f"{PUBLIC}/sign-in").with_query({"return": back})))
        form = {"sub": person} if person else {"action": "deny"}
        return (await self.go(begun.headers["Location"], "POST", data=form)).headers["Location"]

    async def sign_in(self, person, back=""):
        return await self.go(await self.at_provider(person, back))

    async def firms(self, **headers):
        response = await self.go(f"{PUBLIC}/v1/accounts", headers=headers)
        return sorted(one["firm"] for one in (await response.json())["accounts"]) if response.ok else response.status


@pytest.fixture
async def browse(bench, provider, tmp_path):
    bench.send(*(change for firm in ("F", "G", "12345") for change in account("A", {"N1": 1}, 10_000, firm=firm)))
    async with contextlib.AsyncExitStack() as stack:
        session = await stack.enter_async_context(aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()))

        async def start(**options):
            desks = [bench.serve(**provider.access(tmp_path, PUBLIC, **options)) for _ in range(2)]
            return Browser(session, [await stack.enter_async_context(desk) for desk in desks])

        yield start


async def test_claims_say_which_firms_a_person_sees(browse):
    browser = await browse()
    assert (await browser.go(f"{PUBLIC}/v1/status")).headers["Marginstream-Sign-In"] == f"{PUBLIC}/sign-in"
    for person, firms in {
        "hanako": ["F"],
        "chief": ["12345", "F", "G"],
        "agent": ["12345", "G"],
        "visitor": 403,
    }.items():
        cookie = (await browser.sign_in(person)).cookies[COOKIE]
        assert (cookie["httponly"], cookie["secure"], cookie["samesite"], cookie["path"]) == (True, True, "Lax", "/")
        assert [await browser.firms(), await browser.firms()] == [firms, firms]
    user = await (await browser.go(f"{PUBLIC}/v1/user")).json()
    assert (user["name"], user["credential"], user["firms"]) == ("visitor", "oidc", [])
    assert "than a cookie can hold" in await (await browser.sign_in("crowded")).text()


async def test_the_way_back_leads_only_to_the_page(browse):
    browser = await browse()
    for back, kept in [("?x=1#firm=F", True), ("//other.example", False), ("#a\r\nb: c", False), ("#" * 2001, False)]:
        assert (await browser.sign_in("hanako", back)).headers["Location"] == f"{PUBLIC}/{back if kept else ''}"


async def test_a_sign_in_ends(browse, tmp_path, monkeypatch):
    browser = await browse()
    await browser.sign_in("hanako")
    monkeypatch.setattr("marginstream.desk.web.access_file.READ_INTERVAL_S", 0)
    (tmp_path / "access.toml").write_text("")
    assert await browser.firms() == 403
    with monkeypatch.context() as patch:
        later = time.time() + 3601
        patch.setattr(time, "time", lambda: later)
        assert await browser.firms() == 401
    assert (await browser.go(f"{PUBLIC}/sign-out", "POST")).status == 204
    assert await browser.firms() == 401


async def test_another_site_can_neither_use_nor_end_nor_begin_a_sign_in(browse):
    browser, other = await browse(), await browse()
    await browser.sign_in("hanako")
    for headers in ({"Origin": "https://other.example"}, {"Sec-Fetch-Site": "same-site"}):
        assert await browser.firms(**headers) == 403
        assert (await browser.go(f"{PUBLIC}/sign-out", "POST", headers)).status == 403
    assert (await browser.go(await other.at_provider("chief"))).status == 400
    assert await browser.firms(Origin="https://risk.example") == ["F"]


async def test_only_a_cookie_that_a_desk_gave_for_a_sign_in_counts(browse):
    browser, changed = await browse(), await browse(secret=SECRET.upper())
    await browser.at_provider("chief")
    (attempt,) = browser.cookies.values()
    chief, hanako = [(await browser.sign_in(person)).cookies[COOKIE].value for person in ("chief", "hanako")]
    for value in (attempt, "x", "..", f"{chief.rpartition('.')[0]}.{hanako.rpartition('.')[2]}"):
        browser.cookies = {COOKIE: value}
        assert await browser.firms() == 401
    changed.cookies = {COOKIE: chief}
    assert await changed.firms() == 401
    assert "invalid_client" in await (await changed.sign_in("chief")).text()


async def test_a_faulty_token_signs_nobody_in_and_a_new_key_counts_at_once(browse, provider):
    browser = await browse()
    faults = {"aud": "another", "azp": "another", "iss": "https://other.example", "nonce": "old", "exp": 1, "sub": None}
    for claim, value in faults.items():
        provider.changes = {claim: value}
        response = await browser.sign_in("chief")
        assert (response.status, await browser.firms()) == (403, 401), claim
        assert ("expired" if claim == "exp" else claim) in await response.text()
    assert "access_denied" in await (await browser.sign_in(None)).text()
    provider.changes, provider.signing_key = {}, RSAKey.generate_key(auto_kid=True)
    assert "bad_signature" in await (await browser.sign_in("hanako")).text()
    provider.key = provider.signing_key
    await browser.sign_in("hanako")
    assert await browser.firms() == ["F"]


async def test_an_outage_of_the_provider_stops_only_new_sign_ins(browse, provider, caplog):
    caplog.set_level(logging.INFO, "marginstream")
    browser = await browse()
    await browser.sign_in("hanako")
    address = await browser.at_provider("chief")
    provider.is_down = True
    assert ((await browser.go(address)).status, await browser.firms()) == (502, ["F"])
    logged = str([vars(record) for record in caplog.records if record.name.startswith("marginstream")])
    assert "signed in" in logged and "status 503" in logged
    assert not any(secret in logged for secret in (SECRET, browser.cookies[COOKIE], URL(address).query["code"]))
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        provider.url = f"http://127.0.0.1:{not_listening.getsockname()[1]}"
        assert "does not answer" in await (await (await browse()).go(f"{PUBLIC}/sign-in")).text()


@pytest.mark.parametrize(
    ("changes", "status", "cause"),
    [
        ({"oidc-client-id": ""}, 2, "needs all of"),
        ({"oidc-firms-claim": ""}, 2, "nobody who signs in"),
        ({"oidc-issuer": "http://id.example"}, 2, "https"),
        ({"public-url": "risk.example"}, 2, "https"),
        ({"oidc-client-secret-file": SECRET}, 1, "cannot be read"),
        ({}, 1, "at least 32"),
    ],
)
def test_unsafe_settings_are_refused(monkeypatch, changes, status, cause):
    monkeypatch.setattr("marginstream.cli.commands.desk.TopicReader", lambda *_: pytest.fail("the desk started"))
    monkeypatch.setenv("MARGINSTREAM_OIDC_CLIENT_SECRET", "short")
    flags = {"oidc-issuer": "https://id.example", "oidc-client-id": "d", "public-url": PUBLIC, "oidc-firms-claim": "f"}
    error = command("desk", *(f"--{flag}={value}" for flag, value in (flags | changes).items()), status=status).err
    assert cause in error and SECRET not in error
