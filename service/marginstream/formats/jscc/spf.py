"""Reads the SPF, which holds each silo's threshold and each instrument's stress scenarios, for the stress add-on."""

from collections.abc import Sequence

from marginstream.errors import Report
from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.formats.jscc.scenario_rows import ScenarioRows, scenario_name
from marginstream.methods.var.files import ScenarioTable, Spf


def read_spf(lines: Lines, warn: Report) -> Spf:
    thresholds: dict[str, int] = {}
    rows = ScenarioRows(layouts.UNITPL, lines)
    for record, values in lines.records(layouts.SPF, warn):
        if record is layouts.UNITPL:
            rows.add(values)
        elif record is layouts.SPF_THRESHOLD:
            lines.put(thresholds, layouts.SILO, values[0], values[1])
    lines.require(layouts.DATE, lines.date)
    lines.require(layouts.SPF_THRESHOLD, thresholds)
    lines.require(layouts.UNITPL, rows.first_lines)
    if len(rows.first_lines) == 1 < len(thresholds):
        raise lines.error(f"there are thresholds for {len(thresholds)} silos but only one instrument; {CUT_SHORT}")
    tables = rows.tables()
    _refuse_missing_scenarios(lines, rows, tables)
    return Spf(lines.name, lines.date[0], thresholds, tables, lines.skipped)


def _refuse_missing_scenarios(lines: Lines, rows: ScenarioRows, tables: Sequence[ScenarioTable]) -> None:
    """Refuses an instrument that seems to have lost some of its scenarios.

    The file does not say which silo an instrument is in, and silos may differ in their scenarios. So an instrument is
    refused only if it alone has just a part of the commonest scenarios, or of those of the instrument before it.
    """
    usual = max(tables, key=lambda table: (len(table.codes), len(table.keys)))
    usual_keys = set(usual.keys)
    for table in tables:
        if table.codes == (rows.last_code,):
            rows.refuse_early_end()
        if len(table.codes) == 1 and usual_keys > set(table.keys):
            code, missing = table.codes[0], scenario_name(min(usual_keys - set(table.keys)))
            cause = f"instrument {code} lacks scenario {missing}, which {usual.codes[0]} has"
            raise lines.error(cause, layouts.SCENARIO_ID, rows.first_lines[code])
