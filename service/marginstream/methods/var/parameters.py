"""Builds a VaR parameter set from its files, and refuses files that do not belong together."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from types import MappingProxyType
from typing import TypeVar

from marginstream.errors import InputError
from marginstream.messages import Contract, VarDetail
from marginstream.methods.interface import Calculator, Entry, Listing, Margin, Maturity, Range, Terms
from marginstream.methods.skipped_records import IGNORE_OPTION, skipped_reason, unread_types
from marginstream.methods.var import bounds
from marginstream.methods.var.calculator import VarCalculator
from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import Apf, Bpf, ParameterFile, Spf, Vpf
from marginstream.methods.var.gaps import SuspectFiles
from marginstream.methods.var.kernel.tables import KernelTables
from marginstream.methods.var.maturities import maturity_of
from marginstream.methods.var.method import CURRENCY, Method
from marginstream.methods.var.rules import MINIS_NET_FROM, RISK_FLOORED_FROM, is_option

F = TypeVar("F", Vpf, Apf, Spf)


class VarParameters:
    method_name = "var"

    def __init__(self, business_date: str, catalogue: Catalogue, method: Method) -> None:
        self.business_date = business_date
        self.silos = method.silos
        self.instrument_count = len(catalogue.instruments)
        self.method = method
        self._catalogue = catalogue
        self._tables = KernelTables(method)

    def find(self, instrument: str | Contract) -> int:
        return self._catalogue.find(instrument)

    def contract(self, row: int) -> Contract:
        return self._catalogue.contract(row)

    def silo_of(self, row: int) -> int:
        return self.method.row_silos[row]

    def silos_of_files(self) -> Iterator[tuple[Bpf, str]]:
        """Yields each BPF with each silo in which it has instruments."""
        end = 0
        for bpf in self._catalogue.bpfs:
            first, end = end, end + len(bpf.instruments)
            yield from ((bpf, self.silos[silo]) for silo in set(self.method.row_silos[first:end]))

    def listing(self, row: int) -> Listing:
        one = self._catalogue.instruments[row]
        return Listing(one.code, one.product_group, one.price, one.size, CURRENCY, is_option(one))

    def futures_of(self, underlying: str) -> Sequence[int]:
        return [row for row in self._futures if self._catalogue.instruments[row].product_group == underlying]

    def periods_of(self, product: str) -> Mapping[str, Sequence[int]]:
        return self._periods.get(product, {})

    def maturity(self, contract: Contract) -> Maturity:
        return maturity_of(contract.product, contract.period)

    @cached_property
    def _periods(self) -> dict[str, dict[str, list[int]]]:
        periods: dict[str, dict[str, list[int]]] = {}
        for row, one in enumerate(self._catalogue.instruments):
            periods.setdefault(one.contract.product, {}).setdefault(one.contract.period, []).append(row)
        return periods

    @cached_property
    def underlyings(self) -> Mapping[str, Sequence[str]]:
        products: dict[str, list[str]] = {}
        for group, product in sorted(
            {(one.product_group, one.contract.product) for one in self._catalogue.instruments}
        ):
            products.setdefault(group, []).append(product)
        return products

    @cached_property
    def _futures(self) -> list[int]:
        return list(map(int, (~self.method.valuation.options).nonzero()[0]))

    def flat(self, terms: Terms) -> Margin:
        return Margin(CURRENCY, 0, VarDetail(0, 0, 0, 0, 0, 0))

    def above_corners(
        self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range], terms: Terms, on_risk: bool = True
    ) -> int:
        return bounds.above_corners(self.method, silo, entries, ranges, on_risk)

    def above_apart(
        self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range], apart: Sequence[Range], terms: Terms
    ) -> int:
        return bounds.above_apart(self.method, silo, entries, ranges, apart)

    def rows_that_jump(self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range]) -> set[int]:
        return set()

    def calculator(self, cache_bytes_max: int) -> Calculator:
        return VarCalculator(self._tables, cache_bytes_max)


def build(
    files: Sequence[ParameterFile], options: Mapping[str, str], out_of_date: SuspectFiles = MappingProxyType({})
) -> VarParameters:
    """A set is one VPF and one or more BPFs, with at most one APF and one SPF."""
    larger_add_on = _larger_add_on(options)
    # The BPFs are sorted so that the same files make the same set however they were listed.
    bpfs = sorted((file for file in files if isinstance(file, Bpf)), key=lambda bpf: bpf.name)
    vpf = _only(files, Vpf)
    if not bpfs:
        raise InputError("the parameter set has no BPF (BPF_<type>_<date>_<time>), which holds the instruments")
    if vpf is None:
        raise InputError("the parameter set has no VPF (VaRParameter_<date>_<time>.csv), which holds the groups")
    if not any(bpf.instruments for bpf in bpfs):
        raise InputError("no BPF of the set has an INSTRUMENT record; the file may have been cut short", bpfs[0].name)
    business_date = _business_date(bpfs)
    catalogue = Catalogue(bpfs)
    _refuse_cut_scenarios(bpfs)
    suspect_files = dict(out_of_date)
    for file in files:
        if types := unread_types(file.skipped, options):
            suspect_files[file] = "; ".join(filter(None, (suspect_files.get(file), skipped_reason(file.name, types))))
    method = Method(catalogue, business_date, vpf, _only(files, Apf), _only(files, Spf), larger_add_on, suspect_files)
    return VarParameters(business_date, catalogue, method)


def _larger_add_on(options: Mapping[str, str]) -> bool:
    if unknown := options.keys() - {"add_on", IGNORE_OPTION}:
        raise InputError(f"VaR parameters have no option {min(unknown)!r}; they have add_on and {IGNORE_OPTION}")
    choice = options.get("add_on", "sum")
    if choice not in ("sum", "max"):
        raise InputError(f"the option add_on is sum or max, not {choice!r}")
    return choice == "max"


def _only(files: Sequence[ParameterFile], kind: type[F]) -> F | None:
    found = [file for file in files if isinstance(file, kind)]
    if len(found) > 1:
        raise InputError(f"a set takes one {kind.__name__.upper()}, and {found[0].name} is one too", found[1].name)
    return found[0] if found else None


def _refuse_cut_scenarios(bpfs: Sequence[Bpf]) -> None:
    """Compares a BPF's only instrument with other files, since nothing in its own can show that it was cut short."""
    for tables_of in (attrgetter("hs_tables"), attrgetter("as_tables")):
        every = [(table, bpf) for bpf in bpfs for table in tables_of(bpf)]
        for own, bpf in every:
            if len(own.codes) == len(tables_of(bpf)) == 1:
                for peer, other in every:
                    if len(peer.keys) > len(own.keys) and peer.keys[: len(own.keys)] == own.keys:
                        cause = f"instrument {own.codes[0]} has only the first {len(own.keys):,} of the scenarios in"
                        raise InputError(f"{cause} {other.name}; the file may have been cut short", bpf.name)


def _business_date(bpfs: Sequence[Bpf]) -> str:
    """Returns the newest date, since an intraday BPF may replace one product type of the previous day's set."""
    oldest = min(bpfs, key=lambda bpf: bpf.business_date)
    newest = max(bpfs, key=lambda bpf: bpf.business_date)
    for change in (MINIS_NET_FROM, RISK_FLOORED_FROM):
        if oldest.business_date < change <= newest.business_date:
            cause = f"the method changed on {change}, so this file cannot be used with {newest.name}"
            raise InputError(cause, oldest.name, field="Date")
    return newest.business_date
