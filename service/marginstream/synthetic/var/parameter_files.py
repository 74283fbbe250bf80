"""Generates the text of the synthetic VPF, BPFs, APF and SPF."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date

from marginstream.formats.jscc import layouts
from marginstream.synthetic.var import scenarios
from marginstream.synthetic.var.catalogue import SAM_THRESHOLDS, Underlying
from marginstream.synthetic.var.contracts import Series, lot_risk

CONFIDENCE = 97.5
STRESS_SCENARIOS_USED = 2
# The offset limit's rates a and b for a group with children, by its level. Close relatives are allowed to offset more.
_OFFSET_LIMITS = ((0.6, 0.4), (0.8, 0.25), (0.9, 0.1), (0.95, 0.05))
# This stands for the instrument's code in a template of its lines.
_CODE = "@"

Groups = tuple[str, ...]


def vpf(underlyings: Sequence[Underlying], *, limit_offsets: bool = True) -> Iterator[str]:
    hs_tree = _tree(underlying.groups for underlying in underlyings if not underlying.as_terms)
    as_tree = _tree(underlying.groups for underlying in underlyings if underlying.as_terms)
    yield layouts.VAR.heading()
    for group, path in hs_tree.items():
        yield layouts.VAR.line(_level(path), group, CONFIDENCE, STRESS_SCENARIOS_USED)
    yield from _ratios(layouts.HSRATIO, hs_tree)
    yield from _ratios(layouts.ASRATIO, as_tree, limit_offsets)


def bpf(listed: Sequence[Series], today: date, seed: int, scenario_scale: int) -> Iterator[str]:
    yield layouts.BPF_DATE.heading() + layouts.BPF_DATE.line(f"{today:%Y%m%d}", "S")
    yield layouts.INSTRUMENT.heading()
    for series in listed:
        underlying = series.underlying
        ending = (series.product.size, underlying.groups[-1], "A" if underlying.as_terms else "H")
        for code, terms in zip(series.codes, series.terms(), strict=True):
            yield layouts.INSTRUMENT.line(code, underlying.product_group, *terms, *ending)
    yield layouts.PRICE.heading()
    for series in listed:
        yield from map(layouts.PRICE.line, series.codes, series.prices())
    yield layouts.HSPL.heading()
    template = "".join(layouts.HSPL.line(_CODE, *key, "%d") for key in scenarios.hs_keys(today, scenario_scale))
    for series in listed:
        if not series.underlying.as_terms:
            moves = scenarios.hs_moves(series.underlying, seed, scenario_scale)
            yield from _fill(template, series, series.revalue(moves)[0].tolist())
    yield from _as_var_records(listed)


def _as_var_records(listed: Sequence[Series]) -> Iterator[str]:
    priced = [(series, terms) for series in listed if (terms := series.underlying.as_terms)]
    bpls: dict[Groups, int] = {}
    multipliers = []
    for series, terms in priced:
        underlying, levels = series.underlying, []
        for depth, multiplier in enumerate(terms.multipliers, 1):
            if multiplier == 1:
                bpls.setdefault(underlying.groups[:depth], terms.bpl)
            own_share = series.product.size / underlying.products[0].size
            levels += [underlying.groups[depth - 1], f"{multiplier * own_share:.12g}"]
        if levels:
            multipliers += [layouts.BPF_MULTIPLIER.line(code, *levels) for code in series.codes]
    if multipliers:
        yield layouts.BPF_BPL.heading()
        yield from (layouts.BPF_BPL.line(_level(path), path[-1], bpl) for path, bpl in bpls.items())
        yield layouts.BPF_MULTIPLIER.heading()
        yield from multipliers
    yield layouts.SFR.heading()
    yield from dict.fromkeys(layouts.SFR.line(series.underlying.product_group, terms.sfr) for series, terms in priced)
    yield layouts.ASPL.heading()
    for series, terms in priced:
        values, deltas = series.revalue(scenarios.as_moves(series.underlying, terms))
        for code, *rows in zip(series.codes, values.tolist(), deltas.round(4).tolist(), strict=True):
            for scenario_id, value, delta in zip(scenarios.AS_IDS, *rows, strict=True):
                yield layouts.ASPL.line(code, scenario_id, value, f"{delta + 0:g}")


def apf(listed: Sequence[Series], today: date) -> Iterator[str]:
    """Makes a group for each silo, and under it one for each product group, whose first product sets its BPL."""
    charged = {series.codes[0]: series for series in listed if series.underlying.threshold}
    paths = {}
    bpls: dict[str, int] = {}
    thresholds: dict[str, int] = {}
    for first_code, series in charged.items():
        underlying = series.underlying
        silo = underlying.groups[0]
        paths[first_code] = (silo, f"{silo}_{underlying.product_group}")
        for group, scale in zip(paths[first_code], (2, 1), strict=True):
            bpls.setdefault(group, round(lot_risk(underlying, series.product)))
            thresholds.setdefault(group, underlying.threshold * scale)
    tree = _tree(paths.values())
    yield layouts.DATE.heading() + layouts.DATE.line(f"{today:%Y%m%d}")
    yield layouts.APF_BPL.heading()
    yield from (layouts.APF_BPL.line(_level(path), group, bpls[group]) for group, path in tree.items())
    yield layouts.APF_THRESHOLD.heading()
    for group, path in tree.items():
        for code, scale in (("LIQ", 1), ("FCON", 2), ("OCON", 1)):
            yield layouts.APF_THRESHOLD.line(_level(path), group, code, thresholds[group] * scale, 10)
    yield from _ratios(layouts.APF_RATIO, tree)
    yield layouts.APF_MULTIPLIER.heading()
    for first_code, series in charged.items():
        risk = lot_risk(series.underlying, series.product)
        for code, terms, delta in zip(series.codes, series.terms(), series.deltas(), strict=True):
            levels = [cell for group in paths[first_code] for cell in (group, f"{delta * risk / bpls[group]:.4f}")]
            yield layouts.APF_MULTIPLIER.line(series.underlying.product_group, *terms, code, *levels)


def spf(listed: Sequence[Series], today: date) -> Iterator[str]:
    yield layouts.DATE.heading() + layouts.DATE.line(f"{today:%Y%m%d}")
    yield layouts.SPF_THRESHOLD.heading()
    yield from map(layouts.SPF_THRESHOLD.line, SAM_THRESHOLDS, SAM_THRESHOLDS.values())
    yield layouts.UNITPL.heading()
    template = "".join(layouts.UNITPL.line(_CODE, scenario_id, "%d") for scenario_id in scenarios.SAM_IDS)
    for series in listed:
        if series.underlying.groups[0] in SAM_THRESHOLDS:
            yield from _fill(template, series, series.revalue(scenarios.sam_moves(series.underlying))[0].tolist())


def _fill(template: str, series: Series, rows: Iterable[list[int]]) -> Iterator[str]:
    """Formats all of an instrument's lines in one call, because the full set has 28 million lines."""
    for code, row in zip(series.codes, rows, strict=True):
        yield template.replace(_CODE, code) % tuple(row)


def _tree(paths: Iterable[Groups]) -> dict[str, Groups]:
    """Returns every group on the paths, each with its own path from the silo."""
    return {group: path[:depth] for path in paths for depth, group in enumerate(path, 1)}


def _level(path: Groups) -> str:
    return f"L{len(path):02}"


def _ratios(record: layouts.Record, tree: Mapping[str, Groups], limit_offsets: bool = True) -> Iterator[str]:
    yield record.heading()
    parents = {group for path in tree.values() for group in path[:-1]}
    for group, path in tree.items():
        place = (_level(path), group, path[-2] if len(path) > 1 else "")
        if group in parents:
            a, b = _OFFSET_LIMITS[len(path) - 1] if limit_offsets else (1, 0)
            yield record.line(*place, "OFFSET_LIMIT", 2, "a", a, "b", b)
        else:
            yield record.line(*place, "GROUP", 0)
