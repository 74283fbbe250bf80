"""Follows a folder into which a clearing house's files are delivered."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from marginstream.errors import InputError
from marginstream.messages import FileReference, ParameterEvent
from marginstream.parameters.checks.completeness import check_method
from marginstream.parameters.publishing.events import (
    Say,
    event_of,
    found_in,
    has_vpf_or_bpf,
    kept_options,
    reference_to,
    updated,
)
from marginstream.parameters.selection.candidates import Offer, binding_roles, offers
from marginstream.parameters.selection.choice import refuse_lost_charges
from marginstream.parameters.selection.inventory import Found, listing, look_in_folder
from marginstream.parameters.selection.labels import BPF, PUBLISHED, RULES, SPAN, SPF, Label, base_cycle, normal_cycle
from marginstream.parameters.sources.files import fingerprint

SETTLE_SECONDS = 10.0


class _Seen(NamedTuple):
    fingerprint: tuple[int, ...]
    since: float
    found: Found | None


class Watcher:
    """Keeps no record of its own: the events already sent say what is new and what an operator has withdrawn."""

    def __init__(
        self,
        folder: Path,
        *,
        house: str,
        options: Mapping[str, str],
        cycles: Collection[str] | None = None,
        settle_seconds: float = SETTLE_SECONDS,
        warn: Callable[[str], None],
        note: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`cycles` are those whose files bring an event; by default, all."""
        if not folder.is_dir():
            raise InputError("is not a folder", str(folder))
        self._folder = folder
        self._house = house
        self._options = options
        self._cycles = {normal_cycle(cycle) for cycle in cycles} if cycles else None
        self._settle_seconds = settle_seconds
        self._warn = warn
        self._note = note
        self._clock = clock
        self._seen: dict[Path, _Seen] = {}
        self._references: dict[Path, FileReference] = {}
        self._said: set[str] = set()

    def poll(self, sent: Sequence[ParameterEvent]) -> ParameterEvent | None:
        """The event to send now, given all on the topic, oldest first. Blocks while it hashes files.

        The last event alone would not do: after a rollback and a restart, the withdrawn set would look new.
        Trouble with the folder is said once, and is never raised.
        """
        warnings: list[str] = []
        notes: list[str] = []
        event = None
        try:
            event = self._next([event for event in sent if event.house == self._house], warnings.append, notes.append)
        except (InputError, OSError) as error:
            warnings.append(f"{error}; nothing is sent")
        for say, texts in ((self._warn, warnings), (self._note, notes)):
            for text in texts:
                if text not in self._said:
                    say(text)
        self._said = {*warnings, *notes}
        return event

    def _next(
        self, sent: Sequence[ParameterEvent], warn: Callable[[str], None], note: Callable[[str], None]
    ) -> ParameterEvent | None:
        self._look()
        present = [seen.found for seen in self._seen.values() if seen.found]
        unsettled = {
            seen.found
            for seen in self._seen.values()
            if self._clock() - seen.since < self._settle_seconds and seen.found
        }
        check_method(present)
        in_force = sent[-1].files if sent else ()
        reached = _reached(sent)
        # The last event says which files a set must have, so an operator can drop a product by publishing without it.
        expected = binding_roles(_labels(in_force)) if sent else None
        for offer in offers([], present, expected):
            if _base(offer.moment) < _base(reached):
                note(f"waiting for a set no older than the newest that was sent, of {reached[0]}")
                return None
            if not self._binds(offer.cycle) and not self._binds_by_its_spf(offer):
                note(f"the set of {offer.date} {offer.cycle} is not of the cycles chosen")
                continue
            if any(found in unsettled for copies in offer.roles for _, found in copies):
                return None
            faults = [found.fault for copies in offer.roles for _, found in copies if found.fault]
            if not faults and not offer.missing:
                files = [self._reference(Path(found.place)) for found in offer.files()]
                if not sent:
                    refuse_lost_charges(offer.files(), present)
                    return event_of(self._house, files, self._options, warn, note)
                # Behind a withdrawn 1800 file there may be a corrected 1600 one.
                if (event := self._amended(files, sent, warn, note)) or not _withdrawn(files, sent):
                    return event
            elif faults:
                warn(f"{faults[0]}; its set is not sent")
            else:
                note(f"waiting: {offer.lack()}")
        return None

    def _look(self) -> None:
        seen = {}
        for path in sorted(self._folder.iterdir()):
            with suppress(FileNotFoundError):
                current = fingerprint(path.stat())
                before = self._seen.get(path)
                if before is None or before.fingerprint != current:
                    self._references.pop(path, None)
                    before = _Seen(current, self._clock(), look_in_folder(path))
                elif before.found and before.found.fault:
                    # The fault may have been the disk's.
                    again = look_in_folder(path)
                    before = before if again and again.fault else before._replace(found=again)
                seen[path] = before
        self._seen = seen
        self._references = {path: reference for path, reference in self._references.items() if path in seen}

    def _binds(self, cycle: str) -> bool:
        return self._cycles is None or cycle in self._cycles

    def _binds_by_its_spf(self, offer: Offer) -> bool:
        """The 1700 set is the 1600 set once the day's SPF has come."""
        return offer.cycle == base_cycle(offer.cycle) and any(
            label.kind == SPF
            and (label.date, base_cycle(label.cycle)) == (offer.date, offer.cycle)
            and self._binds(label.cycle)
            for label in offer.labels()
        )

    def _amended(
        self, files: Sequence[FileReference], sent: Sequence[ParameterEvent], warn: Say, note: Say
    ) -> ParameterEvent | None:
        """The last event with those of a folder's set that are due, if any is."""
        last = sent[-1]
        ever_sent = {_identity(file) for event in sent for file in event.files}
        fresh = [file for file in files if _identity(file) not in ever_sent and not _is_superseded(file, last)]
        if withdrawn := _withdrawn(files, sent):
            warn(
                f"withdrawn by a later event, so not sent again: {listing(found_in(file).name for file in withdrawn)}. "
                "If they are sound, publish the set by hand"
            )
        if not all(map(_lasts, withdrawn)) or _base(_moment(last.files)) == _base(_moment(files)):
            # Only what is new is added, so a rollback stays, and so does a correction that an operator has made.
            kept, added = last.files, fresh
            if has_vpf_or_bpf(withdrawn) or _moment(last.files) > _moment(files):
                # JSCC's own figures are for files that are not in force, and workers would reject the set over them.
                added = [file for file in added if _kinds(file) != [PUBLISHED]]
        else:
            kept = tuple(file for file in last.files if _lasts(file))
            added = [file for file in files if not _lasts(file) or file in fresh]
        if not any(_kinds(file) != [SPF] or self._binds(_labels([file])[0].cycle) for file in added):
            return None
        options = {**kept_options(last, added, note), **self._options}
        return event_of(self._house, updated(kept, added, note), options, warn, note)

    def _reference(self, path: Path) -> FileReference:
        if path not in self._references:
            reference = reference_to(path)
            if fingerprint(path.stat()) != self._seen[path].fingerprint:
                raise InputError("is still changing", path.name)
            self._references[path] = reference
        return self._references[path]


