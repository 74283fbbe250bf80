"""Reads the file that names the programs' tokens, and says which firms each token and each group of people may see."""

import hashlib
import logging
import re
import time
import tomllib
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, Struct

from marginstream.desk.view.firms import EVERY_FIRM, Firms
from marginstream.desk.web.users import User
from marginstream.errors import InputError
from marginstream.formats.text import to_utf8
from marginstream.messages.names import canonical_name

log = logging.getLogger(__name__)

TOKEN_CHARACTERS_MIN = 16
READ_INTERVAL_S = 1.0


class _Group(Struct, forbid_unknown_fields=True):
    firms: Annotated[list[str], Meta(min_length=1)] | str


class _Token(_Group):
    token: str


E = TypeVar("E", bound=_Group)


class Grants(NamedTuple):
    # These are keyed by `token_digest`, so the time that a look-up takes says nothing about a token.
    tokens: dict[bytes, User]
    groups: dict[str, Firms]


def token_digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="backslashreplace")).digest()


def check_token(token: str, file: str, field: str | None = None) -> str:
    if len(token) < TOKEN_CHARACTERS_MIN or not re.fullmatch("[!-~]+", token):
        cause = f"a token is at least {TOKEN_CHARACTERS_MIN} ASCII characters with no space; try `openssl rand -hex 32`"
        raise InputError(cause, file, field=field)
    return token


class AccessFile:
    """Follows changes to the file. A faulty one raises InputError at first, and later never replaces a good one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._content = self._read()
        self._grants = parse_grants(self._content, str(path))
        self._read_at = time.monotonic()
        self._fault: str | None = None

    def grants(self) -> Grants:
        if time.monotonic() - self._read_at >= READ_INTERVAL_S:
            self._read_at = time.monotonic()
            try:
                if (content := self._read()) != self._content:
                    self._grants, self._content = parse_grants(content, str(self._path)), content
                    log.info("the access file has changed", extra={"file": str(self._path)})
                self._fault = None
            except InputError as error:
                if str(error) != self._fault:
                    self._fault = str(error)
                    log.error(
                        "the access file is faulty, so the last good one still holds", extra={"error": str(error)}
                    )
        return self._grants

    def _read(self) -> bytes:
        try:
            return self._path.read_bytes()
        except OSError as error:
            raise InputError(f"the file cannot be read ({error.strerror})", str(self._path)) from None


def parse_grants(content: bytes, file: str) -> Grants:
    try:
        tables = tomllib.loads(to_utf8(content, file, log.warning).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}", file) from None
    # No error quotes a key that is out of place, since it may be a token.
    if tables.keys() - {"tokens", "groups"} or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError("may hold only tables such as [tokens.NAME] and [groups.NAME]", file)
    grants = Grants({}, {})
    for name, table in tables.get("groups", {}).items():
        grants.groups[name] = _entry(table, _Group, file, f"groups.{name}")[1]
    for name, table in tables.get("tokens", {}).items():
        entry, firms = _entry(table, _Token, file, field := f"tokens.{name}")
        digest = token_digest(check_token(entry.token, file, field))
        if digest in grants.tokens:
            raise InputError(f"has the same token as tokens.{grants.tokens[digest].name}", file, field=field)
        grants.tokens[digest] = User(name, "token", firms)
    return grants


def _entry(table: Any, kind: type[E], file: str, field: str) -> tuple[E, Firms]:
    try:
        entry = msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        raise InputError(str(error), file, field=field) from None
    if entry.firms == "all":
        return entry, EVERY_FIRM
    names = frozenset(map(canonical_name, entry.firms))
    if isinstance(entry.firms, str) or names & {"", "*", "all"}:
        raise InputError('`firms` is either a list of names, such as ["12345"], or the word "all"', file, field=field)
    return entry, Firms(names)
