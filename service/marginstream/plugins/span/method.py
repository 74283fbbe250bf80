"""SPAN as a plug-in."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta, timezone
from functools import partial
from operator import attrgetter

import numpy as np
from msgspec.structs import astuple

from marginstream.errors import Report
from marginstream.formats.results import layout
from marginstream.formats.results.commodities import commodity_table
from marginstream.formats.results.table import AmountColumns
from marginstream.formats.span import parameters as readers
from marginstream.messages import Contract
from marginstream.messages.money import decimals_of
from marginstream.methods import Entry, Margin, ParameterSet, Terms
from marginstream.methods.span import SpanSet, build
from marginstream.methods.span.breakdown import CommodityWorkings
from marginstream.methods.span.components import TITLES, span_components
from marginstream.methods.span.files import SpanFile
from marginstream.methods.span.shares import explain_span
from marginstream.plugins.interface import FUTURE, AssembledSet, Breakdown, MarginMethod, Reader, Table
from marginstream.plugins.labels import Label
from marginstream.plugins.span import labels
from marginstream.plugins.timetables import JSCC, Timetable
from marginstream.synthetic.span.dataset import write_span

# The keys are the codes that SPAN files give to clearing organisations and exchange complexes.
_TIMETABLES = {
    "JSCC": JSCC,
    "OSE": JSCC,
    "NSCCL": Timetable("XNSE", timedelta(hours=24), timezone(timedelta(hours=5, minutes=30))),
    # CME trades for some hours on most US holidays, but settles on the days that the New York Stock Exchange is open.
    "CME": Timetable("XNYS", timedelta(hours=24), timezone(timedelta(hours=-6))),
}
# The columns that `explain` shows for a combined commodity, each with its attribute of CommodityWorkings.
_WORKINGS_COLUMNS = {
    "Commodity": "commodity",
    "Currency": "currency",
    "Scenario": "scenario",
    "Scan": "span.scan_risk",
    "Intra": "span.intra_charge",
    "Delivery": "span.delivery_charge",
    "Credit": "span.inter_credit",
    "Minimum": "span.short_option_minimum",
    "Risk": "risk",
    "Option value": "span.net_option_value",
    "Initial": "span.initial",
}


class SpanMethod(MarginMethod):
    name = "span"
    title = "SPAN"
    file_kinds = labels.FILE_KINDS
    result_columns = AmountColumns(layout.SPAN, lambda result: (*astuple(result.detail), result.requirement))
    label_from_name = staticmethod(labels.label_from_name)
    write_synthetic = staticmethod(write_span)
    commodity_table = staticmethod(commodity_table)
    components = staticmethod(span_components)
    component_titles = TITLES

    def file_formats(self) -> Sequence[str]:
        return "SPAN XML", "SPAN U2"

    def recognise(self, head: bytes, names: Sequence[str]) -> tuple[Label, Reader] | None:
        if (file_format := readers.sniff(head)) is None:
            return None
        label = labels.label_of(file_format, names, head, readers.business_date(file_format, head))
        return label, partial(readers.read, file_format)

    def assemble(
        self, files: Sequence[SpanFile], options: Mapping[str, str], extra_holidays: Sequence[date], warn: Report
    ) -> AssembledSet:
        intraday = frozenset(silo.code for file in files if not file.is_settlement for silo in file.complexes)
        return AssembledSet(build(files, options), intraday)

    def timetable(self, house: str, silo: str) -> Timetable:
        return _TIMETABLES.get(silo) or super().timetable(house, silo)

    def futures(self, parameters: ParameterSet, files: Sequence[SpanFile]) -> Iterator[Contract]:
        """Reads the files' lists of series, which spares a look at each of the million options that a set may have."""
        for silo in (silo for file in files for silo in file.complexes):
            for series in silo.series:
                if (product := silo.products[series.product]).type == FUTURE:
                    yield Contract(product.code, FUTURE, series.period, exchange=product.exchange, code=silo.code)

    def products(self, parameters: SpanSet) -> set[tuple[str, str]]:
        silos = (parameters.tables(number).source for number in range(len(parameters.silos)))
        return {(silo.code, product.code) for silo in silos for product in silo.products}

    def named_rows(self, parameters: SpanSet) -> Iterator[tuple[Sequence[str], Sequence[int]]]:
        """Yields a series at a time, since a set may have a million options."""
        for silo in map(parameters.tables, range(len(parameters.silos))):
            order = np.argsort(silo.source.contracts.series, kind="stable")
            starts = np.flatnonzero(np.diff(silo.source.contracts.series[order])) + 1
            for rows in filter(len, np.split((order + silo.first_row).astype(np.int32), starts)):
                contract = parameters.contract(int(rows[0]))
                yield contract[: 3 if len(rows) > 1 else 5], rows.data

    def explain(
        self, parameters: SpanSet, silo: int, entries: Sequence[Entry], terms: Terms, margin: Margin
    ) -> Breakdown | None:
        shares, commodities = explain_span(parameters, silo, entries, terms, margin)
        if margin.requirement and not commodities:
            # A combined commodity has more than 15 digits in its own currency, so it has no figures to share out.
            return None
        return Breakdown(shares, commodities, decimals_of(margin.currency))

    def workings_tables(self, workings: Sequence[CommodityWorkings], rows_max: int) -> Iterator[Table]:
        cells_of = attrgetter(*_WORKINGS_COLUMNS.values())
        yield Table("combined commodities", list(_WORKINGS_COLUMNS), map(cells_of, workings))
