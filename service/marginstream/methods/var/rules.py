"""The rules that HS-VaR, AS-VaR and the add-ons share: option value, the dates of changes, and the offset limit."""

import math
from collections.abc import Callable, Hashable, Sequence
from enum import IntFlag
from fractions import Fraction
from typing import TypeVar

import numpy as np

from marginstream.methods.var.files import BpfInstrument, OffsetLimit

# From this BPF date offsets are limited on the risk before option value, which is floored at zero.
RISK_FLOORED_FROM = "2026-04-13"
# From this BPF date the standard and mini contracts of a month net before spreads are counted.
MINIS_NET_FROM = "2025-05-26"

# Each position is (row, signed lots), and its lots are never 0.
Positions = Sequence[tuple[int, int]]
K = TypeVar("K", bound=Hashable)


class Assumed(IntFlag):
    """The unconfirmed rules that a result names when they move it."""

    NONE = 0
    OFFSET_LIMIT = 1
    COMMODITY_CREDIT = 2
    ADD_ON = 4
    SAM = 8
    GROSS = 16
    # A credit was given in a group that has no ASRATIO record. This one also makes the result incomplete.
    UNLIMITED_CREDIT = 32
    # The silo has no SPF threshold, and the portfolio's stress loss exceeds its other charges.
    SAM_THRESHOLD = 64


class Gap(IntFlag):
    """What makes a result incomplete. The values continue from Assumed's, since the kernel keeps both in one word."""

    NONE = 0
    # The VPF, or the BPF of a held instrument, may be out of date or had records skipped.
    VAR_FILE = 128
    # The APF lacks a held instrument, which could take the portfolio past a threshold or further past it.
    APF_INSTRUMENT = 256
    # The same is true of the APF, and the portfolio is large enough for that to matter.
    APF = 512
    # The same is true of the SPF, or it has no threshold for the silo, and the portfolio could owe SAM.
    SPF = 1024


# For each combination of Assumed's flags, this has the names that a result shows.
ASSUMED_NAMES = tuple(
    tuple(str(rule.name).lower() for rule in Assumed(flags)) or None for flags in range(2 ** len(Assumed))
)


class CalculationError(Exception):
    """One portfolio cannot be margined. The message becomes its result's reason."""


def is_option(instrument: BpfInstrument) -> bool:
    return instrument.contract.type != "FUT"


def listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"


def split(positions: Positions, key: Callable[[int], K]) -> dict[K, Positions]:
    """Groups positions by a key of their row."""
    parts: dict[K, list[tuple[int, int]]] = {}
    for position in positions:
        parts.setdefault(key(position[0]), []).append(position)
    return dict(parts)


def limit_offset(together: int | Fraction, apart: int, limit: OffsetLimit) -> int:
    """Returns the risk of a group whose children may offset each other only in part."""
    return math.ceil(max(apart - (apart - together) * limit.a, together, apart * limit.b))


class Valuation:
    """Computes option value, and applies it as the rules of the set's business date require."""

    def __init__(self, instruments: Sequence[BpfInstrument], business_date: str) -> None:
        self.instruments = instruments
        # This tells for each row whether it is an option.
        self.options = np.array(list(map(is_option, instruments)), np.bool_)
        self.risk_floored = business_date >= RISK_FLOORED_FROM

    def exact_option_value(self, positions: Positions) -> Fraction:
        held = ((self.instruments[row], lots) for row, lots in positions)
        return sum((lots * each.price * each.size for each, lots in held if is_option(each)), Fraction())

    def option_value(self, positions: Positions) -> int:
        """Returns long option value less short, with any fraction of a yen rounded down."""
        return math.floor(self.exact_option_value(positions))

    def amount(self, positions: Positions, loss: int) -> int:
        """Returns the amount that offset limits apply to. `loss` is net of option value, which Unit PnL includes."""
        return max(0, loss + self.option_value(positions)) if self.risk_floored else loss

    def risk(self, positions: Positions, amount: int) -> int:
        """Returns the risk before option value that an amount stands for."""
        return amount if self.risk_floored else max(0, amount + self.option_value(positions))

    def signed_margin(self, positions: Positions, amount: int) -> int:
        return amount - self.option_value(positions) if self.risk_floored else amount
