"""What can be told of a set from its files' labels, before anything is parsed."""

from collections.abc import Callable, Sequence

from marginstream.errors import InputError
from marginstream.parameters.loading.parser import mixed_methods
from marginstream.parameters.selection.inventory import Found, listing
from marginstream.parameters.selection.labels import APF, BPF, END_OF_DAY, PUBLISHED, RULES, SPAN, SPF, VPF, base_cycle

CHARGES = {APF: "add-on", SPF: "SAM"}


def describe(files: Sequence[Found]) -> str:
    """The files of a set, and the charges that it cannot make."""
    kinds = {label.kind for found in files for label in found.labels}
    lacks = [f"; no {kind}, so no {charge}" for kind, charge in CHARGES.items() if VPF in kinds and kind not in kinds]
    return f"parameters: {', '.join(sorted(found.name for found in files))}{''.join(lacks)}"


def check_method(files: Sequence[Found]) -> None:
    names = {label.kind == SPAN: found.name for found in files for label in found.labels if label.kind != RULES}
    if len(names) > 1:
        raise mixed_methods(names[True], names[False])


def check_set(files: Sequence[Found], warn: Callable[[str], None]) -> None:
    """Refuses what is plainly not one whole set, and warns of files that may not belong together."""
    check_method(files)
    holders: dict[str, Found] = {}
    for found in files:
        if found.fault:
            raise found.fault
        for label in found.labels:
            # A clearing house may spread its products over several SPAN files.
            if label.role in holders and label.role != BPF and label.kind != SPAN:
                raise InputError(
                    f"a set has one {label.role}, and {holders[label.role].name} holds another. "
                    "To have one set chosen from several, put the files in a folder and name that",
                    found.name,
                )
            holders[label.role] = found
    labels = [(label, found.name) for found in files for label in found.labels]
    kinds = {label.kind for label, _ in labels}
    if SPAN not in kinds and (missing := [kind for kind in (VPF, BPF) if kind not in kinds]):
        held = f", only {listing(found.name for found in files)}" if files else ""
        raise InputError(f"the set has no {' and no '.join(missing)}{held}")

    dated = [(label, name) for label, name in labels if label.date and label.kind in (VPF, BPF, APF, PUBLISHED)]
    cycles = {base_cycle(label.cycle) for label, _ in dated if label.cycle}
    dates = {label.date for label, _ in dated}
    if len(dates) > 1 or len(cycles) > 1:
        warn(f"the set mixes days or cycles: {listing(f'{name} ({label.when})' for label, name in dated)}")
    for label, name in labels:
        if label.kind == SPF and cycles == {END_OF_DAY} and label.date < max(dates):
            warn(f"there is no SPF of {max(dates)} yet, so SAM rests on {name}")
