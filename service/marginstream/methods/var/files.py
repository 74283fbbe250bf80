"""The contents of JSCC's parameter files, as the immutable records that the readers return.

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
# A VAR record that names no group applies to all of them, and has this key in `Vpf.tails`.
ALL_GROUPS = ""


class ScenarioTable(Struct, frozen=True, eq=False):
    """The Unit PnL of one file's instruments that share their scenarios, with a row for each and a column for each key.

    Arrays are C-contiguous and may be read-only memory maps. They are used in place as long as "H" keys come before
    "S" keys and tables with the same keys have them in the same order.
    """

    keys: tuple[ScenarioKey, ...]
    codes: tuple[str, ...]
    # The values are int32 if they all fit, which halves the memory and is faster.
    values: NDArray[np.int32] | NDArray[np.int64]
    # Only ASPL tables have deltas. They are Scenario Delta × 10 ** delta_decimals, in the shape of `values`.
    deltas: NDArray[np.int64] | None = None
    delta_decimals: int = 0
    # The largest magnitude in each row. It is computed when the table is made, so it is cached on disk with it.
    magnitudes: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if len(self.magnitudes) != len(self.values):
            highest, lowest = self.values.max(axis=1, initial=0), self.values.min(axis=1, initial=0)
            force_setattr(self, "magnitudes", np.maximum(highest.astype(np.float64), -lowest.astype(np.float64)))


class Tail(NamedTuple):
    """A VAR record of the VPF, which sets how many of a group's worst scenarios are averaged."""

    # The confidence level is in per cent, above 0 and below 100.
    confidence: Fraction
    stress_count: int
    line: int = 0


class OffsetLimit(NamedTuple):
    a: Fraction
    b: Fraction


class Ratio(NamedTuple):
    """A group's place in a tree: an HSRATIO, ASRATIO or APF RATIO record."""

    # A root has "" for its parent.
    parent: str
    # A record of the type GROUP has no limit.
    limit: OffsetLimit | None
    line: int = 0


class Multiplier(NamedTuple):
    """One level of an ADJUSTMULTIPLIER record. Records hold the levels that are filled in, level 1 first."""

    group: str
    value: Fraction


class Vpf(Struct, frozen=True, eq=False):
    """The VaR parameter file, which holds the groups. Each mapping is keyed by Aggregation Group."""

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
    # The description has a canonical strike, and has no exchange and no code.
    contract: Contract
    # The contract size, which is above 0.
    size: Fraction
    group: str
    method: Literal["H", "A"]
    price: Fraction
    multipliers: tuple[Multiplier, ...] = ()
    line: int = 0


class Bpf(Struct, frozen=True, eq=False):
    """A file of instruments and their scenarios. Each instrument is in exactly one table of its own method."""

    name: str
    business_date: str
    # The File Type of its DATE record: "S", "I", "E" or "N".
    file_type: str
    instruments: tuple[BpfInstrument, ...]
    hs_tables: tuple[ScenarioTable, ...]
    as_tables: tuple[ScenarioTable, ...]
    # The base profit and loss of each Aggregation Group.
    bpls: Mapping[str, int]
    # The spread fluctuation risk of each Product Group Code.
    sfrs: Mapping[str, int]
    # The Record Names of the unknown types that were skipped.
    skipped: tuple[str, ...] = ()


class Thresholds(NamedTuple):
    """A group's LIQ, FCON and OCON thresholds. One that the file does not give is 0."""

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
    """The add-on parameter file. Each mapping is keyed by Aggregation Group."""

    name: str
    business_date: str
    bpls: Mapping[str, int]
    thresholds: Mapping[str, Thresholds]
    ratios: Mapping[str, Ratio]
    instruments: tuple[ApfInstrument, ...]
    # The Record Names of the unknown types that were skipped.
    skipped: tuple[str, ...] = ()


class Spf(Struct, frozen=True, eq=False):
    """The stress parameter file. An option's figures are left as given, which may be values or changes in value."""

    name: str
    business_date: str
    # The threshold of each silo, by its name.
    thresholds: Mapping[str, int]
    tables: tuple[ScenarioTable, ...]
    # The Record Names of the unknown types that were skipped.
    skipped: tuple[str, ...] = ()


class PublishedMargin(NamedTuple):
    code: str
    # The VaRMargin of one lot on each side.
    long: int
    short: int
    line: int = 0


class AllInstruments(Struct, frozen=True, eq=False):
    """JSCC's own margin for one lot of each instrument."""

    name: str
    # The date is None if the file does not state it.
    business_date: str | None
    margins: tuple[PublishedMargin, ...]


ParameterFile = Vpf | Bpf | Apf | Spf
