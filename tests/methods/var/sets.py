"""Small parameter sets, written as the records that the readers fill."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from marginstream.messages import Contract
from marginstream.methods import Entry, Kind, margin_from_scratch
from marginstream.methods.var import build, files

TODAY = "2026-12-24"
BEFORE_FLOOR = "2026-04-10"
BEFORE_NETTING = "2025-05-23"
DELTA_DECIMALS = 6


class Listed(NamedTuple):
    instrument: files.BpfInstrument
    keys: tuple
    values: list
    deltas: list | None = None


def exact(number):
    return Fraction(str(number))


def multipliers(levels):
    return tuple(files.Multiplier(group, exact(value)) for group, value in dict(levels).items())


def contract(product, month, price, strike="100"):
    return Contract(product, "FUT", month) if price is None else Contract(product, "OOP", "209912", "C", strike, month)


def hs(code, historical, stress=(), group="IDX", price=None, size=1):
    """An HS instrument: an option if it has a price."""
    keys = tuple((kind, str(n)) for kind, values in (("H", historical), ("S", stress)) for n in range(len(values)))
    terms = contract(code, "202703", price)
    instrument = files.BpfInstrument(code, "NK225", terms, exact(size), group, "H", exact(price or 0))
    return Listed(instrument, keys, [*historical, *stress])


def alt(
    code, product_group, values, deltas, month="202702", size=1000, levels=(), price=None, product=None, group="PME"
):
    """An AS instrument: an option if it has a price."""
    terms = contract(product or product_group, month, price)
    instrument = files.BpfInstrument(
        code, product_group, terms, exact(size), group, "A", exact(price or 0), multipliers(levels)
    )
    scaled = [int(exact(delta) * 10**DELTA_DECIMALS) for delta in deltas]
    return Listed(instrument, tuple(("", f"#{n}") for n in range(len(values))), list(values), scaled)


def future(code, product_group, bpl, delta=1, **terms):
    return alt(code, product_group, [bpl, bpl // 2, 0, -bpl // 2, -bpl], [delta] * 5, **terms)


def table(keys, rows, deltas=None):
    values = np.array(list(rows.values()), np.int64).reshape(len(rows), len(keys))
    narrow = values.astype(np.int32)
    values = narrow if (narrow == values).all() else values
    values.flags.writeable = False
    return files.ScenarioTable(keys, tuple(rows), values, deltas and np.array(deltas, np.int64), DELTA_DECIMALS)


def tables(listed, method):
    shared = {}
    for each in listed:
        if each.instrument.method == method:
            shared.setdefault(each.keys, []).append(each)
    return tuple(
        table(keys, {e.instrument.code: e.values for e in same}, [e.deltas for e in same] if method == "A" else None)
        for keys, same in shared.items()
    )


def bpf(*listed, date=TODAY, bpls=(), sfrs=(), name="BPF.csv"):
    instruments = tuple(each.instrument._replace(line=line) for line, each in enumerate(listed, 2))
    return files.Bpf(name, date, "S", instruments, tables(listed, "H"), tables(listed, "A"), dict(bpls), dict(sfrs))


def ratios(groups):
    """From {group: parent} for a GROUP and {group: (parent, a, b)} for an OFFSET_LIMIT."""
    return {
        group: files.Ratio(place, None, line)
        if isinstance(place, str)
        else files.Ratio(place[0], files.OffsetLimit(exact(place[1]), exact(place[2])), line)
        for line, (group, place) in enumerate(dict(groups).items(), 1)
    }


def vpf(tails=(("IDX", (50, 0)),), hs_groups=(), as_groups=()):
    records = {group: files.Tail(exact(level), count) for group, (level, count) in dict(tails).items()}
    return files.Vpf("VPF.csv", records, ratios(hs_groups), ratios(as_groups))


def apf(levels_by_code, thresholds, bpls, groups=()):
    records = tuple(
        files.ApfInstrument(code, Contract(code, "FUT", "202703"), multipliers(levels), line)
        for line, (code, levels) in enumerate(levels_by_code.items(), 1)
    )
    limits = {group: files.Thresholds(*values) for group, values in thresholds.items()}
    return files.Apf("APF.csv", TODAY, bpls, limits, ratios(groups), records)


def spf(rows, thresholds):
    by_width = {}
    for code, values in rows.items():
        by_width.setdefault(len(values), {})[code] = values
    shared = tuple(table(tuple(("", f"#{n}") for n in range(width)), same) for width, same in by_width.items())
    return files.Spf("SPF.csv", TODAY, thresholds, shared)


def margin(records, net=(), long=(), short=(), **options):
    """Returns one silo's Margin, on which the kernel and the exact code must agree."""
    parameters = build(records, options)
    held = ((Kind.NET, net), (Kind.LONG, long), (Kind.SHORT, short))
    entries = [Entry(parameters.find(code), kind, lots) for kind, side in held for code, lots in dict(side).items()]
    assert all(entry.row >= 0 for entry in entries)
    (silo,) = {parameters.silo_of(entry.row) for entry in entries}
    (result,) = margin_from_scratch(parameters, [(silo, entries)])
    assert result == parameters.method.margin(silo, entries)
    return result
