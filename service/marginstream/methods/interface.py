"""What the book needs of a margin method. VaR and SPAN each implement it."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Context, Decimal
from enum import IntEnum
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
    SpanDetail,
    Status,
    VarDetail,
    detail_field,
    detail_of,
)

# What `ParameterSet.find` returns in place of a row.
UNKNOWN = -1
AMBIGUOUS = -2
# The slot of a portfolio that is computed from scratch.
NOT_CACHED = -1

# The caller's own context might round.
_EXACT = Context(prec=28)


class Kind(IntEnum):
    """Which of an instrument's quantities an entry is. The numbers are stored in state records."""

    NET = 0
    LONG = 1
    SHORT = 2
    # SPAN's spreadable parts of LONG and SHORT. VaR ignores these and all below.
    INTRA_LONG = 3
    INTRA_SHORT = 4
    INTER_LONG = 5
    INTER_SHORT = 6
    # Marks with a positive quantity: the position overrides the account's type.
    AS_MEMBER = 7
    AS_HEDGER = 8
    AS_SPECULATOR = 9


class Terms(Struct, frozen=True, array_like=True, gc=False):
    """What moves an account's amount besides its positions. Only SPAN reads it."""

    account_type: AccountType = "speculator"
    long_option_value: bool = True
    currency: str | None = None


DEFAULT_TERMS = Terms()


class Entry(NamedTuple):
    row: int
    kind: Kind
    quantity: int


class Batch(Struct):
    """Portfolios, each one account's holding in one silo, as the arrays that a kernel takes.

    Portfolio `i` owns the entries `starts[i]:starts[i + 1]`, in no order; within it a (row, kind) occurs once at most,
    and it may have none. Without a slot the entries are the whole portfolio and `before` is 0. With one they are
    what has changed since that slot was last computed, and a fresh slot stands for a flat portfolio. Terms never
    change under a slot, and one slot may occur several times, each going on from the last.
    Quantities are sums of trades, so any int64 may occur.
    """

    silos: NDArray[np.int32]
    slots: NDArray[np.int32]
    starts: NDArray[np.int64]
    rows: NDArray[np.int32]
    kinds: NDArray[np.int8]
    before: NDArray[np.int64]
    after: NDArray[np.int64]
    # By portfolio; those that are left out have DEFAULT_TERMS.
    terms: Mapping[int, Terms]
    # All of portfolio `i` as it now stands, for a slow path.
    whole: Callable[[int], Sequence[Entry]]


class Margin(Struct, gc=False):
    """A portfolio's amounts. A failed one has no requirement and no detail; any but a complete one has a reason."""

    currency: str
    requirement: Amount | None
    var: VarDetail | None = None
    span: SpanDetail | None = None
    assumed: tuple[str, ...] | None = None
    status: Status = "complete"
    reason: str | None = None

    detail = property(detail_of)


class Outcome(Struct, frozen=True):
    """All of a margin but its amounts. A failed one's amounts mean nothing; any but a complete one has a reason."""

    currency: str
    # Amounts count units of 10 ** -decimals, and are written with that many places, except that 0 is written 0.
    decimals: int = 0
    assumed: tuple[str, ...] | None = None
    status: Status = "complete"
    reason: str | None = None


class Figures(Struct):
    """A batch's margins as arrays, with no object for each portfolio."""

    detail: type[Detail]
    # A row for each portfolio, in C order: the requirement, then the fields of `detail`.
    amounts: NDArray[np.int64]
    # Only those that occur in the batch, and each portfolio's place among them.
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
    return Decimal(count).scaleb(-decimals, _EXACT) if count and decimals else count


class Calculator(Protocol):
    """Margins batches under one parameter set, and owns the sums that are kept between them. One caller at a time."""

    @property
    def detail(self) -> type[Detail]: ...

    @property
    def cache_from(self) -> int:
        """The fewest entries for which `new_slot` could succeed now. It rises as the cache fills."""

    def new_slot(self, silo: int, entry_count: int) -> int:
        """A fresh slot, or NOT_CACHED if a portfolio of this size does not earn one or the budget is spent."""

    def release(self, slot: int) -> None: ...

    def figures(self, batch: Batch) -> Figures:
        """The same with a slot as without. What cannot be computed fails; nothing is raised."""


class ParameterSet(Protocol):
    """Immutable. Its instruments are numbered from 0 as rows, and its silos by their place in `silos`."""

    @property
    def method_name(self) -> str:
        """The name under which its method is registered in `plugins/registry.py`."""

    @property
    def business_date(self) -> str:
        """As YYYY-MM-DD."""

    @property
    def silos(self) -> Sequence[str]: ...

    @property
    def instrument_count(self) -> int: ...

    def find(self, instrument: str | Contract) -> int:
        """The row of a code or description, else UNKNOWN or AMBIGUOUS. `find(contract(row))` is `row`."""

    def contract(self, row: int) -> Contract:
        """The full description, by which the same contract is found in later sets."""

    def silo_of(self, row: int) -> int: ...

    def flat(self, terms: Terms) -> Margin:
        """The margin of nothing, for a silo that this set does not have."""

    def calculator(self, cache_bytes_max: int) -> Calculator:
        """Cheap to make: the memory for slots is taken as they are."""
