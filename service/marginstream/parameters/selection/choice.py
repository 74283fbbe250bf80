"""Chooses one parameter set from folders that hold several dates and cycles."""

from collections.abc import Sequence
from datetime import date as Date
from typing import NamedTuple

from marginstream.errors import InputError, Report, name_list
from marginstream.parameters.checks.completeness import refuse_lost_charges
from marginstream.parameters.selection.candidates import (
    CandidateSet,
    base_moment,
    candidate_sets,
    latest_of_each_role,
    one_copy_each,
    roles_replaced_by,
)
from marginstream.parameters.selection.house_rules import fault_if_changed_since, rules_begun_by
from marginstream.parameters.selection.inventory import (
    SourceFile,
    labelled,
    labels_of,
    method_of_files,
    refuse_faults,
)
from marginstream.parameters.selection.labels import (
    HOUSE_RULES,
    are_house_rules,
    has_known_role,
    is_house_rules,
    kind_of,
)
from marginstream.plugins.interface import MarginMethod
from marginstream.plugins.labels import Label, normal_cycle

_SKIPPED_SETS_SHOWN = 3


class _Wanted(NamedTuple):
    """The day and cycle to choose. A blank stands for any."""

    date: str
    cycle: str

    def matches(self, label: Label) -> bool:
        return self.date in ("", label.date) and self.cycle in ("", label.cycle)


def choose(
    named: Sequence[SourceFile],
    in_folders: Sequence[SourceFile],
    date: str | None,
    cycle: str | None,
    warn: Report,
    whole: bool = True,
) -> list[SourceFile]:
    """Returns the named files, and from the folders the newest complete set of the date and cycle.

    Unless a `whole` set is wanted, the folders' newest files will do, complete or not.
    """
    wanted = _Wanted(_iso_date(date) if date else "", normal_cycle(cycle or ""))
    for file in in_folders:
        if file.fault and not file.labels:
            warn(f"{file.fault}; skipped")
    arrived = [file for file in in_folders if not file.unfinished]
    method = method_of_files([*named, *arrived])
    _check_named(method, named, wanted)
    if not arrived:
        return list(named)
    if not whole:
        return _newest_files(named, arrived, wanted)
    chosen = _newest_set(method, named, in_folders, wanted, warn)
    refuse_lost_charges(chosen, in_folders)
    return chosen


def fault_of_undated_rules(
    chosen: Sequence[SourceFile], named: Sequence[SourceFile], in_folders: Sequence[SourceFile], note: Report
) -> InputError | None:
    """A folder's undated house rules are today's, and may give a wrong figure under any set but its newest.

    Rules that are named are the user's own choice, so they bring only a note.
    """
    rules = next((file for file in chosen if file.labels == (HOUSE_RULES,)), None)
    method = method_of_files(chosen)
    if rules and (newest := _newest_complete(method, in_folders)):
        anchors = [label for label in labels_of(chosen) if kind_of(label).lists_instruments]
        if max(base_moment(method, label.moment) for label in anchors) < base_moment(method, newest.anchor.moment):
            fault = fault_if_changed_since(chosen, rules)
            if not fault or rules not in named:
                return fault
            note(f"{rules.name} is used as it is today, and may not be the house rules that went with this earlier set")
    return None


def current_rules(named: Sequence[SourceFile], in_folders: Sequence[SourceFile]) -> list[SourceFile]:
    """Returns the dated house rules of the folders' newest set, unless other rules are named."""
    newest = _newest_complete(method_of_files([*named, *(f for f in in_folders if not f.unfinished)]), in_folders)
    if newest is None or HOUSE_RULES.role in roles_replaced_by(named):
        return []
    dated = [copies for copies in newest.roles if are_house_rules(copies[0][1].labels) and copies[0][0].date]
    return one_copy_each(dated)


def _newest_complete(method: MarginMethod, in_folders: Sequence[SourceFile]) -> CandidateSet | None:
    return next((candidate for candidate in candidate_sets(method, [], in_folders) if not candidate.missing), None)


def _check_named(method: MarginMethod, named: Sequence[SourceFile], wanted: _Wanted) -> None:
    """Refuses a named file that is for another day or cycle than the one asked for."""
    date, cycle = wanted
    for label, file in labelled(named):
        other_date = date and label.date not in (date, "")
        other_cycle = cycle and label.cycle not in (cycle, method.base_cycle(cycle), "")
        if (other_date or other_cycle) and not kind_of(label).carries_over:
            raise InputError(f"is for {label.when}, not {f'{date} {cycle}'.strip()}", file.name)


def _newest_files(named: Sequence[SourceFile], arrived: Sequence[SourceFile], wanted: _Wanted) -> list[SourceFile]:
    """Returns the named files, and the folders' last file of each other role on their last day."""
    replaced = roles_replaced_by(named)
    entries = [
        (label, file) for label, file in labelled(arrived) if label.role not in replaced and wanted.matches(label)
    ]
    others = [entry for entry in entries if not is_house_rules(entry[0])]
    last = max((label for label, _ in others or entries), key=lambda label: label.moment, default=HOUSE_RULES)
    of_day = [entry for entry in others if entry[0].date in (last.date, "")]
    rules = rules_begun_by(last, entries)
    chosen = [*named, *one_copy_each(latest_of_each_role([*of_day, *rules]))]
    if not chosen:
        raise InputError("there is no file of that date and cycle")
    refuse_faults(chosen)
    return chosen


