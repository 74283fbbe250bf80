"""The sets that can be made of the files in folders, and what each lacks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from marginstream.parameters.selection.inventory import Found, one_of
from marginstream.parameters.selection.labels import (
    APF,
    BPF,
    END_OF_DAY,
    NEXT_DAY,
    PUBLISHED,
    SPAN,
    SPF,
    VPF,
    Label,
    base_cycle,
)


class Offer(NamedTuple):
    """The files that go together at one date and cycle."""

    date: str
    cycle: str
    rank: str
    # For each role, its file and any copies of it.
    roles: list[list[tuple[Label, Found]]]
    missing: list[str]

    @property
    def moment(self) -> tuple[str, str]:
        return self.date, self.rank or self.cycle

    def labels(self) -> list[Label]:
        return [copies[0][0] for copies in self.roles]

    def files(self) -> list[Found]:
        return list(dict.fromkeys(one_of([found for _, found in copies]) for copies in self.roles))

    def lack(self) -> str:
        return f"the set of {self.date} {self.cycle}".strip() + f" lacks {', '.join(self.missing)}"


def offers(named: Sequence[Found], offered: Sequence[Found], expected: Collection[str] | None = None) -> list[Offer]:
    """Newest first. A named file stands in for the folders' files of its role.

    An offer is missing any of the `expected` roles that it lacks. By default those are the BPFs, the APF and the SPAN
    files that the folders hold for earlier that day or for the day before: a half-finished download has fewer.
    It is also missing any role for which it has only a download that has not finished.
    """
    arriving = [label for found in offered if found.unfinished for label in found.labels]
    offered = [found for found in offered if not found.unfinished]
    fixed = [(label, found) for found in named for label in found.labels]
    replaced = {label.role for label, _ in fixed} - {BPF}
    by_date = defaultdict(list)
    for found in offered:
        for label in found.labels:
            by_date[label.date].append((label, found))
    spfs = [entry for entries in by_date.values() for entry in entries if entry[0].kind == SPF]
    leading = {label for found in (*named, *offered) for label in found.labels if label.kind in (BPF, SPAN)}
    dates = sorted({label.date for label in leading})
    day_before = dict(zip(dates[1:], dates, strict=False))

    result = []
    for lead in sorted({label._replace(subject="") for label in leading}, key=lambda lead: lead.moment, reverse=True):
        today = [entry for date in {lead.date, ""} for entry in by_date[date] if entry[0].kind != SPF]
        fitting = [entry for entry in (*today, *spfs) if entry[0].role not in replaced and _fits(entry[0], lead)]
        roles = [*([entry] for entry in fixed), *latest_of_each_role(fitting)]
        if any(copies[0][0].cycle == NEXT_DAY for copies in roles):
            # The published figures are for the 1600 files.
            roles = [copies for copies in roles if copies[0][0].kind != PUBLISHED or copies[0] in fixed]
        wanted = expected
        if wanted is None:
            recent = (*today, *(by_date[day_before[lead.date]] if lead.date in day_before else ()))
            wanted = binding_roles(label for label, _ in recent if label.moment <= lead.moment)
        held = {copies[0][0].role for copies in roles}
        awaited = [
            label.role
            for label in arriving
            if (label.kind == SPF or label.date in (lead.date, "")) and _fits(label, lead)
        ]
        missing = sorted({*wanted, *awaited, *([VPF] if lead.kind == BPF else [])} - held)
        result.append(Offer(lead.date, lead.cycle, lead.rank, roles, missing))
    return result


def binding_roles(labels: Iterable[Label]) -> set[str]:
    """The roles that a later set is not complete without."""
    return {label.role for label in labels if label.subject or label.kind == APF}


def _fits(label: Label, lead: Label) -> bool:
    """Whether a file of the same day, or an SPF of any day, may be in force with a BPF or SPAN file."""
    if label.kind == SPAN:
        return label.moment <= lead.moment
    base = base_cycle(lead.cycle)
    if label.kind == SPF:
        # There is one a day, after the close, so the next day's intraday sets use it too.
        return label.date <= lead.date if base in (END_OF_DAY, "") else label.moment <= lead.moment
    return label.cycle in (lead.cycle, base, "") or not lead.cycle


def latest_of_each_role(entries: Iterable[tuple[Label, Found]]) -> list[list[tuple[Label, Found]]]:
    by_role = defaultdict(list)
    for label, found in entries:
        # BPFs of no stated product type may well be of different ones.
        by_role[label.role, found.name if label.role == BPF else ""].append((label, found))
    latest = []
    for candidates in by_role.values():
        moment = max(label.moment for label, _ in candidates)
        latest.append([entry for entry in candidates if entry[0].moment == moment])
    return latest
