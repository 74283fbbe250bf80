"""One set out of folders that hold several dates and cycles."""

from collections.abc import Callable, Sequence
from datetime import date as Date

from marginstream.errors import InputError
from marginstream.parameters.checks.completeness import CHARGES, check_method
from marginstream.parameters.selection.candidates import Offer, latest_of_each_role, offers
from marginstream.parameters.selection.inventory import Found, listing
from marginstream.parameters.selection.labels import (
    APF,
    BPF,
    END_OF_DAY,
    PUBLISHED,
    RULES,
    SPAN,
    SPF,
    SPF_CYCLE,
    VPF,
    base_cycle,
    normal_cycle,
)

# JSCC charged no SAM before this day.
SAM_FROM = "2025-05-26"


def choose(
    named: Sequence[Found],
    offered: Sequence[Found],
    date: str | None,
    cycle: str | None,
    warn: Callable[[str], None],
    whole: bool = True,
) -> list[Found]:
    """The named files, and from the folders the newest complete set of the date and cycle.

    Unless a `whole` set is wanted, the folders' newest files will do, complete or not.
    """
    date, cycle = _iso_date(date) if date else "", normal_cycle(cycle or "")
    for found in offered:
        if found.fault and not found.labels:
            warn(f"{found.fault}; passed over")
    arrived = [found for found in offered if not found.unfinished]
    check_method([*named, *arrived])
    _check_moment(named, date, cycle)
    if not arrived:
        return list(named)
    if not whole:
        return _newest(named, arrived, date, cycle)
    chosen = _from_folders(named, offered, date, cycle, warn)
    refuse_lost_charges(chosen, offered)
    return chosen


def refuse_lost_charges(chosen: Sequence[Found], offered: Sequence[Found]) -> None:
    """A folder with an APF, an SPF or house rules shows that they are wanted. Without them margins are just too low."""
    labels = [label for found in chosen for label in found.labels]
    held = {label.kind for label in labels}
    if BPF not in held and SPAN not in held:
        return
    day = max(label.date for label in labels)
    wanted = {RULES} if SPAN in held else {RULES, APF} if day < SAM_FROM else {RULES, APF, SPF}
    for found in offered:
        for label in found.labels:
            if label.kind in wanted - held:
                state = "is still being downloaded" if found.unfinished else "is for another day or cycle"
                raise InputError(
                    f"{state}, and the set of {day} has no other {label.kind}, so its margins would be too low. "
                    "To do without, name each file, or give `calc` a --scope",
                    found.name,
                )


def _newest(named: Sequence[Found], offered: Sequence[Found], date: str, cycle: str) -> list[Found]:
    """The last file of each role on the last day."""
    replaced = {label.role for found in named for label in found.labels} - {BPF}
    entries = [
        (label, found)
        for found in offered
        for label in found.labels
        if label.role not in replaced and date in ("", label.date) and cycle in ("", label.cycle)
    ]
    day = max((label.date for label, _ in entries), default="")
    roles = latest_of_each_role(entry for entry in entries if entry[0].date in (day, ""))
    chosen = [*named, *Offer(day, cycle, "", roles, []).files()]
    if not chosen:
        raise InputError("there is no file of that date and cycle")
    for found in chosen:
        if found.fault:
            raise found.fault
    return chosen


def _check_moment(named: Sequence[Found], date: str, cycle: str) -> None:
    for found in named:
        for label in found.labels:
            other_date = date and label.date not in (date, "")
            other_cycle = cycle and label.cycle not in (cycle, base_cycle(cycle), "")
            if label.kind != SPF and (other_date or other_cycle):
                raise InputError(f"is for {label.when}, not {f'{date} {cycle}'.strip()}", found.name)


def _from_folders(
    named: Sequence[Found], offered: Sequence[Found], date: str, cycle: str, warn: Callable[[str], None]
) -> list[Found]:
    asked = bool(date or cycle)
    if stated := [label for found in named for label in found.labels if label.date and label.kind != SPF]:
        latest = max(stated, key=lambda label: label.moment)
        date = date or latest.date
        cycle = cycle or (latest.cycle if latest.kind != SPAN else "")
    every = offers(named, offered)
    offered = [found for found in offered if not found.unfinished]
    matching = [_for_cycle(offer, cycle) for offer in every if date in ("", offer.date) and _is_of(offer, cycle)]
    taken = next((offer for offer in matching if not offer.missing), None)
    if taken is None and date:
        # Without a BPF or a SPAN file positions are unpriced, which shows. Without the APF they are just too cheap.
        taken = next((offer for offer in matching if not {VPF, APF} & set(offer.missing)), None)
        if taken is not None and SPF in taken.missing:
            taken = None
    chosen = taken.files() if taken else []

    # Passing a newer file over for being faulty would hide that the download failed.
    since = max((label.moment for found in chosen for label in found.labels), default=("", ""))
    relevant = [
        found
        for found in offered
        if found not in chosen
        and any(
            label.moment > since and date in ("", label.date) and cycle in ("", label.cycle) for label in found.labels
        )
    ]
    for found in (*chosen, *relevant):
        if found.fault:
            raise found.fault
    if taken is None:
        return _without_a_choice([*named, *(found for found in offered if found.labels)], every, matching, asked)

    for offer in matching[: matching.index(taken)][:3]:
        warn(f"{offer.lack()}; passed over")
    if relevant:
        warn(f"newer files, of no complete set, were passed over: {listing(found.name for found in relevant)}")
    _warn_of_the_rest(chosen, offered, warn)
    return chosen


def _is_of(offer: Offer, cycle: str) -> bool:
    return cycle in ("", offer.cycle) or (cycle == SPF_CYCLE and offer.cycle == END_OF_DAY and not offer.rank)


def _for_cycle(offer: Offer, cycle: str) -> Offer:
    """The 1700 set is the 1600 set once the day's own SPF has come."""
    labels = offer.labels()
    if cycle == SPF_CYCLE and not offer.rank and not any(one.kind == SPF and one.date == offer.date for one in labels):
        return offer._replace(missing=[*offer.missing, SPF])
    return offer


def _without_a_choice(files: list[Found], every: list[Offer], matching: list[Offer], asked: bool) -> list[Found]:
    """All the files, if there is only one for each role and so nothing to choose."""
    roles = [label.role for found in files for label in found.labels if label.role != BPF]
    if not every or (not asked and len(roles) == len(set(roles))):
        return files
    if matching:
        raise InputError(f"no set is complete: {matching[0].lack()}. To use files as they are, name each one")
    held = listing(dict.fromkeys(f"{offer.date} {offer.cycle}".strip() for offer in every))
    raise InputError(f"there is no set of that date and cycle; there are: {held}")


def _warn_of_the_rest(chosen: Sequence[Found], offered: Sequence[Found], warn: Callable[[str], None]) -> None:
    held = {label.role for found in chosen for label in found.labels} | {BPF, PUBLISHED, *CHARGES}
    left_out = {label.role: found for found in offered for label in found.labels if label.role not in held}
    for role, found in left_out.items():
        warn(f"the set has no {role}, so its instruments are unpriced: {found.name} is for another day or cycle")
    for found in offered:
        if found.fault and found.labels:
            warn(f"{found.fault}; it is not of the set that was taken")


def _iso_date(text: str) -> str:
    try:
        return Date.fromisoformat(text.strip().replace("/", "-")).isoformat()
    except ValueError:
        raise InputError(f"the date {text!r} is not YYYY-MM-DD or YYYYMMDD") from None
