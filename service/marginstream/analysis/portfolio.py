"""The positions and orders that a question is about."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

from msgspec import Struct

from marginstream.book.accounts import Account
from marginstream.book.instruments import InstrumentRecord
from marginstream.book.rules.funds import doubts_about_money
from marginstream.book.valuation.equity import net_lots
from marginstream.book.valuation.funds import NO_GAPS, Funds
from marginstream.messages import (
    AccountId,
    Amount,
    Identifier,
    Instrument,
    Position,
    Restriction,
    default_type_of,
    identifier_of,
)
from marginstream.messages.fields import Quantity
from marginstream.messages.limits import PRICE_MAX
from marginstream.messages.money import price_in_billionths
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


class MarkedFunds(Struct, frozen=True, gc=False):
    """A marked account's funds, with the lots and the instruments that they speak of, by the instruments' numbers."""

    funds: Funds
    lots: Mapping[int, int]
    instruments: Mapping[int, InstrumentRecord]
    # Why the account's valuation is incomplete, besides what its funds and its margin say.
    doubts: Sequence[str]

    @classmethod
    def of(cls, account: Account, positions: Mapping[int, int], records: Mapping[int, InstrumentRecord]) -> Self | None:
        """Returns None for an account that is not marked. The funds and the records must not be changed later."""
        if account.funds is None or not account.is_marked:
            return None
        lots, instruments = net_lots(positions), {}
        for number in (*lots, *(account.funds.gaps or NO_GAPS).unbooked):
            instruments[number] = record = records[number]
            while (merged_into := record.merged_into) is not None:
                instruments[merged_into] = record = records[merged_into]
        return cls(account.funds, lots, instruments, tuple(doubts_about_money(account)))


class Portfolio(Struct, frozen=True, gc=False):
    account: AccountId
    positions: Sequence[Held]
    terms: Terms = DEFAULT_TERMS
    collateral: Money | None = None
    # Why the positions themselves may be wrong, such as a rejected change. Unpriced instruments need none.
    doubt: str | None = None
    # An account that has these is judged by its equity, and never by `collateral`.
    marked: MarkedFunds | None = None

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
    """A trade that has not happened. As in a trade message, it adds to the net position or to a gross one.

    `price` is a limit price, which counts where the trade is checked as an order. Without one it is a market order.
    """

    instrument: Instrument
    quantity: Quantity
    gross: Literal["long", "short"] | None = None
    price: Amount | None = None

    def __post_init__(self) -> None:
        if self.price is not None and price_in_billionths(self.price) is None:
            raise ValueError(f"`price` must be a number from -{PRICE_MAX:,} to {PRICE_MAX:,}")

    def kind(self) -> Kind:
        return Kind.NET if self.gross is None else Kind[self.gross.upper()]

    def is_purchase(self) -> bool:
        """Adding to a gross short quantity is a sale, and taking from it a purchase."""
        return (self.quantity > 0) != (self.gross == "short")

    def lots(self) -> "WorkingLots":
        return WorkingLots(identifier_of(self.instrument), self.kind(), self.quantity, price_in_billionths(self.price))


class WorkingLots(Struct, frozen=True, gc=False):
    """What may still fill of an order, and its limit price in billionths."""

    instrument: Identifier
    kind: Kind
    quantity: int
    price: int | None


class Trading(Struct, frozen=True, gc=False):
    """What the decision on an account's next order depends on, besides its portfolio and the marks."""

    # By order id.
    working: Mapping[str, Sequence[WorkingLots]] = {}
    # In billionths, the premium that fills have paid since the collateral was sent.
    premium: int = 0
    has_overdue_call: bool = False
    # The ids of the orders that are at the exchange on terms that could not be read.
    unreadable: Sequence[str] = ()
    restriction: Restriction | None = None
    # Why the parameter set is out of date, if it is.
    outdated: str | None = None
    # The product, type and period of each month that is known to have been settled.
    settled: frozenset[tuple[str, ...]] = frozenset()


NO_TRADING = Trading()
