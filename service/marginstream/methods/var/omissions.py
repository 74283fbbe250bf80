"""Records that the method can do without, but whose absence lowers margins and may mean a file was cut short."""

from collections.abc import Iterator, Sequence

from marginstream.methods.var.files import Apf, Bpf, ParameterFile, Vpf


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
        elif isinstance(file, Apf) and (missing := _left_out(file, bpfs)):
            yield (
                f"{file.name} lists the product of {_listed(missing)} but not the instrument, which so bears no "
                "add-on charge; check that the file is whole"
            )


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
