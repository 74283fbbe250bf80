"""The market moves that a stress question names, and the underlyings that they apply to."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from difflib import get_close_matches
from typing import Annotated
from unicodedata import normalize

from msgspec import Meta, Struct

from marginstream.errors import InputError
from marginstream.messages.fields import Name
from marginstream.methods import ParameterSet
from marginstream.methods.house_rules import fits

ALL = "*"
_SHARE = re.compile(r"([+-]?(?:\d{1,4}(?:\.\d{1,20})?|\.\d{1,20})) ?(%?)", re.ASCII)
_RISE_MAX = 10
_NAMED_MAX = 40

Share = Annotated[
    float | Annotated[str, Meta(max_length=32)],
    Meta(description='A relative move: a percentage such as "-8%", or a fraction between -1 and 1 such as -0.08.'),
]


def share_of(move: Share) -> Decimal:
    """Returns a relative move as a fraction, or raises ValueError."""
    text = move if isinstance(move, str) else format(Decimal(str(round(move, 12))), "f")
    # A minus may have been pasted from a document, or typed as Japanese accounts write it.
    match = _SHARE.fullmatch(re.sub("[−–▲△]", "-", normalize("NFKC", text)).strip())
    if match is None or (not match[2] and abs(Decimal(match[1])) >= 1):
        raise ValueError(f"{move!r} is not a percentage such as -8%, nor a fraction between -1 and 1 such as -0.08")
    share = Decimal(match[1]).scaleb(-2 if match[2] else 0)
    if not -1 <= share <= _RISE_MAX:
        raise ValueError(f"{move!r} is not a move from -100% to +{_RISE_MAX:.0%}")
    return share


class Move(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A relative move in price, in volatility or in both.

    `underlying` is an underlying or one of its products, or a pattern for either. By default it is all of them.
    """

    underlying: Name = ALL
    price: Share | None = None
    volatility: Share | None = None

    def __post_init__(self) -> None:
        if not [share_of(each) for each in (self.price, self.volatility) if each is not None]:
            raise ValueError("a move needs a `price` or a `volatility`")


class UnderlyingMove(Struct, frozen=True, gc=False):
    """How one underlying is moved. Both moves are fractions, so -0.08 is a fall of 8%."""

    underlying: str
    price: Decimal
    volatility: Decimal


def by_underlying(moves: Sequence[Move], parameters: ParameterSet) -> list[UnderlyingMove]:
    """Returns the move of each underlying that has one. It raises InputError if a move fits none, or two disagree."""
    prices: dict[str, list[tuple[int, Decimal]]] = {}
    volatilities: dict[str, list[tuple[int, Decimal]]] = {}
    for move in moves:
        precedence, names = _named_by(move.underlying, parameters.underlyings)
        for found, share in ((prices, move.price), (volatilities, move.volatility)):
            if share is not None:
                claim = precedence, share_of(share)
                for name in names:
                    found.setdefault(name, []).append(claim)
    return [
        UnderlyingMove(name, _chosen(prices, name, "price"), _chosen(volatilities, name, "volatility"))
        for name in sorted(prices.keys() | volatilities.keys())
    ]


def _named_by(pattern: str, underlyings: Mapping[str, Sequence[str]]) -> tuple[int, list[str]]:
    """Returns the underlyings that fit, after a precedence: a name overrides a pattern, which overrides ALL."""
    if (wanted := normalize("NFKC", pattern).strip().upper()) == ALL:
        return 0, list(underlyings)
    # Under SPAN, an underlying's name is its silo and its combined commodity. The silo may be left out.
    aliases = {
        name: [each.upper() for each in (name, name.partition(" ")[2], *products) if each]
        for name, products in underlyings.items()
    }
    if exact := [name for name, own in aliases.items() if wanted in own]:
        return 2, exact
    if fitting := [name for name, own in aliases.items() if any(fits(each, wanted) for each in own)]:
        return 1, fitting
    listed = ", ".join(sorted(get_close_matches(wanted, underlyings, _NAMED_MAX, cutoff=0)))
    which = "The underlyings with the closest names" if len(underlyings) > _NAMED_MAX else "The underlyings"
    raise InputError(f"no underlying or product fits {pattern!r}. {which} are: {listed}")


def _chosen(found: Mapping[str, Sequence[tuple[int, Decimal]]], name: str, what: str) -> Decimal:
    claims = found.get(name, [(0, Decimal(0))])
    highest, share = max(claims)
    if other := [each for precedence, each in claims if precedence == highest and each != share]:
        raise InputError(f"the {what} of {name} is given two moves, {other[0]:+%} and {share:+%}")
    return share
