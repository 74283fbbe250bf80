"""Reads the VPF, which holds each group's confidence level and the trees that limit offsets."""

from marginstream.errors import Report
from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.formats.jscc.shared_records import put_ratio
from marginstream.methods.var.files import ALL_GROUPS, Ratio, Tail, Vpf


def read_vpf(lines: Lines, warn: Report) -> Vpf:
    tails: dict[str, Tail] = {}
    trees: dict[layouts.Record, dict[str, Ratio]] = {layouts.HSRATIO: {}, layouts.ASRATIO: {}}
    # These are the groups whose Level says that they have a parent.
    nested = []
    for record, values in lines.records(layouts.VPF, warn):
        if record is layouts.VAR:
            level, group, confidence, stress_count = values
            if level.lstrip("L0") not in ("", "1"):
                nested.append(group)
            lines.put(tails, layouts.GROUP, group, Tail(confidence, stress_count, lines.number))
        elif record is layouts.VAR_OF_ALL_GROUPS:
            if ALL_GROUPS in tails:
                raise lines.error("a second VAR record for all groups")
            tails[ALL_GROUPS] = Tail(values[0], values[1], lines.number)
        else:
            put_ratio(lines, trees[record], values, warn)
    hs_ratios, as_ratios = trees.values()
    if lines.record is None:
        raise lines.error(f"there are no records; {CUT_SHORT}" if lines.number else "the file is empty")
    # Nothing counts a VPF's records, so a cut at the end of a line shows only in what the lines before it promise.
    if lines.after_comment and not as_ratios:
        raise lines.error(f"a heading has no records after it; {CUT_SHORT}")
    if lines.record is layouts.HSRATIO and not as_ratios:
        parents = {ratio.parent for ratio in hs_ratios.values()}
        for group, ratio in hs_ratios.items():
            if ratio.limit and group not in parents:
                raise lines.error(f"the OFFSET_LIMIT {group} has no children; {CUT_SHORT}", layouts.TYPE, ratio.line)
        for group in nested:
            if group not in hs_ratios:
                cause = f"{group} is below level 1 but has no HSRATIO record; {CUT_SHORT}"
                raise lines.error(cause, layouts.LEVEL, tails[group].line)
    return Vpf(lines.name, tails, hs_ratios, as_ratios, lines.skipped)
