"""A complete small margin method: a flat charge in dollars for each lot of a future, long or short, with no offsets.

Its one parameter file has a header with the business date. Each other line gives a product, a period, the charge, the
price and the contract size:

    FLAT MARGIN 2026-12-24
    CORN,202703,1500,4.65,5000
"""

import csv
import io
import re
from datetime import UTC, datetime
from fractions import Fraction
from types import MappingProxyType

from msgspec import Struct

from marginstream.errors import InputError
from marginstream.messages import Contract, SpanDetail
from marginstream.methods import NOT_CACHED, UNKNOWN, Figures, Kind, Listing, Margin, Maturity
from marginstream.plugins.interface import AssembledSet, Breakdown, MarginMethod
from marginstream.plugins.labels import FileKind, Label
from marginstream.synthetic.accounts import make_accounts, write_changes

HEADER = re.compile(rb"FLAT MARGIN (\d{4}-\d\d-\d\d)\s")
NUMBERS = re.compile(r"\d+,-?\d+(\.\d+)?,\d+")


class FlatFile(Struct, frozen=True):
    name: str
    business_date: str
    # Each contract's charge, price and size.
    contracts: dict[Contract, tuple[int, Fraction, Fraction]]


def read_flat_file(stream, name, warn):
    header, *rows = csv.reader(io.StringIO(stream.read().decode()))
    if not rows:
        raise InputError("lists no contract", name)
    contracts = {}
    for line, cells in enumerate(rows, 2):
        if not NUMBERS.fullmatch(",".join(cells[2:])):
            raise InputError("is not PRODUCT,PERIOD,DOLLARS,PRICE,SIZE", name, line)
        contracts[Contract(cells[0], "FUT", cells[1])] = int(cells[2]), Fraction(cells[3]), Fraction(cells[4])
    return FlatFile(name, header[0].split()[-1], contracts)


def margin_of(amount):
    """Reports in SPAN's detail, as scan risk, so that the result message needs no new field."""
    return Margin("USD", amount, span=SpanDetail(amount, 0, 0, 0, 0, 0, amount, amount))


class FlatSet:
    """The ParameterSet. It keeps nothing between batches, so it can be its own Calculator too."""

    method_name = "flat"
    silos = ("FLAT",)
    detail = SpanDetail
    cache_from = 2**31 - 1

    def __init__(self, file):
        self.business_date = file.business_date
        self.instrument_count = len(file.contracts)
        self.underlyings = {contract.product: [contract.product] for contract in file.contracts}
        self._contracts = list(file.contracts)
        self._charges, self._prices, self._sizes = zip(*file.contracts.values(), strict=True)
        self._rows = {contract: row for row, contract in enumerate(file.contracts)}

    def find(self, instrument):
        return self._rows.get(instrument, UNKNOWN)

    def periods_of(self, product):
        return {one.period: [row] for one, row in self._rows.items() if one.product == product}

    def maturity(self, contract):
        return Maturity()

    def contract(self, row):
        return self._contracts[row]

    def silo_of(self, row):
        return 0

    def listing(self, row):
        contract = self._contracts[row]
        return Listing(contract.description(), contract.product, self._prices[row], self._sizes[row], "USD", False)

    def futures_of(self, underlying):
        return [row for row, contract in enumerate(self._contracts) if contract.product == underlying]

    def flat(self, terms):
        return margin_of(0)

    def above_corners(self, silo, entries, ranges, terms, on_risk=True):
        """A charge on the size of each position is convex, and nothing is rounded."""
        return 0

    def above_apart(self, silo, entries, ranges, apart, terms):
        """No lot adds more than its own charge."""
        return 0

    def rows_that_jump(self, silo, entries, ranges):
        return ()

    def calculator(self, cache_bytes_max):
        return self

    def new_slot(self, silo, entry_count):
        return NOT_CACHED

    def release(self, slot):
        pass

    def figures(self, batch):
        amounts = [sum(self.charges_of(batch.whole(index)).values()) for index in range(len(batch.silos))]
        return Figures.of(self.detail, [margin_of(amount) for amount in amounts])

    def charges_of(self, entries):
        return {(row, kind): abs(lots) * self._charges[row] for row, kind, lots in entries if kind <= Kind.SHORT}


class FlatMethod(MarginMethod):
    name = "flat"
    title = "flat margin"
    file_kinds = MappingProxyType({"FLAT": FileKind(required=True, lists_instruments=True)})
    only_currency = "USD"

    def recognise(self, head, names):
        header = HEADER.match(head)
        return (Label("FLAT", date=header[1].decode()), read_flat_file) if header else None

    def assemble(self, files, options, extra_holidays, warn):
        if options:
            raise InputError(f"flat margin has no option {min(options)!r}")
        (file,) = files
        return AssembledSet(FlatSet(file))

    def explain(self, parameters, silo, entries, terms, margin):
        return Breakdown(parameters.charges_of(entries))

    def write_synthetic(self, folder, size, seed, parameter_date):
        (folder / "parameters").mkdir()
        content = f"FLAT MARGIN {parameter_date}\nCORN,202703,1500,4.65,5000\n"
        (folder / "parameters" / "flat.txt").write_text(content)
        (folder / "positions.csv").write_text("account,product,type,period,net\nA,CORN,FUT,202703,2\n")
        accounts = make_accounts([Contract("CORN", "FUT", "202703").description()], 1, seed)
        write_changes(folder / "changes.jsonl", accounts, 10, seed, datetime(2026, 12, 24, tzinfo=UTC))
