"""Accounts, and the Kafka keys that place them."""

from typing import NamedTuple, Self

from marginstream.messages.limits import NAME_CHARACTERS_MAX
from marginstream.messages.names import canonical_name


def escape(name: str) -> str:
    """Makes a name safe to put between the bars of a key."""
    return name.replace("%", "%25").replace("|", "%7C")


def unescape(name: str) -> str:
    return name.replace("%7C", "|").replace("%25", "%")


def account_key(house: str, firm: str, account: str, customer: str) -> bytes:
    """Returns the Kafka key of an account's messages, which decides their partition."""
    key = f"{house}|{firm}|{account}|{customer}"
    if "%" in key or key.count("|") != 3:
        key = "|".join(map(escape, (house, firm, account, customer)))
    return key.encode()


class AccountId(NamedTuple):
    """`house` is the clearing house. `customer` is set only for a customer within an omnibus account."""

    house: str
    firm: str
    account: str
    customer: str = ""

    def key(self) -> bytes:
        return account_key(*self)

    @classmethod
    def split(cls, key: str) -> Self:
        """Reverses `key`, for a key that is known to be valid."""
        names = key.split("|")
        return cls._make(map(unescape, names) if "%" in key else names)

    @classmethod
    def from_key(cls, key: bytes) -> Self | None:
        """Returns the account that a producer's key names, or None if it is not an account's key."""
        try:
            return cls.checked(*cls.split(key.decode())) if key.count(b"|") == 3 else None
        except UnicodeDecodeError:
            return None

    @classmethod
    def checked(cls, *parts: str) -> Self | None:
        """Returns the account that four names stand for, however they were typed; None if one is blank or too long."""
        name = cls(*map(canonical_name, parts))
        return name if all(name[:3]) and max(map(len, name)) <= NAME_CHARACTERS_MAX else None


def result_key(key_of_account: bytes, silo: str) -> bytes:
    return key_of_account + b"|" + escape(silo).encode()
