"""Reads the APF, which holds the thresholds and multipliers of the add-on charge."""

from marginstream.errors import Report
from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.formats.jscc.shared_records import contract, multipliers, put_ratio
from marginstream.methods.var.files import Apf, ApfInstrument, Ratio, Thresholds


def read_apf(lines: Lines, warn: Report) -> Apf:
    bpls: dict[str, int] = {}
    ratios: dict[str, Ratio] = {}
    instruments: dict[str, ApfInstrument] = {}
    # The thresholds are keyed by group and then by Threshold Code.
    amounts: dict[str, dict[str, int]] = {}
    threshold_lines: dict[str, int] = {}
    for record, values in lines.records(layouts.APF, warn):
        if record is layouts.APF_MULTIPLIER:
            description, code = contract(lines, values[1:7]), values[7]
            instrument = ApfInstrument(code, description, multipliers(lines, record.fields, values[8:]), lines.number)
            lines.put(instruments, layouts.CODE, code or " ".join(filter(None, description)), instrument)
        elif record is layouts.APF_THRESHOLD:
            _level, group, threshold_code, amount, _system_value = values
            if threshold_code in amounts.setdefault(group, {}):
                raise lines.error(f"{group} has a second {threshold_code} threshold", layouts.THRESHOLD_CODE)
            amounts[group][threshold_code] = amount
            if amount:
                threshold_lines.setdefault(group, lines.number)
        elif record is layouts.APF_BPL:
            lines.put(bpls, layouts.GROUP, values[1], values[2])
        elif record is layouts.APF_RATIO:
            put_ratio(lines, ratios, values, warn)
    lines.require(layouts.DATE, lines.date)
    lines.require(layouts.APF_THRESHOLD, amounts)
    lines.require(layouts.APF_MULTIPLIER, instruments)
    # The multipliers are the last records, so a file that is cut short may have lost all those of a group.
    named = {level.group for instrument in instruments.values() for level in instrument.multipliers}
    for group, line in threshold_lines.items():
        if group not in named:
            cause = f"{group} has a threshold, but no ADJUSTMULTIPLIER record names it; {CUT_SHORT}"
            raise lines.error(cause, layouts.GROUP, line)
    thresholds = {
        group: Thresholds(own.get("LIQ", 0), own.get("FCON", 0), own.get("OCON", 0)) for group, own in amounts.items()
    }
    return Apf(lines.name, lines.date[0], bpls, thresholds, ratios, tuple(instruments.values()), lines.skipped)
