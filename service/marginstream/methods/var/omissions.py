"""Records that the method can do without, but whose absence lowers margins and may mean a file was cut short."""

from collections.abc import Iterator, Sequence

from marginstream.methods.var.files import Apf, Bpf, ParameterFile, Spf, Vpf
from marginstream.methods.var.trees import Tree


def omissions(files: Sequence[ParameterFile]) -> Iterator[str]:
    """A warning for each kind. The layouts have no end mark, so a cut at a line's end shows only across files."""
    bpfs = [file for file in files if isinstance(file, Bpf)]
    for file in files:
        if isinstance(file, Vpf):
            named = {level.group for bpf in bpfs for each in bpf.instruments for level in each.multipliers}
            if missing := sorted(named - file.as_ratios.keys()):
                yield (
                    f"{file.name} has no ASRATIO record for {_listed(missing)}, so the inter-commodity credit there "
                    "has no limit; check that the file is whole"
                )
            for spf in files:
                if isinstance(spf, Spf):
                    yield from _unmatched_thresholds(spf, file, bpfs)
        elif isinstance(file, Apf) and (missing := _left_out(file, bpfs)):
            yield (
                f"{file.name} lists the product of {_listed(missing)} but not the instrument, which so bears no "
                "add-on charge; check that the file is whole"
            )


def _unmatched_thresholds(spf: Spf, vpf: Vpf, bpfs: Sequence[Bpf]) -> Iterator[str]:
    trees = {"H": Tree(vpf.hs_ratios, vpf.name), "A": Tree(vpf.as_ratios, vpf.name)}
    instruments = [each for bpf in bpfs for each in bpf.instruments]
    # The VPF's groups count too, since a set need not have the BPF of every silo.
    groups = {
        *((each.method, each.group) for each in instruments),
        *(("H", group) for group in (*vpf.tails, *vpf.hs_ratios)),
        *(("A", group) for group in vpf.as_ratios),
    }
    silos = {(method, group): trees[method].silo(group) for method, group in groups}
    if stray := sorted(spf.thresholds.keys() - silos.values()):
        yield f"{spf.name} has a threshold for {_listed(stray)}, but no silo is named so; it brings no SAM"
    codes = {code for table in spf.tables for code in table.codes}
    stressed = {silos[each.method, each.group] for each in instruments if each.code in codes}
    if bare := sorted(stressed - spf.thresholds.keys()):
        yield f"{spf.name} lists instruments of {_listed(bare)} but has no threshold there, so no SAM is charged"


def _left_out(apf: Apf, bpfs: Sequence[Bpf]) -> list[str]:
    products = {record.contract.product for record in apf.instruments}
    listed = {record.code or record.contract for record in apf.instruments}
    return [
        each.code
        for bpf in bpfs
        # A later BPF has new strikes, and so has the one for the next day.
        if bpf.business_date == apf.business_date and bpf.file_type != "N"
        for each in bpf.instruments
        if each.code not in listed and each.contract.product in products and each.contract not in listed
    ]


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"
