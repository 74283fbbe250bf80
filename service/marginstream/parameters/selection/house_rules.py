"""Decides which of a folder's files of house rules goes with a set."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from marginstream.errors import InputError
from marginstream.parameters.selection.inventory import LabelledFile, SourceFile, labelled
from marginstream.parameters.selection.labels import HOUSE_RULES, is_house_rules, kind_of
from marginstream.plugins.labels import Label


def rules_begun_by(anchor: Label, entries: Iterable[LabelledFile]) -> list[LabelledFile]:
    """Returns the house rules that are dated no later than the set of `anchor`. The latest of them goes with it.

    Beside a file with no date, a dated one may be a mere backup. So no date counts then, and the files must agree.
    """
    rules = [(label, file) for label, file in entries if is_house_rules(label)]
    if not all(label.date for label, _ in rules):
        return [(HOUSE_RULES, file) for _, file in rules]
    return [(label, file) for label, file in rules if label.moment <= (anchor.date, anchor.cycle)]


def fault_if_changed_since(earlier_set: Sequence[SourceFile], rules: SourceFile) -> InputError | None:
    """Undated rules go with a set that has been replaced only if they have not changed since before that set."""
    anchor, anchor_file = max(
        (entry for entry in labelled(earlier_set) if kind_of(entry[0]).lists_instruments),
        key=lambda entry: entry[0].moment,
    )
    # Editing, copying and renaming a file all move its ctime, which no tool can set back.
    changed_s = max(status.st_ctime for status in (Path(rules.place).stat(), Path(rules.place).lstat()))
    changed = datetime.fromtimestamp(changed_s, UTC)
    if changed.date().isoformat() < anchor.date and changed_s < Path(anchor_file.place).stat().st_mtime:
        return None
    return InputError(
        f"has no date in its name, and was changed or copied at {changed:%Y-%m-%d %H:%M} UTC, so it may not be the "
        f"house rules that went with the earlier set of {anchor.when}. For what an account really owed then, run "
        "`marginstream audit --firm F --account A --at TIME`. To calculate here, name the file of rules to use as well "
        "as the folder, or put each file's first day in its name, as in house-rules_20261224.toml",
        str(rules.place),
    )
