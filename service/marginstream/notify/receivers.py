"""Reads the receivers' addresses, and sends a message to one through Apprise. No address ever leaves this module."""

import logging
import re
from collections import Counter
from collections.abc import Iterator

import apprise

from marginstream.errors import InputError
from marginstream.notify.wording import RANKS, Kind

BODY_CHARACTERS_MAX = 8000
SEND_TIMEOUT_S = 60

_START = r"(?:([A-Za-z0-9_-]{1,40})=)?(([A-Za-z0-9]+)://.*)"
_SEPARATOR = re.compile(rf"\s+|,(?={_START})")
_COMMENT = re.compile(r"(^|\s)#.*")
_FORM = "An address looks like mailtos://USER:PASSWORD@example.com or jsons://HOST/PATH, with any space written as %20"

# Chat services act on these, often even in plain text: mentions, markup, links, and the colons of emoji codes. A colon
# before a space or within a time, and an underscore within a word, mean nothing to them.
_ACTIVE = re.compile(r"[@<>&*~\[\]#|\\`]|(?<![^\W_])_|_(?![^\W_])|(?<!\d):(?!\s|$)|:(?!\s|$|\d\d\b)")
# The full-width form of an ASCII character is this many code points above it.
_FULL_WIDTH = 0xFEE0


def inert(text: str) -> str:
    """Replaces each character that a chat service might act on by its full-width form, which reads the same."""
    return _ACTIVE.sub(lambda found: chr(ord(found[0]) + _FULL_WIDTH), text)


class Receiver:
    """`name` stands for the address in logs, metrics and the consumer group."""

    def __init__(self, name: str, service: apprise.NotifyBase, *, is_mail: bool) -> None:
        self.name = name
        # The rest is left for escapes and the digest's last lines. What still does not fit is split, and never cut off.
        self.characters_max = min(BODY_CHARACTERS_MAX, service.body_maxlen * 3 // 4)
        service.overflow_mode = apprise.OverflowMode.SPLIT
        # Apprise would report an optional service's failure as a success.
        service.optional = False
        self._is_mail = is_mail
        self._apprise = apprise.Apprise(service)

    def send(self, title: str, body: str, worst: Kind) -> str | None:
        """Blocks until the receiver has answered. Returns why it failed, or None."""
        level = apprise.NotifyType.FAILURE if RANKS[worst] <= RANKS[Kind.SHORTFALL] else apprise.NotifyType.WARNING
        level = apprise.NotifyType.INFO if RANKS[worst] >= RANKS[Kind.RESOLVED] else level
        text = body if self._is_mail else inert(body)
        with self._apprise.notify(text, title, level, apprise.NotifyFormat.TEXT, timeout=SEND_TIMEOUT_S) as result:
            if result:
                return None
            # Apprise's own words may quote the address, so only a status code is taken from them.
            status = re.search(r"error=(\d{3})\b", " ".join(entry.message for entry in result.logs()))
        return f"it answered with status {status[1]}" if status else "it cannot be reached, or refused the message"


def read_receivers(text: str, source: str) -> list[Receiver]:
    """Reads addresses, each of which may start with `NAME=`. An error names `source` and the place, and no address."""
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(logging.NullHandler())
    # With no async mode, a send stays on its caller's thread, and not in a pool that a hung receiver could fill.
    asset = apprise.AppriseAsset(
        app_id="marginstream", app_desc="marginstream", async_mode=False, interpret_emojis=False
    )
    receivers: dict[str, Receiver] = {}
    addresses: set[str] = set()
    unnamed = Counter[str]()
    for line, field, word in _words(text):
        if not (found := re.fullmatch(_START, word)):
            raise InputError(f"this is not an address. {_FORM}", source, line, field)
        name, address, scheme = found[1], found[2], found[3].lower()
        service = apprise.Apprise.instantiate(address, asset)
        is_mail = scheme in ("mailto", "mailtos")
        if service is None or (is_mail and not getattr(service, "targets", None)):
            cause = "Apprise does not know this service, or a part of the address is missing or wrong"
            raise InputError(f"{cause}. {_FORM}", source, line, field)
        if name is None:
            unnamed[scheme] += 1
            name = scheme if unnamed[scheme] == 1 else f"{scheme}-{unnamed[scheme]}"
        if name in receivers or address in addresses:
            raise InputError("this name or address has been given before", source, line, field)
        addresses.add(address)
        receivers[name] = Receiver(name, service, is_mail=is_mail)
    if not receivers:
        raise InputError(f"there is no address. {_FORM}", source)
    return list(receivers.values())


def _words(text: str) -> Iterator[tuple[int, str, str]]:
    """Yields each address with its line's number and its place in that line."""
    for number, line in enumerate(text.splitlines(), 1):
        words = (word.strip(",\"'") for word in _SEPARATOR.sub(" ", _COMMENT.sub("", line)).split())
        for place, word in enumerate(filter(None, words), 1):
            yield number, f"address {place}", word
