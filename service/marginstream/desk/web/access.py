"""Who may ask."""

import hmac
import ipaddress
import re
from functools import lru_cache

from aiohttp import web

from marginstream.desk.web.wire import Refused

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

_HOST_AND_PORT = re.compile(r"(?:\[([^\]]*)\]|([^:]*))(?::\d+)?")


def is_loopback(host: str) -> bool:
    """By its spelling. To look a name up would be to trust whoever answers for it."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def admit(request: web.Request, token: bytes | None) -> None:
    """Raises Refused."""
    headers = request.headers
    if token is not None:
        scheme, _, given = headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode(errors="replace"), token):
            raise Refused(401, "send the desk's token as `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})
        return
    # A site that points its own name at this machine is same-origin to the browser, but still sends that name.
    host = headers.get("Host", "")
    if not _names_loopback(host):
        raise Refused(403, "with no token set, the desk answers only to localhost and loopback addresses")
    origin = f"http://{host}"
    if headers.get("Origin", origin) != origin or headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        raise Refused(403, "with no token set, the desk answers no page but its own")


@lru_cache(maxsize=16)
def _names_loopback(header: str) -> bool:
    match = _HOST_AND_PORT.fullmatch(header)
    return match is not None and is_loopback(match[1] or match[2] or "")
