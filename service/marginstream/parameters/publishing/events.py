"""The event that names a parameter set."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from marginstream.errors import InputError
from marginstream.messages import FileReference, ParameterEvent, Refusal, decode_event, encode
from marginstream.parameters.checks.completeness import check_method, check_set, describe
from marginstream.parameters.loading.parser import LOWER_OPTION
from marginstream.parameters.selection.choice import choose
from marginstream.parameters.selection.contents import contents
from marginstream.parameters.selection.inventory import Found, survey
from marginstream.parameters.selection.labels import BPF, PUBLISHED, SPAN, VPF, Label, label_from_name
from marginstream.parameters.sources.addresses import file_name, is_address, locate, shown
from marginstream.parameters.sources.downloads import fetch
from marginstream.parameters.sources.files import hashed, open_regular

Say = Callable[[str], None]


def make_event(
    paths: Sequence[str | os.PathLike[str]],
    *,
    house: str,
    options: Mapping[str, str],
    date: str | None,
    cycle: str | None,
    update_of: ParameterEvent | None,
    warn: Say,
    note: Say,
) -> ParameterEvent:
    """For files, folders and addresses. With `update_of`, its options and the files that are not replaced stay.

    Only the start of each file is examined. A worker reads it all, and has the last word.
    """
    places = [_place(os.fspath(path)) for path in paths]
    named, offered = survey([place for place in places if isinstance(place, Path)], note)
    fetched = [_fetch_reference(place, warn) for place in dict.fromkeys(places) if isinstance(place, str)]
    known = {reference.uri: reference for reference in fetched}
    chosen = choose([*named, *map(found_in, fetched)], offered, date, cycle, warn, whole=update_of is None)
    references = [
        reference_to(found.place) if isinstance(found.place, Path) else known[found.place] for found in chosen
    ]
    if update_of is not None:
        options = {**kept_options(update_of, references, note), **options}
        references = updated(update_of.files, references, note)
    return event_of(house, references, options, warn, note)


def event_of(
    house: str, files: Sequence[FileReference], options: Mapping[str, str], warn: Say, note: Say
) -> ParameterEvent:
    distinct = tuple({file.sha256.lower(): file for file in files}.values())
    held = [found_in(file) for file in distinct]
    check_set(held, warn)
    note(describe(held))
    try:
        return decode_event(encode(ParameterEvent(house=house, files=distinct, options=dict(options))))
    except Refusal as refusal:
        raise InputError(f"workers would refuse the event: {refusal.detail}") from None


def reference_to(path: Path) -> FileReference:
    with open_regular(path) as file:
        sha256, unchanged = hashed(file, path.name)
        holds = tuple(part.label.text() for part in contents(unchanged, path.name).parts)
    # The folder is resolved, since a link such as `latest` moves on and events are kept for ever.
    return FileReference((path.parent.resolve() / path.name).as_uri(), sha256, holds)


def found_in(reference: FileReference) -> Found:
    """Events of other producers have no `holds`, and then the file's name must do."""
    name = file_name(reference.uri)
    labels = tuple(map(Label.from_text, reference.holds)) or tuple(filter(None, [label_from_name(name)]))
    return Found(reference.uri, name, labels)


def has_vpf_or_bpf(files: Sequence[FileReference]) -> bool:
    return any(label.kind in (VPF, BPF) for file in files for label in found_in(file).labels)


def kept_options(last: ParameterEvent, new: Sequence[FileReference], note: Say) -> dict[str, str]:
    """The last event's options. A margin below JSCC's that was accepted for one set is not accepted for the next."""
    options = dict(last.options)
    hashes = {file.sha256.lower() for file in last.files}
    if has_vpf_or_bpf([file for file in new if file.sha256.lower() not in hashes]) and LOWER_OPTION in options:
        del options[LOWER_OPTION]
        note(f"the last event's option {LOWER_OPTION} is not carried over to a new VPF or BPF")
    return options


def updated(old: Sequence[FileReference], new: Sequence[FileReference], note: Say) -> list[FileReference]:
    """The new files, and the old ones of other roles."""
    arrivals = [found_in(reference) for reference in new]
    check_method([*map(found_in, old), *arrivals])
    unchanged = {file.sha256.lower() for file in old} & {file.sha256.lower() for file in new}
    changes = [found for file, found in zip(new, arrivals, strict=True) if file.sha256.lower() not in unchanged]
    roles = {label.role for found in arrivals for label in found.labels}
    new_prices = has_vpf_or_bpf([file for file in new if file.sha256.lower() not in unchanged])
    kept = []
    for reference in old:
        found = found_in(reference)
        if reference.sha256.lower() in unchanged or any(found.name == change.name for change in changes):
            continue
        _refuse_if_unclear(found, changes)
        staying = [label for label in found.labels if label.role not in roles]
        if new_prices and [label.kind for label in staying] == [PUBLISHED]:
            note(f"{found.name} is left out: its figures are for files that are being replaced")
        elif len(staying) == len(found.labels):
            kept.append(reference)
        elif staying:
            raise InputError(
                f"also holds the {staying[0].role}, and only whole files can be replaced; publish the whole set",
                found.name,
            )
    return [*kept, *new]


def _refuse_if_unclear(old: Found, changes: Sequence[Found]) -> None:
    if not old.labels:
        raise InputError("the last event does not say what this file holds; publish the whole set", old.name)
    for change in changes:
        for ours in change.labels:
            for theirs in old.labels:
                if ours.kind == theirs.kind and ours.kind in (BPF, SPAN) and not (ours.subject and theirs.subject):
                    raise InputError(
                        f"may or may not replace {old.name}, as the two do not both say which products they are for "
                        "(a BPF's name does, as in BPF_IDX_…); publish the whole set",
                        change.name,
                    )


def _place(text: str) -> Path | str:
    if not is_address(text):
        return Path(text)
    place = locate(text)
    return place if isinstance(place, Path) else text


def _fetch_reference(uri: str, warn: Say) -> FileReference:
    parts = urlsplit(uri)
    if parts.password or (parts.query and parts.scheme != "s3"):
        warn(
            f"{shown(uri)}: the address goes into the event whole, so all who read the topic see its password or query"
        )
    name = file_name(uri)
    with fetch(uri, locate, None) as file:
        sha256, unchanged = hashed(file, name)
        return FileReference(uri, sha256, tuple(part.label.text() for part in contents(unchanged, name).parts))
