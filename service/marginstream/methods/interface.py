"""Defines what the book needs of a margin method. VaR and SPAN each implement it.

A *portfolio* is what one account holds in one silo. A *row* is an instrument's number in one parameter set. A *slot* is
a portfolio's place in a calculator's incremental cache, which lets a change be margined without adding up the rest.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from decimal import Context, Decimal
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple, Protocol, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from marginstream.messages import (
    AccountType,
    Amount,
    Contract,
    Detail,
    Instrument,
    SpanDetail,
    Status,
    VarDetail,
    detail_field,
    detail_of,
)

# `ParameterSet.find` returns these in place of a row, for no match and for several.
UNKNOWN = -1
AMBIGUOUS = -2
# A portfolio that is margined from scratch has this in place of a slot.
NOT_CACHED = -1

# Amounts are scaled in this context, because the caller's own might have too few digits and round them.
_EXACT = Context(prec=28)


class Kind(IntEnum):
    """Says which of a position's quantities an entry is. State records store these numbers, so they cannot change."""

    NET = 0
    LONG = 1
    SHORT = 2
    # These are the parts of LONG and SHORT that SPAN may spread. VaR ignores them, and the kinds after them.
    INTRA_LONG = 3
    INTRA_SHORT = 4
    INTER_LONG = 5
    INTER_SHORT = 6
    # These are flags rather than quantities. A positive one means that the position overrides the account's type.
    AS_MEMBER = 7
    AS_HEDGER = 8
    AS_SPECULATOR = 9


class Terms(Struct, frozen=True, array_like=True, gc=False):
    """The settings of an account that affect its margin. Only SPAN reads them."""

    account_type: AccountType = "speculator"
    long_option_value: bool = True
    currency: str | None = None


DEFAULT_TERMS = Terms()


class Entry(NamedTuple):
    """One quantity of one instrument in a portfolio."""

    row: int
    kind: Kind
    quantity: int


class Range(NamedTuple):
    """The least and the most that working orders may add to one quantity of one instrument."""

    row: int
    kind: Kind
    low: int
    high: int


class Listing(NamedTuple):
    """What a parameter set says of a contract's worth. One lot is worth `size` × `price`, in `currency`."""

    # The contract, as a message would name it.
    instrument: Instrument
    # A name that all the futures and options on one underlying share, and no others in the set.
    underlying: str
    # Either is None if the files do not give it.
    price: Fraction | None
    size: Fraction | None
    currency: str
    # True for an option that is paid for when it is bought. The profit of any other contract is settled every day.
    is_premium_style: bool


class Maturity(NamedTuple):
    """How a contract ends. Either field is None if it is not known."""

    # The day on which its final price is fixed.
    day: date | None = None
    # False for a contract that is delivered, or is exercised into a future.
    is_cash_settled: bool | None = None


class Batch(Struct):
    """The portfolios to margin together, as the arrays that a kernel takes.

    Portfolio `i` has the entries `starts[i]:starts[i + 1]`, in any order, and may have none. Within a portfolio each
    (row, kind) occurs at most once. A quantity is a sum of trades, so it may be any int64.

    If a portfolio has no slot, its entries are all that it holds, and `before` is 0. If it has one, they are only what
    has changed since the slot was last margined. One slot may occur several times, each continuing from the last. The
    terms of a slot never change.
    """

    silos: NDArray[np.int32]
    slots: NDArray[np.int32]
    starts: NDArray[np.int64]
    rows: NDArray[np.int32]
    kinds: NDArray[np.int8]
    before: NDArray[np.int64]
    after: NDArray[np.int64]
    # The terms of each portfolio, by its index. A portfolio that is left out has DEFAULT_TERMS.
    terms: Mapping[int, Terms]
    # Returns all the entries of portfolio `i` after the change. A calculator calls it when the changes are not enough.
    whole: Callable[[int], Sequence[Entry]]


class Margin(Struct, gc=False):
    """One portfolio's margin. A failed one has no requirement and no detail. Any but a complete one has a reason."""

    currency: str
    requirement: Amount | None
    var: VarDetail | None = None
    span: SpanDetail | None = None
    assumed: tuple[str, ...] | None = None
    status: Status = "complete"
    reason: str | None = None
    # What the broker asks for it. A method leaves this to `methods/owed.py`.
    house_requirement: Amount | None = None

    detail = property(detail_of)


class Outcome(Struct, frozen=True):
    """Everything in a margin except its amounts. Most portfolios of a batch share one outcome."""

    currency: str
    # Amounts count units of 10 ** -decimals, and are written with that many places, except that 0 is written 0.
    decimals: int = 0
    assumed: tuple[str, ...] | None = None
    status: Status = "complete"
    reason: str | None = None


