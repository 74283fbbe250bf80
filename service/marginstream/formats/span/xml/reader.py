"""Reads a SPAN XML risk parameter file."""

from collections.abc import Sequence
from typing import IO

from marginstream.errors import Report
from marginstream.formats.span.checks import check_commodity, first_conflict
from marginstream.formats.span.xml import elements, tree
from marginstream.formats.span.xml.contracts import ContractBuilder
from marginstream.formats.span.xml.requirements import basis_of
from marginstream.formats.span.xml.rules import commodity_of, inter_spreads_of, not_negative
from marginstream.methods.span.files import Complex, Conversion, SpanFile


def read_xml(stream: IO[bytes], name: str, warn: Report) -> SpanFile:
    document = tree.parse(stream, name, warn)
    if not document.format.startswith("4."):
        raise document.error("fileFormat", f"only format 4 is read, not {document.format!r}")
    day = document.point_in_time
    _refuse_repeats(day.organisations, "clearingOrg/ec")
    complexes = tuple(_complex(organisation, document, warn) for organisation in day.organisations)
    return SpanFile(name, day.date, complexes, day.settlement)


def _refuse_repeats(given: Sequence[elements.ClearingOrg | elements.CombinedCommodity], field: str) -> None:
    codes = set()
    for element in given:
        if element.code in codes:
            raise element.error(field, f"{element.code!r} is given twice")
        codes.add(element.code)


def _complex(organisation: elements.ClearingOrg, document: elements.Document, warn: Report) -> Complex:
    _refuse_repeats(organisation.commodities, "ccDef/cc")
    conversions = tuple(
        Conversion(rate.source, rate.target, not_negative(rate.multiplier, rate, "curConv/factor"))
        for rate in organisation.conversions
    )
    if conflict := first_conflict(organisation.conversions, ["source", "target"], ["multiplier"]):
        raise conflict.error("curConv", f"{conflict.source} to {conflict.target} is given twice, with another rate")
    builder = ContractBuilder(organisation, warn)
    bases = {
        given.code: basis_of(given, organisation.requirements, builder.rate_ids[given.code])
        for given in organisation.commodities
    }
    commodities = [
        check_commodity(commodity_of(given, organisation, bases[given.code]), given.file, warn)
        for given in organisation.commodities
    ]
    return Complex(
        organisation.code,
        tuple(commodities),
        tuple(builder.products),
        *builder.contracts({code: basis.rate_id for code, basis in bases.items()}),
        tuple(inter_spreads_of(organisation, commodities, bases)),
        conversions,
        organisation.cap_option_value,
        (*document.skipped, *organisation.skipped),
    )
