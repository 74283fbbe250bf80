"""JSCC's VaR method as a plug-in."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import partial
from types import MappingProxyType

from marginstream.errors import Report, name_list
from marginstream.formats.jscc import parameters as readers
from marginstream.formats.results import layout
from marginstream.formats.results.table import AmountColumns, Cell
from marginstream.messages import Instrument, MarginResult
from marginstream.methods import Entry, Margin, ParameterSet, Terms, var
from marginstream.methods.var.breakdown import VarWorkings
from marginstream.methods.var.files import Bpf, ParameterFile
from marginstream.methods.var.parameters import VarParameters
from marginstream.methods.var.shares import explain_var
from marginstream.plugins.interface import FUTURE, AssembledSet, Breakdown, MarginMethod, Reader, Table
from marginstream.plugins.labels import Label
from marginstream.plugins.timetables import JSCC, Timetable
from marginstream.plugins.var import labels
from marginstream.plugins.var.dates import date_warnings, has_closed, out_of_date, priced_at
from marginstream.plugins.var.labels import APF, END_OF_DAY, NEXT_DAY, SPF, SPF_CYCLE
from marginstream.synthetic.var.dataset import write_var


def _result_cells(result: MarginResult) -> tuple[Cell, ...]:
    own = result.var
    assert own is not None
    return own.margin, own.add_on, result.requirement, own.signed_margin, own.net_option_value, own.risk, own.sam


def _priced_at(parameters: VarParameters, extra_holidays: Sequence[date]) -> dict[str, datetime]:
    """A silo with BPFs of different times gets the earliest, so that an old price never hides a newer quote."""
    times: dict[str, datetime] = {}
    for bpf, silo in parameters.silos_of_files():
        time = priced_at(bpf, extra_holidays)
        times[silo] = min(time, times.get(silo, time))
    return times


class VarMethod(MarginMethod):
    name = "var"
    title = "VaR"
    owner = "JSCC"
    file_kinds = labels.FILE_KINDS
    files_share_cycle = True
    amending_cycles = MappingProxyType({SPF_CYCLE: END_OF_DAY, NEXT_DAY: END_OF_DAY})
    scopes = MappingProxyType({"var": (), "addon": (APF,), "all": (APF, SPF)})
    # These come from the result layout of JSCC's VaR Margin Calculation Software.
    possible_silos = ("JGB", "IDX", "PME", "RUB", "AGR", "PTL", "ENG", "ODE")
    only_currency = "JPY"
    summary_columns = MappingProxyType({"VaR margin": "margin", "Add-on": "add_on", "SAM": "sam"})
    result_columns = AmountColumns(tuple(layout.VAR), _result_cells, with_balances=False)
    reconciles = True
    label_from_name = staticmethod(labels.label_from_name)
    write_synthetic = staticmethod(write_var)

    def recognise(self, head: bytes, names: Sequence[str]) -> tuple[Label, Reader] | None:
        if (file_format := readers.sniff(head)) is None:
            return None
        label = labels.label_of(file_format, names, head, readers.business_date(file_format, head))
        return label, partial(readers.read, file_format)

    def goes_with(self, label: Label, anchor: Label) -> bool:
        base = self.base_cycle(anchor.cycle)
        if label.kind == SPF:
            # There is one SPF a day, after the close, so the next day's intraday sets use it too.
            return label.date <= anchor.date if base in (END_OF_DAY, "") else label.moment <= anchor.moment
        return label.cycle in (anchor.cycle, base, "") or not anchor.cycle

    def label_warnings(self, files: Sequence[tuple[Label, str]]) -> Iterator[str]:
        daily = [(label, name) for label, name in files if label.date and label.kind != SPF]
        cycles = {self.base_cycle(label.cycle) for label, _ in daily if label.cycle}
        dates = {label.date for label, _ in daily}
        if len(dates) > 1 or len(cycles) > 1:
            yield f"the set mixes days or cycles: {name_list(f'{name} ({label.when})' for label, name in daily)}"
        for label, name in files:
            if label.kind == SPF and cycles == {END_OF_DAY} and label.date < max(dates):
                yield f"there is no SPF of {max(dates)} yet, so SAM rests on {name}"

    def assemble(
        self, files: Sequence[ParameterFile], options: Mapping[str, str], extra_holidays: Sequence[date], warn: Report
    ) -> AssembledSet:
        parameters = var.build(files, options, out_of_date(files, extra_holidays))
        for warning in (*date_warnings(files, extra_holidays), *var.omissions(files)):
            warn(warning)
        closed = has_closed(files, parameters.business_date)
        silos = frozenset(() if closed else parameters.silos)
        return AssembledSet(parameters, silos, _priced_at(parameters, extra_holidays))

    def timetable(self, house: str, silo: str) -> Timetable:
        return JSCC

    def futures(self, parameters: ParameterSet, files: Sequence[ParameterFile]) -> Iterator[str]:
        for file in files:
            if isinstance(file, Bpf):
                yield from (each.code for each in file.instruments if each.contract.type == FUTURE)

    def base_amount(self, margin: Margin, *, signed: bool = False) -> int:
        assert margin.var is not None
        return margin.var.signed_margin if signed else margin.var.margin

    def instrument_at(self, parameters: VarParameters, row: int) -> Instrument:
        return parameters.method.instruments[row].code

    def explain(
        self, parameters: VarParameters, silo: int, entries: Sequence[Entry], terms: Terms, margin: Margin
    ) -> Breakdown:
        return Breakdown(*explain_var(parameters.method, entries, margin))

    def workings_tables(self, workings: VarWorkings, rows_max: int) -> Iterator[Table]:
        rows: list[Sequence[Cell]] = []
        for group in workings.groups:
            if group.parent is not None:
                continue
            for each in group.tail[:rows_max]:
                weight = "" if each.weight == 1 else f"counts {each.weight:.4g}"
                rows.append((group.group, each.scenario, "stress" if each.stress else "", each.loss, weight))
            if len(group.tail) > 1:
                count = sum(each.weight for each in group.tail)
                rows.append((group.group, f"Mean of the worst {count:g}", "", group.loss, ""))
        yield Table("worst scenarios", ["Group", "Scenario", "Kind", "Loss", "Note"], rows)
        offsets = [(each.group, each.apart, each.together, each.charged, each.granted) for each in workings.offsets]
        yield Table("offsets", ["Group", "Apart", "Together", "Charged", "Granted"], offsets)
