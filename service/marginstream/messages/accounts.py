"""Accounts, and the Kafka keys that place them."""

from typing import NamedTuple, Self

from marginstream.messages.limits import NAME_CHARACTERS_MAX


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
    def from_key(cls, key: bytes) -> Self | None:
        """The account that a key spells, or None if it spells none."""
        try:
            parts = [part.replace("%7C", "|").replace("%25", "%") for part in key.decode().split("|")]
        except UnicodeDecodeError:
            return None
        if len(parts) != 4 or not all(parts[:3]) or max(map(len, parts)) > NAME_CHARACTERS_MAX:
            return None
        return cls(*parts)


def result_key(account_key: bytes, silo: str) -> bytes:
    return account_key + b"|" + escape(silo).encode()