def _newest_set(
    method: MarginMethod, named: Sequence[SourceFile], in_folders: Sequence[SourceFile], asked: _Wanted, warn: Report
) -> list[SourceFile]:
    wanted = _narrowed_by_named(method, named, asked)
    candidates = candidate_sets(method, named, in_folders)
    matching = _matching(method, candidates, wanted)
    taken = next((candidate for candidate in matching if not candidate.missing), None)
    if taken is None and wanted.date:
        taken = _usable_though_incomplete(method, matching)
    chosen = taken.files() if taken else []

    arrived = [file for file in in_folders if not file.unfinished]
    newest_chosen = max((label.moment for label in labels_of(chosen) if not is_house_rules(label)), default=("", ""))
    newer = [
        file
        for file in arrived
        if file not in chosen
        and not are_house_rules(file.labels)
        and any(label.moment > newest_chosen and wanted.matches(label) for label in file.labels)
    ]
    # Skipping a newer file because it is faulty would hide that its download failed.
    refuse_faults([*chosen, *newer])

    if taken is None:
        files = [*named, *(file for file in arrived if file.labels)]
        roles = [label.role for label in labels_of(files) if has_known_role(label)]
        # With only one file for each role there is nothing to choose, so the files are used as they are.
        if not candidates or (not any(asked) and len(roles) == len(set(roles))):
            return files
        raise _no_set_error(candidates, matching)

    for candidate in matching[: matching.index(taken)][:_SKIPPED_SETS_SHOWN]:
        warn(f"{candidate.describe_missing()}; skipped")
    if newer:
        warn(f"newer files, of no complete set, were skipped: {name_list(file.name for file in newer)}")
    _warn_of_unused(chosen, arrived, warn)
    return chosen


def _narrowed_by_named(method: MarginMethod, named: Sequence[SourceFile], asked: _Wanted) -> _Wanted:
    """Where the user gave no date or cycle, the newest named file gives it."""
    dated = [label for label in labels_of(named) if label.date and not kind_of(label).carries_over]
    if not dated:
        return asked
    newest = max(dated, key=lambda label: label.moment)
    return _Wanted(asked.date or newest.date, asked.cycle or (newest.cycle if method.files_share_cycle else ""))


def _matching(method: MarginMethod, candidates: Sequence[CandidateSet], wanted: _Wanted) -> list[CandidateSet]:
    """Returns the sets of the wanted day and cycle.

    A cycle may bring only one late file. Its set is then the set that it amends, with that day's late file.
    """
    late_kinds = [name for name, kind in method.file_kinds.items() if kind.own_cycle and kind.own_cycle == wanted.cycle]
    cycles = (wanted.cycle, method.base_cycle(wanted.cycle)) if late_kinds else (wanted.cycle,)
    matching = []
    for candidate in candidates:
        if any(wanted._replace(cycle=cycle).matches(candidate.anchor) for cycle in cycles):
            same_day = {label.kind for label in candidate.labels() if label.date == candidate.anchor.date}
            not_yet_here = [name for name in late_kinds if name not in same_day]
            matching.append(candidate._replace(missing=[*candidate.missing, *not_yet_here]))
    return matching


def _usable_though_incomplete(method: MarginMethod, matching: Sequence[CandidateSet]) -> CandidateSet | None:
    """Returns the newest set that lacks only instruments.

    Positions in those instruments are reported as unpriced, whereas a missing charge would just lower the margin.
    """
    for candidate in matching:
        lacking = [kind for name, kind in method.file_kinds.items() if name in candidate.missing]
        if all(kind.lists_instruments or kind.carries_over for kind in lacking):
            # An older set is no answer to a late file that has not come, so the search ends here either way.
            return None if any(kind.carries_over for kind in lacking) else candidate
    return None


def _no_set_error(candidates: Sequence[CandidateSet], matching: Sequence[CandidateSet]) -> InputError:
    if matching:
        return InputError(
            f"no set is complete: {matching[0].describe_missing()}. To use files as they are, name each one"
        )
    available = name_list(dict.fromkeys(candidate.anchor.when for candidate in candidates))
    return InputError(f"there is no set of that date and cycle; there are: {available}")


def _warn_of_unused(chosen: Sequence[SourceFile], arrived: Sequence[SourceFile], warn: Report) -> None:
    roles = {label.role for label in labels_of(chosen)}
    left_out = {
        label.role: file
        for label, file in labelled(arrived)
        if label.role not in roles and kind_of(label).required and has_known_role(label)
    }
    for role, file in left_out.items():
        warn(f"the set has no {role}, so its instruments are unpriced: {file.name} is for another day or cycle")
    for file in arrived:
        if file.fault and file.labels:
            warn(f"{file.fault}; it is not of the set that was taken")


def _iso_date(text: str) -> str:
    try:
        return Date.fromisoformat(text.strip().replace("/", "-")).isoformat()
    except ValueError:
        raise InputError(f"the date {text!r} is not YYYY-MM-DD or YYYYMMDD") from None
