"""A complete small margin method: a flat charge in dollars for each lot of a future, long or short, with no offsets.

Its one parameter file has a header with the business date, and then a product, a period and a charge on each line:

    FLAT MARGIN 2026-12-24
    CORN,202703,1500
"""

import csv
import io
import re
from datetime import UTC, datetime
from types import MappingProxyType

from msgspec import Struct

from marginstream.errors import InputError
from marginstream.messages import Contract, SpanDetail
from marginstream.methods import NOT_CACHED, UNKNOWN, Figures, Kind, Margin
from marginstream.plugins.interface import AssembledSet, Breakdown, MarginMethod
from marginstream.plugins.labels import FileKind, Label
from marginstream.synthetic.accounts import make_accounts, write_changes

HEADER = re.compile(rb"FLAT MARGIN (\d{4}-\d\d-\d\d)\s")


class FlatFile(Struct, frozen=True):
    name: str
    business_date: str
    charges: dict[Contract, int]


def read_flat_file(stream, name, warn):
    header, *rows = csv.reader(io.StringIO(stream.read().decode()))
    charges = {}
    for line, cells in enumerate(rows, 2):
        if len(cells) != 3 or not cells[2].isdecimal():
            raise InputError("is not PRODUCT,PERIOD,DOLLARS", name, line)
        charges[Contract(cells[0], "FUT", cells[1])] = int(cells[2])
    return FlatFile(name, header[0].split()[-1], charges)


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
        self.instrument_count = len(file.charges)
        self._contracts = list(file.charges)
        self._charges = list(file.charges.values())
        self._rows = {contract: row for row, contract in enumerate(file.charges)}

    def find(self, instrument):
        return self._rows.get(instrument, UNKNOWN)

    def contract(self, row):
        return self._contracts[row]

    def silo_of(self, row):
        return 0

    def flat(self, terms):
        return margin_of(0)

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
        (folder / "parameters" / "flat.txt").write_text(f"FLAT MARGIN {parameter_date}\nCORN,202703,1500\n")
        (folder / "positions.csv").write_text("account,product,type,period,net\nA,CORN,FUT,202703,2\n")
        accounts = make_accounts([Contract("CORN", "FUT", "202703").description()], 1, seed)
        write_changes(folder / "changes.jsonl", accounts, 10, seed, datetime(2026, 12, 24, tzinfo=UTC))
