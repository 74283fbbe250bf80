"""The terms in which a method describes its files, so that a set can be chosen before any file is parsed."""

import re
from typing import Literal, NamedTuple, Self

_DATE_IN_NAME = re.compile(r"(?<!\d)(20\d\d)(0[1-9]|1[0-2])([0-3]\d)(?!\d)(?:_(\d{4})(?!\d))?", re.ASCII)
_PADDED_CYCLE = re.compile(r"^([a-z])0+(?=\d)")

# A business date and a place within that day. Moments sort from older to newer.
Moment = tuple[str, str]
# A scope says which of a method's optional charges are included in the margin.
Scope = Literal["var", "addon", "all"]


class FileKind(NamedTuple):
    """How the files of one kind take part in a parameter set."""

    # A set cannot be loaded without a file of this kind.
    required: bool = False
    # These files list the instruments, so their dates and cycles decide which sets a folder holds.
    lists_instruments: bool = False
    # Only the file's name gives its subject, so two renamed files may well be for different subjects.
    subject_in_name: bool = False
    # A set may have several of these files for the same subject.
    repeats: bool = False
    # The optional charge that the file adds. Without the file margins are lower, and no result shows it.
    charge: str = ""
    # The first business date on which the clearing house made that charge.
    charged_from: str = ""
    # The file stays in force, on later days too, until a newer one arrives.
    carries_over: bool = False
    # The cycle in which the file arrives by itself, if it does not come with the other files.
    own_cycle: str = ""
    # The file holds the clearing house's own one-lot margins. They are checked against ours, and move no margin.
    published: bool = False
    # While a file of this kind is being downloaded, the set that it belongs to is not complete.
    awaited: bool = True


class Label(NamedTuple):
    """What one parameter file is, and for when. A field is blank if neither the file's name nor its start gives it."""

    # A key of the method's `file_kinds`.
    kind: str
    # What the file covers, such as a product type or a clearing organisation.
    subject: str = ""
    date: str = ""
    cycle: str = ""
    # Orders the files of one day, if their cycles do not.
    rank: str = ""

    @property
    def role(self) -> str:
        """The place that the file fills in a set. A newer file of the same role replaces it."""
        return f"{self.kind}_{self.subject}" if self.subject else self.kind

    @property
    def moment(self) -> Moment:
        return self.date, self.rank or self.cycle

    @property
    def when(self) -> str:
        return f"{self.date} {self.cycle}".strip()

    def text(self) -> str:
        """Returns the label as it is written in the `holds` field of a parameter event."""
        return "/".join(self).rstrip("/")

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(*text.split("/")[: len(cls._fields)])


def date_and_cycle_in_name(name: str) -> tuple[str, str]:
    """Reads `20261224` or `20261224_1600` from a file's name. A part that is not there is blank."""
    found = _DATE_IN_NAME.search(name)
    return ("-".join(found.group(1, 2, 3)), found[4] or "") if found else ("", "")


def normal_cycle(text: str) -> str:
    """Removes case and padding, because NSE calls one cycle `i1` in a zip's name and `i01` in its member's."""
    return _PADDED_CYCLE.sub(r"\1", text.strip().replace(":", "").lower())
