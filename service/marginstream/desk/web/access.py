"""Decides which requests the desk answers: those with its token or, if it has none, those from this machine."""

import hmac
import ipaddress
import re
from functools import lru_cache

from aiohttp import web

from marginstream.desk.web.refusals import Refused

SECURITY_HEADERS = {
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
    """Judges by the text alone, because resolving a name would mean trusting whoever answers for it in the DNS."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check_access(request: web.Request, token: bytes | None) -> None:
    """Raises Refused unless the request may be answered."""
    headers = request.headers
    if token is not None:
        scheme, _, given = headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode(errors="replace"), token):
            raise Refused(401, "send the desk's token as `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})
        return
    # In DNS rebinding, a site points its own name at this machine. The browser then takes the desk for that site, but
    # it still sends the site's name in the Host header.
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