class Figures(Struct):
    """A batch's margins as arrays, which saves making an object for each portfolio."""

    detail: type[Detail]
    # Each portfolio has a row, in C order: the requirement, then the fields of `detail`. A failed one's means nothing.
    amounts: NDArray[np.int64]
    # The distinct outcomes in the batch, and for each portfolio the index of its own among them.
    outcomes: list[Outcome]
    outcome_of: NDArray[np.int64]

    @classmethod
    def of(cls, detail: type[Detail], margins: Sequence[Margin]) -> Self:
        amounts = np.zeros((len(margins), 1 + len(detail.__struct_fields__)), np.int64)
        places: dict[Outcome, int] = {}
        outcome_of = np.empty(len(margins), np.int64)
        for index, margin in enumerate(margins):
            decimals = 0
            if own := margin.detail:
                row = [Decimal(amount) for amount in (margin.requirement or 0, *astuple(own))]
                decimals = max(-int(amount.as_tuple().exponent) for amount in row)
                amounts[index] = [int(amount.scaleb(decimals, _EXACT)) for amount in row]
            outcome = Outcome(margin.currency, decimals, margin.assumed, margin.status, margin.reason)
            outcome_of[index] = places.setdefault(outcome, len(places))
        return cls(detail, amounts, list(places), outcome_of)

    def margins(self) -> list[Margin]:
        margins = []
        for row, place in zip(self.amounts.tolist(), self.outcome_of.tolist(), strict=True):
            outcome = self.outcomes[place]
            if outcome.status == "failed":
                requirement, detail = None, None
            else:
                amounts = [amount_of(count, outcome.decimals) for count in row] if outcome.decimals else row
                requirement, detail = amounts[0], self.detail(*amounts[1:])
            margins.append(
                Margin(
                    outcome.currency,
                    requirement,
                    assumed=outcome.assumed,
                    status=outcome.status,
                    reason=outcome.reason,
                    **detail_field(detail),
                )
            )
        return margins


def amount_of(count: int, decimals: int) -> Amount:
    """Turns a count of units of 10 ** -decimals into an amount."""
    return Decimal(count).scaleb(-decimals, _EXACT) if count and decimals else count


class Calculator(Protocol):
    """Margins batches under one parameter set, and owns the incremental cache. Only one thread may use it at a time."""

    @property
    def detail(self) -> type[Detail]: ...

    @property
    def cache_from(self) -> int:
        """The fewest entries for which `new_slot` could succeed at present. It rises as the cache fills."""

    def new_slot(self, silo: int, entry_count: int) -> int:
        """Returns a slot that holds a flat portfolio, or NOT_CACHED if the portfolio is too small or the cache full."""

    def release(self, slot: int) -> None:
        """Frees a slot, whose number may then be given out again."""

    def figures(self, batch: Batch) -> Figures:
        """Margins a batch. A slot never changes a result, and a portfolio that cannot be margined fails alone."""


class ParameterSet(Protocol):
    """One immutable set of a clearing house's files. Rows count from 0, and a silo's number is its index in `silos`."""

    @property
    def method_name(self) -> str:
        """The name under which its method is registered in `plugins/registry.py`."""

    @property
    def business_date(self) -> str:
        """The date that the files are for, as YYYY-MM-DD."""

    @property
    def silos(self) -> Sequence[str]: ...

    @property
    def instrument_count(self) -> int: ...

    @property
    def underlyings(self) -> Mapping[str, Sequence[str]]:
        """The products on each underlying, by the name that its listings give it."""

    def find(self, instrument: str | Contract) -> int:
        """Returns the row of a code or description, or UNKNOWN or AMBIGUOUS. `find(contract(row))` is `row`."""

    def contract(self, row: int) -> Contract:
        """Returns the full description, by which the same contract is found in later sets."""

    def silo_of(self, row: int) -> int: ...

    def listing(self, row: int) -> Listing: ...

    def futures_of(self, underlying: str) -> Sequence[int]:
        """Returns the rows of an underlying's contracts that are not options."""

    def periods_of(self, product: str) -> Mapping[str, Sequence[int]]:
        """Returns the rows of a product's contracts, by period."""

    def maturity(self, contract: Contract) -> Maturity:
        """It may be asked about a contract that the set lacks."""

    def flat(self, terms: Terms) -> Margin:
        """Returns the margin of an empty portfolio. It serves for a silo that this set does not have."""

    def above_corners(
        self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range], terms: Terms, on_risk: bool = True
    ) -> int:
        """Bounds how far a margin within the ranges can lie above what the corners suggest, in minor units.

        A *corner* adds the low or the high end of each range to the entries. Interpolating linearly between the
        corners, one range after another, gives a figure for every outcome in between. A convex margin is never above
        that figure, so this need cover only rounding and the parts of a method that are not convex. It must hold for
        the requirement, and with `on_risk` also for both amounts of its detail's `risk_and_signed`.
        """

    def above_apart(
        self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range], apart: Sequence[Range], terms: Terms
    ) -> int:
        """Bounds how much more the lots in `apart` can add to a margin than they would cost alone, in minor units.

        They are added to any outcome of `ranges`, and each lot alone costs what a portfolio of that one lot does. A
        lot that reduces a gross quantity counts as one of the other side. Each range in `apart` includes 0. The bound
        must hold for the same amounts as that of `above_corners`.
        """

    def rows_that_jump(self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range]) -> Collection[int]:
        """Returns the rows of the ranges in which the first lot to be held can make the margin jump.

        The search then bounds the outcomes with and without such a position separately. No answer makes it unsafe.
        """

    def calculator(self, cache_bytes_max: int) -> Calculator:
        """Makes a calculator. That is cheap, because the cache takes memory only as its slots are used."""
