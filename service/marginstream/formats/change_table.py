"""What tables of trades and of transfers share: each row is one revision of a change that has an id and a time."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from datetime import datetime, tzinfo
from functools import partial
from typing import Any, Generic, TypeVar

from marginstream.errors import Report
from marginstream.formats.positions.columns import ACCOUNT_NAMES, KEY
from marginstream.formats.positions.fields import DEFAULT_FIRM, AccountNames, BadCell, read_cell
from marginstream.formats.tables.cells import identifier, integer, past_time
from marginstream.formats.tables.document import Document, Record
from marginstream.formats.tables.files import read_document
from marginstream.formats.tables.layout import ColumnChoices, Layout
from marginstream.messages import Trade, Transfer
from marginstream.messages.limits import REVISION_MAX

C = TypeVar("C", Trade, Transfer)

SHARED_COLUMNS = {
    # Here `id` is the change's, though in JSCC's layout it is the customer.
    **{("customer" if column == "id" else column): names for column, names in ACCOUNT_NAMES.items()},
    "revision": ("訂正番号",),
}


class ChangeTable(ABC, Generic[C]):
    """`zone` is that of the times that are written without an offset."""

    def __init__(self, document: Document, house: str, now: datetime, zone: tzinfo | None) -> None:
        self._document, self._house, self._time_of = document, house, partial(past_time, now=now, zone=zone)
        self._names = AccountNames()

    @classmethod
    def read_file(
        cls,
        layout: Callable[[ColumnChoices], Layout],
        path: str | os.PathLike[str],
        house: str,
        now: datetime,
        warn: Report,
        choices: ColumnChoices,
        zone: tzinfo | None = None,
    ) -> list[C]:
        return cls(read_document(path, layout(choices), warn), house, now, zone)._read()

    @abstractmethod
    def _change(self, record: Record) -> C | None:
        """Returns None for a row that is left out, and raises BadCell for one that is refused."""

    @abstractmethod
    def _check_unread_columns(self) -> None: ...

    def _read(self) -> list[C]:
        document, first = self._document, dict[Hashable, tuple[int, C]]()
        for record in document.records():
            number, columns, _ = record
            try:
                if (one := self._change(record)) is None:
                    continue
                earlier = first.setdefault((one.account_id(), one.id, one.revision), (number, one))
                if earlier[1] != one:
                    raise BadCell("id", f"is also that of {document.place(earlier[0])}, which says something else")
            except BadCell as bad:
                document.refuse(number, columns.title(bad.column), bad.cause)
        self._check_unread_columns()
        if self._names.has_firms is False:
            cause = f"has no column for the firm, so its accounts are those of the firm {DEFAULT_FIRM}"
            document.add_warning("firm", 0, None, cause)
        changes = [change for _, change in first.values()]
        if len(changes) > 2 and all(one.id == str(place) for place, one in enumerate(changes, 1)):
            kind = changes[0].__struct_config__.tag
            cause = f"its ids are 1, 2, 3 and so on. If they only number the rows, a {kind} that has another number"
            document.add_warning("ids", 0, None, f"{cause} in a later file will count twice")
        document.finish()
        return changes

    def _shared_fields(self, record: Record) -> dict[str, Any]:
        """Reads the account, the id, the revision and the time."""
        _, columns, cells = record
        firm, account, customer = self._names.read(columns, *columns.pick(*KEY[:2], "customer")(cells))
        id_cell, time_cell, revision_cell = columns.pick("id", "time", "revision")(cells)
        change_id, time = read_cell("id", identifier, id_cell), read_cell("time", self._time_of, time_cell)
        if not change_id or time is None:
            raise BadCell("time" if change_id else "id", "is blank, and every record needs it")
        names = {"house": self._house, "firm": firm, "account": account, "customer": customer}
        return names | {"id": change_id, "revision": read_cell("revision", _revision, revision_cell), "time": time}


def _revision(cell: str) -> int:
    if not 0 <= (revision := integer(cell, False, len(str(REVISION_MAX))) or 0) <= REVISION_MAX:
        raise ValueError(f"{revision} is not from 0 to {REVISION_MAX:,}")
    return revision
