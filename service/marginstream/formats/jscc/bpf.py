"""Reads the BPF, which holds the instruments, their prices, and their profit or loss in each scenario."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from marginstream.errors import Report
from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.formats.jscc.scenario_rows import ScenarioRows, scenario_name
from marginstream.formats.jscc.shared_records import contract, multipliers
from marginstream.messages import Contract
from marginstream.methods.var.files import Bpf, BpfInstrument, Multiplier, ScenarioTable


def read_bpf(lines: Lines, warn: Report) -> Bpf:
    # These three are keyed by instrument code, and each value starts with its line.
    listed: dict[str, tuple[int, str, Contract, list[Any]]] = {}
    prices: dict[str, tuple[int, Fraction]] = {}
    levels: dict[str, tuple[int, tuple[Multiplier, ...]]] = {}
    bpls: dict[str, int] = {}
    sfrs: dict[str, int] = {}
    rows = {record: ScenarioRows(record, lines) for record in (layouts.HSPL, layouts.ASPL)}
    for record, values in lines.records(layouts.BPF, warn):
        if record in rows:
            rows[record].add(values)
        elif record is layouts.INSTRUMENT:
            terms = (lines.number, values[1], contract(lines, values[2:8]), values[8:])
            lines.put(listed, layouts.CODE, values[0], terms)
        elif record is layouts.PRICE:
            lines.put(prices, layouts.CODE, values[0], (lines.number, values[1]))
        elif record is layouts.BPF_MULTIPLIER:
            own_levels = multipliers(lines, record.fields, values[1:])
            lines.put(levels, layouts.CODE, values[0], (lines.number, own_levels))
        elif record is layouts.BPF_BPL:
            lines.put(bpls, layouts.GROUP, values[1], values[2])
        elif record is layouts.SFR:
            lines.put(sfrs, layouts.PRODUCT_GROUP, values[0], values[1])
    lines.require(layouts.BPF_DATE, lines.date)

    for record, found in ((layouts.PRICE, prices), (layouts.BPF_MULTIPLIER, levels)):
        for code, (line, _) in found.items():
            if code not in listed:
                raise lines.error(f"{code} has a {record.name} record but no INSTRUMENT record", layouts.CODE, line)
    instruments = {}
    for code, (line, product_group, description, (size, group, method)) in listed.items():
        if code not in prices:
            raise lines.error(f"instrument {code} has no PRICE record; {CUT_SHORT}", layouts.CODE, line)
        own_levels = levels[code][1] if code in levels else ()
        instruments[code] = BpfInstrument(
            code, product_group, description, size, group, method, prices[code][1], own_levels, line
        )
    hs_tables = _tables(lines, rows[layouts.HSPL], instruments, "H")
    as_tables = _tables(lines, rows[layouts.ASPL], instruments, "A")
    if not listed:
        warn(f"{lines.name}: there is no INSTRUMENT record, so its product type is unpriced; {CUT_SHORT}")
    day, file_type = lines.date
    return Bpf(lines.name, day, file_type, tuple(instruments.values()), hs_tables, as_tables, bpls, sfrs, lines.skipped)


def _tables(
    lines: Lines, rows: ScenarioRows, instruments: Mapping[str, BpfInstrument], method: str
) -> tuple[ScenarioTable, ...]:
    """Checks that exactly the instruments of this method have scenario rows, and builds their tables."""
    name = rows.record.name
    # Scenarios are added up within an Aggregation Group for HS-VaR, and within a product group for AS-VaR.
    groups = {
        code: instrument.group if method == "H" else instrument.product_group
        for code, instrument in instruments.items()
        if instrument.method == method
    }
    for code, line in rows.first_lines.items():
        if code not in groups:
            cause = f"is flagged {instruments[code].method}" if code in instruments else "has no INSTRUMENT record"
            raise lines.error(f"{code} has {name} records but {cause}", layouts.CODE, line)
    for code in groups:
        if code not in rows.first_lines:
            cause = f"instrument {code} has no {name} records; {CUT_SHORT}"
            raise lines.error(cause, layouts.METHOD, instruments[code].line)
    tables = rows.tables()
    _refuse_unlike_scenarios(lines, rows, tables, groups)
    # An instrument that is alone in its group has no peer to be compared with.
    if lines.record is rows.record and Counter(groups.values())[groups[rows.last_code]] == 1:
        rows.refuse_early_end()
    return tables


def _refuse_unlike_scenarios(
    lines: Lines, rows: ScenarioRows, tables: Sequence[ScenarioTable], groups: Mapping[str, str]
) -> None:
    seen: dict[str, tuple[ScenarioTable, str]] = {}
    for table in sorted(tables, key=lambda table: -len(table.keys)):
        for code in table.codes:
            fullest, peer = seen.setdefault(groups[code], (table, code))
            if fullest is not table:
                missing = scenario_name(min(set(fullest.keys) - set(table.keys)))
                cause = f"instrument {code} lacks scenario {missing}, which {peer} of the same group {groups[code]} has"
                if code == rows.last_code:
                    cause += f"; {CUT_SHORT}"
                raise lines.error(cause, layouts.SCENARIO_ID, rows.first_lines[code])
