"""Signs people in and out. A sign-in is a signed cookie, so any desk with the same settings accepts it."""

import hmac
import html
import logging
import re
import secrets
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import OctKey
from yarl import URL

from marginstream.desk.view.firms import NO_FIRM, Firms
from marginstream.desk.web.access import is_from_another_site
from marginstream.desk.web.access_file import AccessFile
from marginstream.desk.web.oidc import Attempt, Provider
from marginstream.desk.web.refusals import Refused
from marginstream.desk.web.users import User
from marginstream.messages.names import canonical_name

log = logging.getLogger(__name__)

ATTEMPT_S = 600
# A browser drops a cookie of over 4,096 bytes without a word.
COOKIE_BYTES_MAX = 4_000
RETURN_BYTES_MAX = 2_000
_FAILURE_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Not signed in</title><link rel="stylesheet" href="theme.css">
<dialog open><form><h2>You are not signed in<br><span lang="ja">サインインできませんでした</span></h2><p>{cause}.</p>
<p lang="ja">もう一度お試しください。解決しない場合は、上記の英文を管理者にお伝えください。</p>
<a href="{back}">Back to the desk · <span lang="ja">デスクに戻る</span></a></form></dialog>
"""


class Claims(NamedTuple):
    """The names of the ID token's claims that list a person's groups, and the firms that they may see besides."""

    groups: str = "groups"
    firms: str | None = None


class OidcSignIn:
    def __init__(
        self, provider: Provider, public_url: str, claims: Claims, file: AccessFile | None, lasts_s: float
    ) -> None:
        self._provider = provider
        self._claims = claims
        self._file = file
        self._lasts_s = lasts_s
        self._page = str(URL(public_url)).rstrip("/") + "/"
        self._origin = str(URL(public_url).origin())
        self._is_secure = self._origin.startswith("https:")
        self.url = f"{self._page}sign-in"
        self._redirect_uri = f"{self._page}signed-in"
        # A browser lets no other host set a cookie with this prefix, not even one of the same domain.
        self._cookie = "__Host-marginstream" if self._is_secure else "marginstream"

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/sign-in", self._showing_failure(self._begin)),
            web.get("/signed-in", self._showing_failure(self._finish)),
            web.post("/sign-out", self._showing_failure(self._sign_out)),
        ]

    def user_of(self, request: web.Request) -> User | None:
        """Groups are looked up for each request, so a change to the access file holds for those who are signed in."""
        if (person := self._read_cookie(request, self._cookie)) is None:
            return None
        self._require_own_page(request)
        firms, groups = Firms(frozenset(person["firms"])), self._groups()
        for group in person["groups"]:
            firms |= groups.get(group, NO_FIRM)
        return User(person["name"], "oidc", firms, person["sub"], datetime.fromtimestamp(person["exp"], UTC))

    async def _begin(self, request: web.Request) -> web.Response:
        # Only a query or a fragment is taken, so the way back cannot lead anywhere but to the page.
        back = request.query.get("return", "")
        if not (back.startswith(("?", "#")) and back.isprintable() and len(back.encode()) <= RETURN_BYTES_MAX):
            back = ""
        attempt = Attempt(secrets.token_hex(16), secrets.token_urlsafe(16), secrets.token_urlsafe(48))
        response = _redirect(str(await self._provider.authorization_url(attempt, self._redirect_uri)))
        # Each attempt has its own cookie, so that two tabs can sign in at once.
        self._set_cookie(response, f"{self._cookie}-{attempt.state}", {"attempt": attempt, "back": back}, ATTEMPT_S)
        return response

    async def _finish(self, request: web.Request) -> web.Response:
        if not (code := request.query.get("code")):
            # Anyone can write this address, so no more than an error's code is shown.
            error = re.match("[a-z_]{0,40}", request.query.get("error", ""))
            raise Refused(403, f"the identity provider refused: {(error and error[0]) or 'no cause given'}")
        cookie = f"{self._cookie}-{request.query.get('state')}"
        if (begun := self._read_cookie(request, cookie)) is None:
            raise Refused(400, f"the sign-in was not begun in this browser in the last {ATTEMPT_S // 60} minutes")
        claims = await self._provider.claims(code, Attempt(*begun["attempt"]), self._redirect_uri)
        names = (claims.get(claim) for claim in ("preferred_username", "email", "name", "sub"))
        person = {
            "name": next(name for name in names if name and isinstance(name, str)),
            "sub": claims["sub"],
            # A person may be in more groups than a cookie can hold.
            "groups": sorted(_listed(claims, self._claims.groups) & self._groups().keys()),
            "firms": sorted(set(map(canonical_name, _listed(claims, self._claims.firms))) - {""}),
        }
        response = _redirect(self._page + begun["back"])
        self._set_cookie(response, self._cookie, person, self._lasts_s)
        self._delete_cookie(response, cookie)
        fields = {"user": person["name"], "subject": person["sub"], "address": request.remote}
        log.info("signed in", extra=fields | {"groups": person["groups"], "firms": person["firms"]})
        return response

    async def _sign_out(self, request: web.Request) -> web.Response:
        self._require_own_page(request)
        if user := self.user_of(request):
            log.info("signed out", extra={"user": user.name, "subject": user.subject, "address": request.remote})
        response = web.Response(status=204)
        self._delete_cookie(response, self._cookie)
        return response

    def _showing_failure(self, method: Callable[[web.Request], Awaitable[web.Response]]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            try:
                return await method(request)
            except Refused as refused:
                cause = refused.error[:500].encode(errors="replace").decode()
                log.warning("a sign-in failed", extra={"error": cause, "address": request.remote})
                text = _FAILURE_PAGE.format(
                    cause=html.escape(cause[0].upper() + cause[1:]), back=html.escape(self._page)
                )
                return web.Response(status=refused.status, text=text, content_type="text/html")

        return handle

    def _require_own_page(self, request: web.Request) -> None:
        if is_from_another_site(request, self._origin):
            raise Refused(403, f"a sign-in counts only for the desk's own page, at {self._page}")

    def _groups(self) -> dict[str, Firms]:
        return self._file.grants().groups if self._file else {}

    def _key(self, cookie: str) -> OctKey:
        """Derives the key from the client secret, which all desks share. It fits one cookie of one deployment."""
        purpose = "\n".join(
            ("marginstream cookie 1", cookie, self._page, self._provider.issuer, self._provider.client_id)
        )
        return OctKey.import_key(hmac.digest(self._provider.client_secret.encode(), purpose.encode(), "sha256"))

    def _set_cookie(self, response: web.Response, name: str, content: dict[str, Any], lasts_s: float) -> None:
        value = jwt.encode({"alg": "HS256"}, content | {"exp": int(time.time() + lasts_s)}, self._key(name))
        if len(name) + len(value) > COOKIE_BYTES_MAX:
            raise Refused(403, "you have more groups and firms than a cookie can hold; ask for one group that has them")
        # With `Strict`, a browser would not send the cookie on its way back from the provider.
        response.set_cookie(name, value, max_age=int(lasts_s), httponly=True, secure=self._is_secure, samesite="Lax")

    def _delete_cookie(self, response: web.Response, name: str) -> None:
        response.del_cookie(name, secure=self._is_secure)

    def _read_cookie(self, request: web.Request, name: str) -> dict[str, Any] | None:
        try:
            content = jwt.decode(request.cookies[name], self._key(name), ["HS256"]).claims
        except (JoseError, ValueError, KeyError, TypeError):
            return None
        return content if content["exp"] > time.time() else None


def _listed(claims: dict[str, Any], name: str | None) -> set[str]:
    """A claim with one value may come without its list, and a firm's code may come as a number."""
    value = claims.get(name) if name else None
    return {str(one) for one in (value if isinstance(value, list) else [value]) if type(one) in (str, int)}


def _redirect(address: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address})
