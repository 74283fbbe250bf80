"""Tells JSCC's parameter files apart by their content, and reads them."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import BinaryIO

from marginstream.errors import Report
from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.all_instruments import is_header, read_all_instruments
from marginstream.formats.jscc.apf import read_apf
from marginstream.formats.jscc.bpf import read_bpf
from marginstream.formats.jscc.lines import Lines, split
from marginstream.formats.jscc.spf import read_spf
from marginstream.formats.jscc.vpf import read_vpf
from marginstream.formats.text import head_text
from marginstream.methods.var.files import AllInstruments, ParameterFile

_READERS: dict[str, Callable[[Lines, Report], ParameterFile | AllInstruments]] = {
    "vpf": read_vpf,
    "bpf": read_bpf,
    "apf": read_apf,
    "spf": read_spf,
    "all-instruments": read_all_instruments,
}
_TO_COMMAS = str.maketrans(";\t", ",,", "\0\ufeff")
# DATE is left out: three of the files have it.
_KINDS = {
    (record.id, name): kind
    for kind, layout in (("vpf", layouts.VPF), ("bpf", layouts.BPF), ("apf", layouts.APF), ("spf", layouts.SPF))
    for record in layout
    for name in record.names
    if name != layouts.DATE.name
}


def sniff(head: bytes) -> str | None:
    """Returns the kind of the file that starts with `head`, or None if it is not a JSCC parameter file."""
    kind = None
    for place, cells in enumerate(_rows(head)):
        if place == 0 and is_header(cells):
            return "all-instruments"
        if found := _KINDS.get(_record_type(cells)):
            return found
        # A file that is cut after its DATE must still reach a reader, so that it is refused rather than ignored.
        if _record_type(cells) == (layouts.DATE.id, layouts.DATE.name):
            kind = "bpf" if any(cells[3:4]) else "apf"
    return kind


def business_date(kind: str, head: bytes) -> str | None:
    """Returns the date as YYYY-MM-DD. The VPF and All-Instruments-VaR do not hold theirs."""
    if kind in ("bpf", "apf", "spf"):
        for cells in _rows(head):
            if _record_type(cells) == (layouts.DATE.id, layouts.DATE.name):
                with suppress(ValueError, IndexError):
                    return str(layouts.DAY.parse(cells[2]))
    return None


def read(kind: str, stream: BinaryIO, name: str, warn: Report) -> ParameterFile | AllInstruments:
    """Reads the whole file, or raises InputError."""
    return _READERS[kind](Lines(stream, name), warn)


def _rows(head: bytes) -> Iterator[list[str]]:
    """Yields the first rows, even from UTF-16 or other separators, so that such a file is refused, not ignored."""
    for line in re.split("[\r\n]", head_text(head).translate(_TO_COMMAS)):
        with suppress(csv.Error):
            if not line.startswith("#") and (cells := split(line)):
                yield cells


def _record_type(cells: list[str]) -> tuple[str, str]:
    return cells[0], cells[1].upper() if len(cells) > 1 else ""
