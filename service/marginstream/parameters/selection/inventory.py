"""What the files and folders that a person names hold."""

from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from marginstream.errors import InputError
from marginstream.formats.containers import members
from marginstream.parameters.selection.contents import NotParameters, contents
from marginstream.parameters.selection.labels import PUBLISHED, SPAN, Label, label_from_name
from marginstream.parameters.sources.files import open_regular

_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".download", ".filepart")
_LISTED_MAX = 8


class Found(NamedTuple):
    """A file and the parameter files in it."""

    # A local path, or an address.
    place: Path | str
    name: str
    labels: tuple[Label, ...]
    # Why a file with a parameter file's name is not one. Its label is then its name's.
    fault: InputError | None = None
    # It is still being downloaded. It is never chosen, but no set that would need it is complete.
    unfinished: bool = False


def listing(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _LISTED_MAX:,} more" if len(names) > _LISTED_MAX else ""
    return ", ".join(names[:_LISTED_MAX]) + more


def look_at(path: Path) -> Found:
    with open_regular(path) as file:
        return Found(path, path.name, tuple(part.label for part in contents(file, path.name).parts))


def look_in_folder(path: Path) -> Found | None:
    """None for a folder's unrelated entry."""
    if is_unfinished(path):
        label = _label_of_download(path.name)
        return Found(path, path.name, (label,), unfinished=True) if label else None
    if path.is_dir():
        return None
    try:
        return look_at(path)
    except (InputError, OSError) as error:
        label = label_from_name(path.name)
        if label is None and (isinstance(error, NotParameters) or not path.is_file()):
            return None
        fault = error if isinstance(error, InputError) else InputError(error.strerror or str(error), path.name)
        return Found(path, path.name, (label,) if label else (), fault)


def is_unfinished(path: Path) -> bool:
    """Under a name that downloading and copying tools use until they are done."""
    return path.name.startswith(".") or path.suffix.lower() in _UNFINISHED


def _label_of_download(name: str) -> Label | None:
    """From names such as `APF_….csv.part`, `APF_….tmp` and rsync's `.APF_….csv.Xa81bQ`."""
    name = name.removeprefix(".")
    stem = name.rpartition(".")[0]
    label = label_from_name(name) or label_from_name(stem) or label_from_name(f"{stem}.csv")
    # A SPAN file's name does not say whose it is, and no margin rests on the published figures.
    return label if label and label.kind not in (SPAN, PUBLISHED) else None


def survey(
    paths: Sequence[Path], note: Callable[[str], None], spared: Collection[str] = ()
) -> tuple[list[Found], list[Found]]:
    """The files that are named themselves, and those in the folders that are named.

    A faulty file that is named as one of the `spared` kinds is taken for a sound one.
    """
    named: list[Found] = []
    offered: list[Found] = []
    for path in {path.resolve(): path for path in paths}.values():
        if not path.exists():
            raise InputError("no such file or folder", str(path))
        if not path.is_dir():
            named.append(_if_spared(path, spared) or look_at(path))
            continue
        entries = {entry: _if_spared(entry, spared) or look_in_folder(entry) for entry in sorted(path.iterdir())}
        unrelated = [
            entry.name + "/" * entry.is_dir() for entry, found in entries.items() if not found or found.unfinished
        ]
        if unrelated:
            note(f"{path}: passed over, as not parameter files: {listing(unrelated)}")
        if len(unrelated) == len(entries):
            raise InputError("the folder holds no parameter files", str(path))
        offered += filter(None, entries.values())
    return named, offered


def _if_spared(path: Path, spared: Collection[str]) -> Found | None:
    label = label_from_name(path.name)
    found = look_in_folder(path) if label and label.kind in spared else None
    return found._replace(fault=None) if found else None


def one_of(copies: Sequence[Found]) -> Found:
    """Of files for the same role and moment, such as a zip and what was unpacked from it, the smallest."""
    if len(copies) == 1:
        return copies[0]
    if faulty := [found for found in copies if found.fault]:
        return faulty[0]
    if len({_checksums(Path(found.place)) for found in copies}) > 1:
        names = listing(str(found.place) for found in copies)
        raise InputError(
            f"these differ, but are for the same day and cycle; remove one, or name the one to use: {names}"
        )
    return min(copies, key=lambda found: Path(found.place).stat().st_size)


def _checksums(path: Path) -> frozenset[int]:
    with open_regular(path) as file:
        return frozenset(member.checksum() for member in members(file, path.name))
