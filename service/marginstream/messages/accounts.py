"""Accounts, and the Kafka keys that place them."""

from typing import NamedTuple, Self

from marginstream.messages.limits import NAME_CHARACTERS_MAX
from marginstream.messages.names import canonical_name


def escape(part: str) -> str:
    return part.replace("%", "%25").replace("|", "%7C")


class AccountId(NamedTuple):
    house: str
    firm: str
    account: str
    customer: str = ""

    def key(self) -> bytes:
        joined = "|".join(self)
        if "%" in joined or joined.count("|") != 3:
            joined = "|".join(map(escape, self))
        return joined.encode()

    @classmethod
    def split(cls, key: str) -> Self:
        parts = key.split("|")
        return cls(*([part.replace("%7C", "|").replace("%25", "%") for part in parts] if "%" in key else parts))

    @classmethod
    def from_key(cls, key: bytes) -> Self | None:
        """The account that a key spells, or None if it spells none."""
        try:
            return cls.checked(*cls.split(key.decode())) if key.count(b"|") == 3 else None
        except UnicodeDecodeError:
            return None

    @classmethod
    def checked(cls, *parts: str) -> Self | None:
        """The account that four names stand for, however they were typed. None if one is blank or too long."""
        name = cls(*map(canonical_name, parts))
        return name if all(name[:3]) and max(map(len, name)) <= NAME_CHARACTERS_MAX else None


def result_key(account_key: bytes, silo: str) -> bytes:
    return account_key + b"|" + escape(silo).encode()
