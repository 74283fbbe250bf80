"""What loading, checking, explaining and reporting need of a margin method.

The book needs only a `ParameterSet`, which `methods/interface.py` describes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from types import MappingProxyType
from typing import Any, BinaryIO, NamedTuple, Protocol

from marginstream.errors import Report
from marginstream.formats.positions import PositionFile
from marginstream.formats.results.layout import REQUIREMENT
from marginstream.formats.results.table import AmountColumns, Cell, ResultTable
from marginstream.messages import Amount, Contract, Instrument
from marginstream.methods import Entry, Kind, Margin, ParameterSet, Terms
from marginstream.plugins.labels import FileKind, Label
from marginstream.plugins.timetables import Timetable, timetable_of_house
from marginstream.synthetic import Size

FUTURE = "FUT"

# Takes a file, its name and a function that reports warnings. It returns the file's content as a msgspec struct with
# a `name` field, or raises InputError. The struct is pickled for the cache.
Reader = Callable[[BinaryIO, str, Report], Any]


class PublishedMargins(Protocol):
    """What the reader of a `published` kind of file returns."""

    name: str
    # None if the file does not give its date.
    business_date: str | None
    # Each has an instrument's `code`, and the margins of one lot as `long` and `short`.
    margins: Sequence[Any]


class AssembledSet(NamedTuple):
    parameters: ParameterSet
    # The silos whose files are from before the close of the set's business date.
    intraday_silos: frozenset[str] = frozenset()
    # By silo, when the set's prices were the market's, if the files tell.
    priced_at: Mapping[str, datetime] = MappingProxyType({})


class Breakdown(NamedTuple):
    """Why a portfolio has its requirement."""

    # Each position's share of the requirement, by row and kind. The caller rounds them so that they add up exactly.
    shares: Mapping[tuple[int, Kind], float]
    # The method's own steps. They go in the field of `SiloExplanation` that has the method's name.
    workings: Any = None
    # How many decimal places the requirement's currency has.
    decimals: int = 0


class Table(NamedTuple):
    heading: str
    titles: Sequence[str]
    rows: Iterable[Sequence[Cell]]


class MarginMethod(ABC):
    """A margin method's plug-in. A simple method sets the first three attributes and writes the abstract methods."""

    # The method's name in flags and in the API. Its parameter sets give it as their `method_name`.
    name: str
    # The method's name in messages for people.
    title: str
    # The kinds of file that it reads. No two methods may use the same name for a kind.
    file_kinds: Mapping[str, FileKind]

    # The clearing house whose method it is, if only one uses it.
    owner = ""
    # Whether the files of a set share a cycle. If not, a set is the newest file of each role on one day.
    files_share_cycle = False
    # The cycles that only amend an earlier set, each with the cycle of that set.
    amending_cycles: Mapping[str, str] = MappingProxyType({})
    # For each `Scope` that the method accepts, the kinds of file with a charge that it includes.
    scopes: Mapping[str, tuple[str, ...]] = MappingProxyType({"all": ()})
    # Every silo that the method can have, if those are known. A house rule that fits none of them is refused.
    possible_silos: Sequence[str] = ()
    # The currency of all its margins, if it has only one.
    only_currency: str | None = None
    # The fields of its result detail that `explain` shows beside the requirement, by column title.
    summary_columns: Mapping[str, str] = MappingProxyType({})
    # The title of each of the amounts that `components` gives.
    component_titles: Mapping[str, str] = MappingProxyType({})
    # The amounts that `calc` writes in CSV and JSON.
    result_columns = AmountColumns([REQUIREMENT], lambda result: (result.requirement,))
    # Whether `reconcile` can read the result files of the clearing house's own software.
    reconciles = False
    # Breaks a table of results down for `calc --by-commodity`, if the method can.
    commodity_table: Callable[[PositionFile, ResultTable, Any], ResultTable] | None = None

    @property
    def full_title(self) -> str:
        return f"{self.owner}'s {self.title}" if self.owner else self.title

    @abstractmethod
    def recognise(self, head: bytes, names: Sequence[str]) -> tuple[Label, Reader] | None:
        """Returns the label and reader of the file that starts with `head`, or None if it is not this method's.

        `names` are the file's own name and that of the archive which holds it.
        """

    @abstractmethod
    def assemble(
        self, files: Sequence[Any], options: Mapping[str, str], extra_holidays: Sequence[date], warn: Report
    ) -> AssembledSet:
        """Builds a parameter set from what the readers returned. An unknown option must raise InputError."""

    @abstractmethod
    def explain(
        self, parameters: Any, silo: int, entries: Sequence[Entry], terms: Terms, margin: Margin
    ) -> Breakdown | None:
        """Breaks down a margin that has not failed, or returns None if that cannot be done."""

    @abstractmethod
    def write_synthetic(self, folder: Path, size: Size, seed: int, parameter_date: date) -> None:
        """Writes `parameters/`, a file named `positions.*` and `changes.jsonl` in the folder, for `synth`."""

    def file_formats(self) -> Sequence[str]:
        """Names the formats that it reads, for the error about a file that no method recognises."""
        return list(self.file_kinds)

    def label_from_name(self, name: str) -> Label | None:
        """Returns what a file of this name should hold, so that a damaged one is refused rather than skipped."""
        return None

    def base_cycle(self, cycle: str) -> str:
        """Returns the cycle of the set that this cycle amends, or else the cycle itself."""
        return self.amending_cycles.get(cycle, cycle)

    def goes_with(self, label: Label, anchor: Label) -> bool:
        """Whether a file may be in force together with `anchor`, which lists instruments.

        It is asked only about undated files, files of the anchor's day, and files that carry over.
        """
        return label.moment <= anchor.moment

    def label_warnings(self, files: Sequence[tuple[Label, str]]) -> Iterator[str]:
        """Yields a warning for each sign that these files, given by label and name, do not belong together."""
        yield from ()

    def timetable(self, house: str, silo: str) -> Timetable:
        """Returns when the silo trades and its files are due, which decides when prices or a set are out of date."""
        return timetable_of_house(house)

    def futures(self, parameters: ParameterSet, files: Sequence[Any]) -> Iterable[str | Contract]:
        """Lists the set's futures, whose margins are compared with those of the set in force."""
        contracts = map(parameters.contract, range(parameters.instrument_count))
        return (contract for contract in contracts if contract.type == FUTURE)

    def products(self, parameters: Any) -> set[tuple[str, str]]:
        """Returns each silo's name with each of its product codes, against which house rules are checked."""
        rows = range(parameters.instrument_count)
        return {(parameters.silos[parameters.silo_of(row)], parameters.contract(row).product) for row in rows}

    def base_amount(self, margin: Margin, *, signed: bool = False) -> Amount:
        """Returns a margin without its optional charges. If `signed`, it is not floored at zero."""
        return margin.requirement or 0

    def instrument_at(self, parameters: Any, row: int) -> Instrument:
        """Returns an instrument as a trade would name it."""
        contract: Contract = parameters.contract(row)
        return contract.description()

    def named_rows(self, parameters: Any) -> Iterator[tuple[Sequence[str], Sequence[int]]]:
        """Yields rows with the words by which a search finds them. Several may share all but their right and strike."""
        for row in range(parameters.instrument_count):
            code = instrument if isinstance(instrument := self.instrument_at(parameters, row), str) else ""
            yield (code, *parameters.contract(row)[:5]), (row,)

    def components(
        self, parameters: Any, silo: int, entries: Sequence[Entry], terms: Terms, margin: Margin
    ) -> Iterable[tuple[str | None, str, dict[str, Amount]]]:
        """Lays a margin out as sums. Each has a part's name, or None for the silo, a currency and signed amounts."""
        return ()

    def workings_tables(self, workings: Any, rows_max: int) -> Iterator[Table]:
        """Lays out the `workings` of a breakdown for a terminal."""
        yield from ()
