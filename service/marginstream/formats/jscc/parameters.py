"""Tells JSCC's parameter files apart by their content, and reads them."""

import csv
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import BinaryIO

from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.all_instruments import column_places, read_all_instruments
from marginstream.formats.jscc.apf import read_apf
from marginstream.formats.jscc.bpf import read_bpf
from marginstream.formats.jscc.lines import Lines, split
from marginstream.formats.jscc.spf import read_spf
from marginstream.formats.jscc.vpf import read_vpf
from marginstream.methods.var.files import AllInstruments, ParameterFile

_READERS: dict[str, Callable[[Lines, Callable[[str], None]], ParameterFile | AllInstruments]] = {
    "vpf": read_vpf,
    "bpf": read_bpf,
    "apf": read_apf,
    "spf": read_spf,
    "all-instruments": read_all_instruments,
}
_TO_COMMAS = bytes.maketrans(b";\t", b",,")
# DATE is left out: three of the files have it.
_KINDS = {
    (record.id, name): kind
    for kind, layout in (("vpf", layouts.VPF), ("bpf", layouts.BPF), ("apf", layouts.APF), ("spf", layouts.SPF))
    for record in layout
    for name in record.names
    if name != layouts.DATE.name
}


def sniff(head: bytes) -> str | None:
    """The kind of the file that starts so, or None if it is not one of JSCC's parameter files."""
    kind = None
    for place, cells in enumerate(_rows(head)):
        if place == 0 and column_places(cells):
            return "all-instruments"
        if found := _KINDS.get(_record_type(cells)):
            return found
        # A file that is cut after its DATE must still reach a reader, to be refused rather than passed over.
        if _record_type(cells) == (layouts.DATE.id, layouts.DATE.name):
            kind = "bpf" if any(cells[3:4]) else "apf"
    return kind


def business_date(kind: str, head: bytes) -> str | None:
    """As YYYY-MM-DD. The VPF and All-Instruments-VaR do not hold theirs."""
    if kind in ("bpf", "apf", "spf"):
        for cells in _rows(head):
            if _record_type(cells) == (layouts.DATE.id, layouts.DATE.name):
                with suppress(ValueError, IndexError):
                    return str(layouts.DAY.parse(cells[2]))
    return None


def read(kind: str, stream: BinaryIO, name: str, warn: Callable[[str], None]) -> ParameterFile | AllInstruments:
    """The whole file, or InputError."""
    return _READERS[kind](Lines(stream, name), warn)


def _rows(head: bytes) -> Iterator[list[str]]:
    """Also of a file saved again in UTF-16 or with other separators, which must be refused, not passed over."""
    for line in head.translate(_TO_COMMAS, b"\x00\xfe\xff").splitlines():
        text = line.decode(errors="replace").lstrip("\ufeff")
        with suppress(csv.Error):
            if not text.startswith("#") and (cells := split(text)):
                yield cells


def _record_type(cells: list[str]) -> tuple[str, str]:
    return cells[0], cells[1].upper() if len(cells) > 1 else ""
