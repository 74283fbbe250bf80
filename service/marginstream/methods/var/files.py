"""JSCC's parameter files as read: immutable records with no arithmetic.

A reader refuses what is wrong within one file (a repeated record, an instrument with no price, scenarios missing or
twice). `build` checks the trees and what spans files. Decimals are exact fractions, and dates are YYYY-MM-DD.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct, field
from msgspec.structs import force_setattr
from numpy.typing import NDArray

from marginstream.messages import Contract

# (Scenario Type, Scenario ID). The type is "H" or "S" in HSPL records, and "" in ASPL records and the SPF.
ScenarioKey = tuple[str, str]
# In `Vpf.tails`, the key of a VAR record that names no group and so applies to all.
ALL_GROUPS = ""


class ScenarioTable(Struct, frozen=True, eq=False):
    """Unit PnL of the instruments of one file that have the same scenarios: a row a code, a column a key.

    Arrays are C-contiguous and may be read-only memory maps. They are used in place as long as "H" keys come before
    "S" keys and tables with the same keys have them in the same order.
    """

    keys: tuple[ScenarioKey, ...]
    codes: tuple[str, ...]
    # int32 if every value fits, which halves the memory and is faster.
    values: NDArray[np.int32] | NDArray[np.int64]
    # ASPL only: Scenario Delta × 10 ** delta_decimals, in the shape of `values`.
    deltas: NDArray[np.int64] | None = None
    delta_decimals: int = 0
    # The largest magnitude in each row. It is found when the table is made, and so is in the cache with it.
    magnitudes: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if len(self.magnitudes) != len(self.values):
            highest, lowest = self.values.max(axis=1, initial=0), self.values.min(axis=1, initial=0)
            force_setattr(self, "magnitudes", np.maximum(highest.astype(np.float64), -lowest.astype(np.float64)))


class Tail(NamedTuple):
    """VPF record 0."""

    # In per cent, above 0 and below 100.
    confidence: Fraction
    stress_count: int
    line: int = 0


class OffsetLimit(NamedTuple):
    a: Fraction
    b: Fraction


class Ratio(NamedTuple):
    """A group's place in a tree: an HSRATIO, ASRATIO or APF RATIO record."""

    # "" for a root.
    parent: str
    # None for the type GROUP.
    limit: OffsetLimit | None
    line: int = 0


class Multiplier(NamedTuple):
    """One level of an ADJUSTMULTIPLIER record. Records hold the levels that are filled in, level 1 first."""

    group: str
    value: Fraction


class Vpf(Struct, frozen=True, eq=False):
    """Each mapping is by Aggregation Group."""

    name: str
    tails: Mapping[str, Tail]
    hs_ratios: Mapping[str, Ratio]
    as_ratios: Mapping[str, Ratio]
    # The Record Names of the unknown types that were skipped.
    skipped: tuple[str, ...] = ()


class BpfInstrument(NamedTuple):
    """An INSTRUMENT record, with its PRICE and ADJUSTMULTIPLIER records."""

    code: str
    product_group: str
    # With a canonical strike, and with no exchange and no code.
    contract: Contract
    # Above 0.
    size: Fraction
    group: str
    method: Literal["H", "A"]
    price: Fraction
    multipliers: tuple[Multiplier, ...] = ()
    line: int = 0


class Bpf(Struct, frozen=True, eq=False):
    """Each instrument is in exactly one table of its own method."""

    name: str
    business_date: str
    # "S", "I", "E" or "N".
    file_type: str
    instruments: tuple[BpfInstrument, ...]
    hs_tables: tuple[ScenarioTable, ...]
    as_tables: tuple[ScenarioTable, ...]
    # By Aggregation Group.
    bpls: Mapping[str, int]
    # By Product Group Code.
    sfrs: Mapping[str, int]
    # The Record Names of the unknown types that were skipped.
    skipped: tuple[str, ...] = ()


class Thresholds(NamedTuple):
    """A group's LIQ, FCON and OCON; 0 where the file has none."""

    liquidity: int = 0
    futures_concentration: int = 0
    options_concentration: int = 0


class ApfInstrument(NamedTuple):
    """An APF ADJUSTMULTIPLIER record. It is matched by `code`, or by `contract` if the code is blank."""

    code: str
    contract: Contract
    multipliers: tuple[Multiplier, ...]
    line: int = 0


class Apf(Struct, frozen=True, eq=False):
    """Each mapping is by Aggregation Group."""

    name: str
    business_date: str
    bpls: Mapping[str, int]
    thresholds: Mapping[str, Thresholds]
    ratios: Mapping[str, Ratio]
    instruments: tuple[ApfInstrument, ...]
    # The Record Names of the unknown types that were skipped.
    skipped: tuple[str, ...] = ()


class Spf(Struct, frozen=True, eq=False):
    """Values are as the file has them, whether an option's are its value or its change."""

    name: str
    business_date: str
    # By silo.
    thresholds: Mapping[str, int]
    tables: tuple[ScenarioTable, ...]
    # The Record Names of the unknown types that were skipped.
    skipped: tuple[str, ...] = ()


class PublishedMargin(NamedTuple):
    code: str
    # VaRMargin of one lot.
    long: int
    short: int
    line: int = 0


class AllInstruments(Struct, frozen=True, eq=False):
    """JSCC's own margin for one lot of each instrument."""

    name: str
    # None if the content does not say.
    business_date: str | None
    margins: tuple[PublishedMargin, ...]


ParameterFile = Vpf | Bpf | Apf | Spf
