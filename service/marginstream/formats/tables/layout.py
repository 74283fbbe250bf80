"""Says which columns a kind of file can have, and where one particular file has put them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from operator import itemgetter
from typing import NamedTuple, cast

from marginstream.errors import InputError
from marginstream.formats.values import quoted
from marginstream.messages.names import plain_word

COLUMNS_MAX = 1000

Pick = Callable[[Sequence[str]], tuple[str, ...]]


class ColumnChoices(NamedTuple):
    """What --column and --ignore-column say. Letter case, spacing and punctuation do not count in the names."""

    # This maps the file's name for a column to ours.
    renamed: Mapping[str, str] = {}
    ignored: Collection[str] = ()
    # These are the renamed columns that the file may lack, since they may be meant for another file of the command.
    elsewhere: Collection[str] = ()


NO_CHOICES = ColumnChoices()


def _key(title: str) -> str:
    """Normalises a column's name. One such as # or +/- is nothing but punctuation, and is kept as it is."""
    return plain_word(title) or title.strip()


class Layout:
    """The columns of one kind of file.

    `aliases` gives each column's other names, and `header` the columns of the header part. `lacks` says what a set of
    columns lacks to make a record. `arrays` are the names that the array of records may have in JSON.

    A `weak` name counts only where no other title names its column. An `optional` column never gets a file refused:
    where two titles have an equal claim to it, neither is read. `money` are the columns that hold amounts of money.
    """

    def __init__(
        self,
        aliases: Mapping[str, Sequence[str]],
        header: Sequence[str],
        lacks: Callable[[Collection[str]], str | None],
        arrays: Sequence[str],
        choices: ColumnChoices = NO_CHOICES,
        *,
        weak: Collection[str] = (),
        optional: Collection[str] = (),
        money: Collection[str] = (),
    ) -> None:
        self._weak, self._optional = set(map(plain_word, weak)), optional
        self._known = {plain_word(title): column for column, others in aliases.items() for title in (column, *others)}
        self._ignored = set(map(_key, choices.ignored))
        self._columns = {key: column for key, column in self._known.items() if key not in self._ignored}
        renamed: dict[str, str] = {}
        for theirs, ours in choices.renamed.items():
            if (column := self._known.get(plain_word(ours))) is None:
                hint = f"; is it {close}?" if (close := self.close_to(ours)) else ""
                raise InputError(
                    f"{quoted(theirs)} cannot be read as {quoted(ours)}, since no column has that name{hint}"
                )
            if _key(theirs) in self._ignored or renamed.setdefault(_key(theirs), column) != column:
                raise InputError(f"the column {quoted(theirs)} is given two meanings")
        self._columns |= renamed
        self._renamed = renamed
        self.header = header
        self.lacks = lacks
        self.arrays = arrays
        self.money = money
        self._choices = choices

    def column(self, title: str) -> str | None:
        return self._columns.get(_key(title))

    def is_ignored(self, title: str) -> bool:
        return _key(title) in self._ignored

    def close_to(self, title: str) -> str | None:
        """Returns the column of which this title could be a misspelling."""
        names = [
            name for name, column in self._known.items() if name not in self._weak and column not in self._optional
        ]
        return next((self._known[close] for close in get_close_matches(plain_word(title), names, 1, 0.85)), None)

    def claimants(self, column: str, titles: Mapping[int, str]) -> list[int]:
        """Takes the titles that name one column, by their places, and returns the places of those that count."""
        chosen = [place for place, title in titles.items() if _key(title) in self._renamed]
        strong = [place for place, title in titles.items() if place in chosen or _key(title) not in self._weak]
        if column not in self._optional:
            return strong or list(titles)
        best = chosen or strong or list(titles)
        return best if len(best) == 1 else []

    def share_of(self, choices: ColumnChoices) -> ColumnChoices:
        """Returns those of a command's choices that can be about this kind of file."""
        renamed = {theirs: ours for theirs, ours in choices.renamed.items() if plain_word(ours) in self._known}
        return ColumnChoices(renamed, choices.ignored, elsewhere=renamed)

    def renamed_but_absent(self, titles: Iterable[str]) -> list[str]:
        present = {*map(_key, titles), *map(_key, self._choices.elsewhere)}
        return [theirs for theirs in self._choices.renamed if _key(theirs) not in present]


class Columns:
    """Where each column stands in one row of names, or among the keys of one JSON object."""

    def __init__(self, layout: Layout, titles: Sequence[str]) -> None:
        # A column with no name, or that repeats an unknown name, is called "column 3", so that the user can refer to
        # it.
        self.titles: list[str] = []
        for place, title in enumerate(map(str.strip, titles), 1):
            is_named = title and (title not in self.titles or layout.column(title) or layout.is_ignored(title))
            self.titles.append(title if is_named else f"column {place}")
        named: dict[str, dict[int, str]] = {}
        for place, title in enumerate(self.titles):
            if column := layout.column(title):
                named.setdefault(column, {})[place] = title
        self.places: dict[str, int] = {}
        self.repeated: str | None = None
        for column, rivals in named.items():
            if claimants := layout.claimants(column, rivals):
                self.places[column] = claimants[0]
            if len(claimants) > 1:
                first, second = (quoted(rivals[place]) for place in claimants[:2])
                self.repeated = f"{first} and {second} both name {column}; keep one"
        # These are the places of the columns that are neither known nor ignored by the user's choice.
        read = set(self.places.values())
        self.unknown = [at for at, title in enumerate(self.titles) if at not in read and not layout.is_ignored(title)]
        self.has_header = not self.places.keys().isdisjoint(layout.header)

    def title(self, column: str) -> str:
        return self.titles[self.places[column]] if column in self.places else column

    def pick(self, *columns: str) -> Pick:
        """Returns a function that takes two or more cells from a record. An absent column gives a blank cell."""
        return cast(Pick, itemgetter(*(self.places.get(column, -1) for column in columns)))
