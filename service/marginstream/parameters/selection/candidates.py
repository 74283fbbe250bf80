"""Groups the files in folders into the sets that could be made of them, and finds what each set lacks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from marginstream.errors import InputError, name_list
from marginstream.formats.containers import members
from marginstream.parameters.selection.house_rules import rules_begun_by
from marginstream.parameters.selection.inventory import LabelledFile, SourceFile, labelled, labels_of
from marginstream.parameters.selection.labels import are_house_rules, has_known_role, is_house_rules, kind_of
from marginstream.parameters.sources.files import open_regular
from marginstream.plugins.interface import MarginMethod
from marginstream.plugins.labels import Label, Moment

# The files that have the same role, day and cycle, such as a zip and what was unpacked from it.
Copies = list[LabelledFile]


class CandidateSet(NamedTuple):
    """The files that go together at one date and cycle."""

    # The label of the files that list the set's instruments, without their subjects. It dates the set.
    anchor: Label
    roles: list[Copies]
    # The roles that the set needs and has no file for.
    missing: list[str]

    def labels(self) -> list[Label]:
        return [copies[0][0] for copies in self.roles]

    def all_copies(self) -> list[SourceFile]:
        return [file for copies in self.roles for _, file in copies]

    def files(self) -> list[SourceFile]:
        return one_copy_each(self.roles)

    def describe_missing(self) -> str:
        return f"the set of {self.anchor.when}".strip() + f" lacks {', '.join(self.missing)}"


def candidate_sets(
    method: MarginMethod,
    named: Sequence[SourceFile],
    in_folders: Sequence[SourceFile],
    expected: Collection[str] | None = None,
) -> list[CandidateSet]:
    """Returns the sets, newest first. A named file stands in for the folders' files of its role.

    A set must have the `expected` roles. By default those are the ones that the folders hold for earlier that day or
    for the day before, so that a half-finished delivery is not taken for a set. A set also lacks any role for which
    it has only a download that has not finished.
    """
    arriving = labels_of(file for file in in_folders if file.unfinished)
    arrived = labelled(file for file in in_folders if not file.unfinished)
    fixed = labelled(named)
    replaced = roles_replaced_by(named)
    carried_over = [entry for entry in arrived if kind_of(entry[0]).carries_over and not is_house_rules(entry[0])]
    rules = [entry for entry in arrived if is_house_rules(entry[0])]
    by_date = defaultdict(list)
    for label, file in arrived:
        if not kind_of(label).carries_over:
            by_date[label.date].append((label, file))
    anchors = {label._replace(subject="") for label, _ in (*fixed, *arrived) if kind_of(label).lists_instruments}
    dates = sorted({anchor.date for anchor in anchors})
    day_before = dict(zip(dates[1:], dates, strict=False))
    required = [name for name, kind in method.file_kinds.items() if kind.required and not kind.lists_instruments]

    candidates = []
    for anchor in sorted(anchors, key=lambda anchor: anchor.moment, reverse=True):
        same_day = [entry for date in {anchor.date, ""} for entry in by_date[date]]
        fitting = [
            (label, file)
            for label, file in (*same_day, *carried_over, *rules_begun_by(anchor, rules))
            if label.role not in replaced and (is_house_rules(label) or method.goes_with(label, anchor))
        ]
        if any(_amends_set(method, label) for label, _ in (*fixed, *fitting)):
            # The clearing house's own margins are for the set as it was before the amendment.
            fitting = [entry for entry in fitting if not kind_of(entry[0]).published]
        roles = [*([entry] for entry in fixed), *latest_of_each_role(fitting)]

        recent = (*same_day, *(by_date[day_before[anchor.date]] if anchor.date in day_before else ()))
        usual = expected_roles(label for label, _ in recent if label.moment <= anchor.moment)
        awaited = [
            label.role
            for label in arriving
            if (kind_of(label).carries_over or label.date in (anchor.date, "")) and method.goes_with(label, anchor)
        ]
        needed = {*(usual if expected is None else expected), *awaited, *required}
        candidates.append(CandidateSet(anchor, roles, sorted(needed - {copies[0][0].role for copies in roles})))
    return candidates


def base_moment(method: MarginMethod, moment: Moment) -> Moment:
    """A cycle that only amends a set counts as that set's."""
    date, cycle = moment
    return date, method.base_cycle(cycle)


def _amends_set(method: MarginMethod, label: Label) -> bool:
    return label.cycle in method.amending_cycles and not kind_of(label).carries_over


def roles_replaced_by(named: Iterable[SourceFile]) -> set[str]:
    return {label.role for label in labels_of(named) if has_known_role(label)}


def expected_roles(labels: Iterable[Label]) -> set[str]:
    """Returns the roles of an earlier set that a later one is not complete without: each subject and daily charge."""
    return {
        label.role for label in labels if label.subject or (kind_of(label).charge and not kind_of(label).carries_over)
    }


def latest_of_each_role(entries: Iterable[LabelledFile]) -> list[Copies]:
    by_role = defaultdict(list)
    for label, file in entries:
        by_role[label.role, "" if has_known_role(label) else file.name].append((label, file))
    latest = []
    for same_role in by_role.values():
        moment = max(label.moment for label, _ in same_role)
        latest.append([(label, file) for label, file in same_role if label.moment == moment])
    return latest


def one_copy_each(roles: Iterable[Copies]) -> list[SourceFile]:
    return list(dict.fromkeys(_one_copy([file for _, file in copies]) for copies in roles))


def _one_copy(copies: Sequence[SourceFile]) -> SourceFile:
    """Returns the smallest copy, or a faulty one so that its fault is reported. Copies that differ are refused."""
    if len(copies) == 1:
        return copies[0]
    if faulty := [file for file in copies if file.fault]:
        return faulty[0]
    if len({_checksums(Path(file.place)) for file in copies}) > 1:
        names = name_list(str(file.place) for file in copies)
        dating = "give each its own date, " if are_house_rules(copies[0].labels) else ""
        raise InputError(
            f"these differ, but are for the same day and cycle; {dating}remove one, or name the one to use: {names}"
        )
    return min(copies, key=lambda file: Path(file.place).stat().st_size)


def _checksums(path: Path) -> frozenset[int]:
    with open_regular(path) as file:
        return frozenset(member.checksum() for member in members(file, path.name))
