"""Which columns a kind of file has, and where one file has put them."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from operator import itemgetter
from typing import cast

from marginstream.formats.tables.cells import shown

COLUMNS_MAX = 1000
_NOT_LETTERS = re.compile(r"[\W_]+")

Pick = Callable[[Sequence[str]], tuple[str, ...]]


@lru_cache(maxsize=1024)
def fold(title: str) -> str:
    """The same for every case, width, spacing and punctuation of a column's name."""
    return _NOT_LETTERS.sub("", unicodedata.normalize("NFKC", title[:200])).casefold()


class Layout:
    """`spellings` gives each column's other names. `lacks` says what a set of columns lacks to make a record."""

    def __init__(
        self,
        spellings: Mapping[str, Sequence[str]],
        header: Sequence[str],
        lacks: Callable[[Collection[str]], str | None],
        arrays: Sequence[str],
        moves_amounts: re.Pattern[str] | None = None,
        is_side: Callable[[str], bool] = lambda _: False,
    ) -> None:
        self._columns = {fold(title): column for column, others in spellings.items() for title in (column, *others)}
        self.header = header
        self.lacks = lacks
        # The names that the array of records may have in JSON.
        self.arrays = arrays
        self._moves_amounts = moves_amounts
        # An unknown column that holds only such cells gives the quantities their sign.
        self.is_side = is_side

    def column(self, title: str) -> str | None:
        return self._columns.get(fold(title))

    def why_not_ignored(self, title: str) -> str | None:
        """Why a column of this unknown name is too likely to matter."""
        if self._moves_amounts is None:
            return None
        for close in get_close_matches(fold(title), self._columns, 1, 0.85):
            return f"is it {self._columns[close]}? Correct its name, or remove it"
        if self._moves_amounts.search(fold(title)):
            return "by its name it may move a margin. Give it a known name, or remove it"
        return None


class Columns:
    """One row of names, or the keys of one JSON object."""

    def __init__(self, layout: Layout, titles: Sequence[str]) -> None:
        self.titles = [title.strip() for title in titles]
        self.places: dict[str, int] = {}
        # Those that have held nothing so far, or only sides.
        self.unknown: list[int] = []
        self.repeated: str | None = None
        for place, title in enumerate(self.titles):
            column = layout.column(title)
            if column is None:
                self.unknown.append(place)
            elif (first := self.places.setdefault(column, place)) != place:
                self.repeated = f"{shown(self.titles[first])} and {shown(title)} both name {column}; keep one"

    def title(self, column: str) -> str:
        return self.titles[self.places[column]] if column in self.places else column

    def pick(self, *columns: str) -> Pick:
        """Takes two or more cells from a record. Each record ends in a blank cell, which stands for absent columns."""
        return cast(Pick, itemgetter(*(self.places.get(column, -1) for column in columns)))
