"""Reads a SPAN XML risk parameter file."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import IO

from marginstream.errors import InputError
from marginstream.formats.span.checks import check_commodity, first_conflict
from marginstream.formats.span.xml import elements, tree
from marginstream.formats.span.xml.contracts import ContractBuilder
from marginstream.formats.span.xml.requirements import basis_of
from marginstream.formats.span.xml.rules import commodity_of, inter_spreads_of
from marginstream.methods.span.files import Complex, Conversion, SpanFile


def read_xml(stream: IO[bytes], name: str, warn: Callable[[str], None]) -> SpanFile:
    document = tree.parse(stream, name, warn)
    if not document.format.startswith("4."):
        raise InputError(f"only format 4 is read, not {document.format!r}", name, document.line, "fileFormat")
    day = document.point_in_time
    _refuse_repeats(day.organisations, name, "clearingOrg/ec")
    complexes = tuple(_complex(organisation, document, name, warn) for organisation in day.organisations)
    return SpanFile(name, day.date, complexes, day.settlement)


def _refuse_repeats(given: Sequence[elements.ClearingOrg | elements.CombinedCommodity], name: str, field: str) -> None:
    codes = set()
    for element in given:
        if element.code in codes:
            raise InputError(f"{element.code!r} is given twice", name, element.line, field)
        codes.add(element.code)


def _complex(
    organisation: elements.ClearingOrg, document: elements.Document, name: str, warn: Callable[[str], None]
) -> Complex:
    _refuse_repeats(organisation.commodities, name, "ccDef/cc")
    for rate in organisation.conversions:
        if rate.multiplier < 0:
            raise InputError(f"{rate.multiplier} is negative", name, rate.line, "curConv/factor")
    if conflict := first_conflict(organisation.conversions, attrgetter("source", "target"), attrgetter("multiplier")):
        raise InputError(
            f"{conflict.source} to {conflict.target} is given twice, with another rate", name, conflict.line, "curConv"
        )
    builder = ContractBuilder(organisation, name, warn)
    bases = {
        given.code: basis_of(given, organisation.requirements, builder.rate_ids[given.code], name)
        for given in organisation.commodities
    }
    commodities = [
        check_commodity(commodity_of(given, organisation, bases[given.code], name), name, warn)
        for given in organisation.commodities
    ]
    series, contracts = builder.contracts({code: basis.rate_id for code, basis in bases.items()})
    return Complex(
        organisation.code,
        tuple(commodities),
        tuple(builder.products),
        series,
        contracts,
        tuple(inter_spreads_of(organisation, commodities, bases, name)),
        tuple(Conversion(rate.source, rate.target, rate.multiplier) for rate in organisation.conversions),
        organisation.cap_option_value,
        (*document.skipped, *organisation.skipped),
    )
