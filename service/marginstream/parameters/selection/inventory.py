"""Lists the parameter files among the files and folders that a user names."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from marginstream.errors import InputError, Report, name_list
from marginstream.parameters.selection.contents import NotParameters, labels_in
from marginstream.parameters.selection.labels import kind_of, label_from_name, single_method
from marginstream.parameters.sources.files import open_regular
from marginstream.plugins.interface import MarginMethod
from marginstream.plugins.labels import Label

# Downloading and copying tools use these endings, or a leading dot, until a file is whole.
_UNFINISHED_SUFFIXES = (".part", ".partial", ".tmp", ".crdownload", ".download", ".filepart")


class SourceFile(NamedTuple):
    """A plain file or an archive, with a label for each parameter file that it holds."""

    # A local path, or an address.
    place: Path | str
    name: str
    labels: tuple[Label, ...]
    # Why the file cannot be read as a parameter file. Its label, if it has one, then comes from its name.
    fault: InputError | None = None
    # The file is still being downloaded. It is never chosen, but no set that would need it is complete.
    unfinished: bool = False


LabelledFile = tuple[Label, SourceFile]


def labelled(files: Iterable[SourceFile]) -> list[LabelledFile]:
    """Pairs each label with the file that holds it."""
    return [(label, file) for file in files for label in file.labels]


def labels_of(files: Iterable[SourceFile]) -> list[Label]:
    return [label for file in files for label in file.labels]


def kinds_in(files: Iterable[SourceFile]) -> set[str]:
    return {label.kind for label in labels_of(files)}


def refuse_faults(files: Iterable[SourceFile]) -> None:
    for file in files:
        if file.fault:
            raise file.fault


def method_of_files(files: Iterable[SourceFile]) -> MarginMethod:
    """Raises InputError if the files are of two methods."""
    return single_method((label, file.name) for label, file in labelled(files))


def take_inventory(
    paths: Sequence[Path], note: Report, *, tolerate_published: bool = False
) -> tuple[list[SourceFile], list[SourceFile]]:
    """Returns the files that are named themselves, and the files in the folders that are named.

    With `tolerate_published`, a faulty file of the clearing house's own margins is listed as if it were sound.
    """

    def tolerated(path: Path) -> SourceFile | None:
        label = label_from_name(path.name)
        file = examine_entry(path) if tolerate_published and label and kind_of(label).published else None
        return file._replace(fault=None) if file else None

    named: list[SourceFile] = []
    in_folders: list[SourceFile] = []
    for path in {path.resolve(): path for path in paths}.values():
        if not path.exists():
            raise InputError("no such file or folder", str(path))
        if not path.is_dir():
            named.append(tolerated(path) or _examine(path))
            continue
        entries = {entry: tolerated(entry) or examine_entry(entry) for entry in sorted(path.iterdir())}
        skipped = [entry.name + "/" * entry.is_dir() for entry, file in entries.items() if not file or file.unfinished]
        if skipped:
            note(f"{path}: skipped, as not parameter files: {name_list(skipped)}")
        if len(skipped) == len(entries):
            raise InputError("the folder holds no parameter files", str(path))
        in_folders += filter(None, entries.values())
    return named, in_folders


def examine_entry(path: Path) -> SourceFile | None:
    """Labels one entry of a folder. Returns None if it has nothing to do with parameters."""
    if path.name.startswith(".") or path.suffix.lower() in _UNFINISHED_SUFFIXES:
        label = _label_of_download(path.name)
        return SourceFile(path, path.name, (label,), unfinished=True) if label else None
    if path.is_dir():
        return None
    try:
        return _examine(path)
    except (InputError, OSError) as error:
        label = label_from_name(path.name)
        if label is None and (isinstance(error, NotParameters) or not path.is_file()):
            return None
        fault = error if isinstance(error, InputError) else InputError(error.strerror or str(error), path.name)
        return SourceFile(path, path.name, (label,) if label else (), fault)


def _examine(path: Path) -> SourceFile:
    with open_regular(path) as file:
        return SourceFile(path, path.name, labels_in(file, path.name))


def _label_of_download(name: str) -> Label | None:
    """Reads temporary names such as `NAME.csv.part`, `NAME.tmp` and rsync's `.NAME.csv.Xa81bQ`."""
    name = name.removeprefix(".")
    stem = name.rpartition(".")[0]
    label = label_from_name(name) or label_from_name(stem) or label_from_name(f"{stem}.csv")
    return label if label and kind_of(label).awaited else None