def _labels(files: Sequence[FileReference]) -> list[Label]:
    return [label for file in files for label in found_in(file).labels]


def _kinds(file: FileReference) -> list[str]:
    return [label.kind for label in _labels([file])]


def _lasts(file: FileReference) -> bool:
    """Whether it stays in force until a newer one comes, even when it is no longer in the folder."""
    return _kinds(file) in ([SPF], [RULES])


def _is_superseded(file: FileReference, last: ParameterEvent) -> bool:
    """Whether the last event has a later file in the same role."""
    in_force = _labels(last.files)
    return any(
        ours.role == theirs.role and ours.moment < theirs.moment for ours in _labels([file]) for theirs in in_force
    )


def _withdrawn(files: Sequence[FileReference], sent: Sequence[ParameterEvent]) -> list[FileReference]:
    """Those that were sent once, and that the last event does not have."""
    gone = {_identity(file) for event in sent for file in event.files} - set(map(_identity, sent[-1].files))
    return [file for file in files if _identity(file) in gone]


def _reached(sent: Sequence[ParameterEvent]) -> tuple[str, str]:
    """The day and cycle of the last event that brought a new BPF or SPAN file, which a rollback does not.

    The latest date of all would not do: one misdated set would stop every later one.
    """
    reached = ("", "")
    seen: set[tuple[str, ...]] = set()
    for event in sent:
        leading = {_identity(file) for file in event.files if {BPF, SPAN} & set(_kinds(file))}
        if leading - seen:
            reached = _moment(event.files)
        seen |= leading
    return reached


def _identity(file: FileReference) -> tuple[str, ...]:
    """A VPF often has the same bytes from day to day, and is new all the same."""
    return file.sha256.lower(), *sorted({label.when for label in _labels([file])})


def _moment(files: Sequence[FileReference]) -> tuple[str, str]:
    return max((label.moment for label in _labels(files) if label.kind in (BPF, SPAN)), default=("", ""))


def _base(moment: tuple[str, str]) -> tuple[str, str]:
    date, cycle = moment
    return date, base_cycle(cycle)
