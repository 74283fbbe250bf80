"""Which columns a kind of file has, and where one file has put them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from operator import itemgetter
from typing import NamedTuple, cast

from marginstream.errors import InputError
from marginstream.formats.tables.cells import shown
from marginstream.messages.names import plain_word

COLUMNS_MAX = 1000

Pick = Callable[[Sequence[str]], tuple[str, ...]]


class ColumnChoices(NamedTuple):
    """What the user says of a file's columns. Letter case, spacing and punctuation do not count in these names."""

    # From the file's name for a column to one of ours.
    renamed: Mapping[str, str] = {}
    ignored: Collection[str] = ()


NO_CHOICES = ColumnChoices()


def _key(title: str) -> str:
    """A name such as # or +/- is nothing but punctuation."""
    return plain_word(title) or title.strip()


class Layout:
    """`spellings` gives each column's other names. `lacks` says what a set of columns lacks to make a record."""

    def __init__(
        self,
        spellings: Mapping[str, Sequence[str]],
        header: Sequence[str],
        lacks: Callable[[Collection[str]], str | None],
        arrays: Sequence[str],
        choices: ColumnChoices = NO_CHOICES,
    ) -> None:
        self._known = {plain_word(title): column for column, others in spellings.items() for title in (column, *others)}
        self._ignored = set(map(_key, choices.ignored))
        self._columns = {key: column for key, column in self._known.items() if key not in self._ignored}
        renamed: dict[str, str] = {}
        for theirs, ours in choices.renamed.items():
            if (column := self._known.get(plain_word(ours))) is None:
                hint = f"; is it {close}?" if (close := self.close_to(ours)) else ""
                raise InputError(
                    f"{shown(theirs)} cannot be read as {shown(ours)}, since no column has that name{hint}"
                )
            if _key(theirs) in self._ignored or renamed.setdefault(_key(theirs), column) != column:
                raise InputError(f"the column {shown(theirs)} is given two meanings")
        self._columns |= renamed
        self.header = header
        self.lacks = lacks
        # The names that the array of records may have in JSON.
        self.arrays = arrays
        self._choices = choices

    def column(self, title: str) -> str | None:
        return self._columns.get(_key(title))

    def is_ignored(self, title: str) -> bool:
        return _key(title) in self._ignored

    def close_to(self, title: str) -> str | None:
        """The column of which this could be a misspelling."""
        return next((self._known[close] for close in get_close_matches(plain_word(title), self._known, 1, 0.85)), None)

    def renamed_but_absent(self, titles: Iterable[str]) -> list[str]:
        present = set(map(_key, titles))
        return [theirs for theirs in self._choices.renamed if _key(theirs) not in present]


class Columns:
    """One row of names, or the keys of one JSON object."""

    def __init__(self, layout: Layout, titles: Sequence[str]) -> None:
        # One with no name, or with the unknown name of an earlier one, goes by its place, so that the user can name it.
        self.titles: list[str] = []
        for place, title in enumerate(map(str.strip, titles), 1):
            is_named = title and (title not in self.titles or layout.column(title) or layout.is_ignored(title))
            self.titles.append(title if is_named else f"column {place}")
        self.places: dict[str, int] = {}
        # Those that are neither known nor ignored by the user's choice.
        self.unknown: list[int] = []
        self.repeated: str | None = None
        for place, title in enumerate(self.titles):
            column = layout.column(title)
            if column is None:
                if not layout.is_ignored(title):
                    self.unknown.append(place)
            elif (first := self.places.setdefault(column, place)) != place:
                self.repeated = f"{shown(self.titles[first])} and {shown(title)} both name {column}; keep one"
        self.has_header = not self.places.keys().isdisjoint(layout.header)

    def title(self, column: str) -> str:
        return self.titles[self.places[column]] if column in self.places else column

    def pick(self, *columns: str) -> Pick:
        """Takes two or more cells from a record. Each record ends in a blank cell, which stands for absent columns."""
        return cast(Pick, itemgetter(*(self.places.get(column, -1) for column in columns)))
