"""Warns the operator of records that a set lacks. `gaps` marks the results that those records could change."""

from collections.abc import Iterator, Sequence

from marginstream.methods.var.files import ALL_GROUPS, Apf, Bpf, ParameterFile, Spf, Vpf
from marginstream.methods.var.rules import listed
from marginstream.methods.var.trees import Tree


def omissions(files: Sequence[ParameterFile]) -> Iterator[str]:
    """Yields the warnings. The files have no end mark, so only comparing them shows one that is cut at a line's end."""
    bpfs = [file for file in files if isinstance(file, Bpf)]
    for file in files:
        if isinstance(file, Vpf):
            named = {level.group for bpf in bpfs for each in bpf.instruments for level in each.multipliers}
            if missing := sorted(named - file.as_ratios.keys()):
                yield (
                    f"{file.name} has no ASRATIO record for {listed(missing)}, so the inter-commodity credit there "
                    "has no limit and results that earn it are incomplete; check that the file is whole"
                )
            for spf in files:
                if isinstance(spf, Spf):
                    yield from _unmatched_thresholds(spf, file, bpfs)
        elif isinstance(file, Apf) and (missing := _left_out(file, bpfs)):
            yield (
                f"{file.name} lists the product of {listed(missing)} but not the instrument, so holders who could "
                "pass a threshold are incomplete; check that the file is whole"
            )


def _unmatched_thresholds(spf: Spf, vpf: Vpf, bpfs: Sequence[Bpf]) -> Iterator[str]:
    trees = {"H": Tree(vpf.hs_ratios, vpf.name), "A": Tree(vpf.as_ratios, vpf.name)}
    instruments = [each for bpf in bpfs for each in bpf.instruments]
    # The VPF's groups count too, since a set need not have the BPF of every silo.
    groups = {
        *((each.method, each.group) for each in instruments),
        *(("H", group) for group in (*vpf.tails, *vpf.hs_ratios) if group != ALL_GROUPS),
        *(("A", group) for group in vpf.as_ratios),
    }
    silos = {(method, group): trees[method].silo(group) for method, group in groups}
    if stray := sorted(spf.thresholds.keys() - silos.values()):
        yield f"{spf.name} has a threshold for {listed(stray)}, but no silo is named so; it brings no SAM"
    codes = {code for table in spf.tables for code in table.codes}
    stressed = {silos[each.method, each.group] for each in instruments if each.code in codes}
    if bare := sorted(stressed - spf.thresholds.keys()):
        yield (
            f"{spf.name} lists instruments of {listed(bare)} but has no threshold there, so results that could owe "
            "SAM are incomplete"
        )


def _left_out(apf: Apf, bpfs: Sequence[Bpf]) -> list[str]:
    products = {record.contract.product for record in apf.instruments}
    named = {record.code or record.contract for record in apf.instruments}
    return [
        each.code
        for bpf in bpfs
        # A later BPF has new strikes, and so has the one for the next day.
        if bpf.business_date == apf.business_date and bpf.file_type != "N"
        for each in bpf.instruments
        if each.code not in named and each.contract.product in products and each.contract not in named
    ]
