"""The positions and orders that a question is about."""

from collections.abc import Sequence
from typing import Literal, Self

from msgspec import Struct

from marginstream.messages import AccountId, Amount, Identifier, Instrument, Position, default_type_of, identifier_of
from marginstream.messages.fields import Quantity
from marginstream.methods import DEFAULT_TERMS, Kind, Terms, quantities_of

Side = Literal["net", "long", "short"]
SIDES: tuple[Side, ...] = ("net", "long", "short")


class Held(Struct, frozen=True, gc=False):
    """One quantity of one instrument. Several for the same contract and kind are added."""

    instrument: Identifier
    kind: Kind
    quantity: int
    # The identifiers that the account's own messages have used. An order under one of them is for this contract.
    identifiers: Sequence[Identifier] = ()


class Money(Struct, frozen=True, gc=False):
    amount: Amount
    currency: str


class Portfolio(Struct, frozen=True, gc=False):
    account: AccountId
    positions: Sequence[Held]
    terms: Terms = DEFAULT_TERMS
    collateral: Money | None = None
    # Why the positions themselves may be wrong, such as a rejected change. Unpriced instruments need none.
    doubt: str | None = None

    @classmethod
    def of(
        cls,
        account: AccountId,
        positions: Sequence[Position],
        terms: Terms = DEFAULT_TERMS,
        collateral: Money | None = None,
    ) -> Self:
        """Builds a portfolio from the positions of a snapshot or a file."""
        default_type = default_type_of(positions, terms.account_type)
        held = [
            Held(identifier_of(each.instrument), kind, quantity)
            for each in positions
            for kind, quantity in quantities_of(each, default_type)
        ]
        return cls(account, held, terms, collateral)


class Order(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """A trade that has not happened. As in a trade message, it adds to the net position or to a gross one."""

    instrument: Instrument
    quantity: Quantity
    gross: Literal["long", "short"] | None = None

    def kind(self) -> Kind:
        return Kind.NET if self.gross is None else Kind[self.gross.upper()]
