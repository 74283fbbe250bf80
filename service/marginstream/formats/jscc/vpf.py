"""The VPF: each group's confidence level, and the trees that limit offsets."""

from collections.abc import Callable

from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.lines import CUT_SHORT, Lines
from marginstream.formats.jscc.shared_records import childless_limit, put, put_ratio
from marginstream.methods.var.files import Ratio, Tail, Vpf


def read_vpf(lines: Lines, warn: Callable[[str], None]) -> Vpf:
    tails: dict[str, Tail] = {}
    trees: dict[layouts.Record, dict[str, Ratio]] = {layouts.HSRATIO: {}, layouts.ASRATIO: {}}
    last = None
    for last, values in lines.records(layouts.VPF, warn):
        if last is layouts.VAR:
            _level, group, confidence, stress_count = values
            put(lines, last, layouts.GROUP, tails, group, Tail(confidence, stress_count, lines.number))
        else:
            put_ratio(lines, last, trees[last], values)
    hs_ratios, as_ratios = trees.values()
    if last is None:
        raise lines.error(f"there are no records; {CUT_SHORT}" if lines.number else "the file is empty")
    # Nothing counts a VPF's records, so a cut at the end of a line shows only in what the lines before it promise.
    if lines.after_comment and not as_ratios:
        raise lines.error(f"a heading has no records after it; {CUT_SHORT}")
    if last is layouts.HSRATIO and not as_ratios and (group := childless_limit(hs_ratios)):
        raise lines.error(f"the OFFSET_LIMIT {group} has no children; {CUT_SHORT}", layouts.TYPE, hs_ratios[group].line)
    return Vpf(lines.name, tails, hs_ratios, as_ratios)
