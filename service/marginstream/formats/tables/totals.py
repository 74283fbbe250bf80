"""Recognises the rows of totals that a back office's report has among its accounts."""

import re
from collections.abc import Iterable

from marginstream.formats.tables.cells import narrow
from marginstream.messages import Amount
from marginstream.messages.money import to_billionths
from marginstream.messages.names import plain_word

_LABEL = re.compile(r"(grand|sub|firm|branch)?totals?|sum|計|.*[合小総]計.*")
_IN_A_NAME = re.compile(r"\b(sub)?totals?\b|計$", re.IGNORECASE)


def says_total(cell: str) -> bool:
    return bool(_LABEL.fullmatch(plain_word(cell)))


class Totals:
    """Keeps the sum of the rows so far, since a row that has no name, or one like "Tokyo total", may repeat it."""

    def __init__(self) -> None:
        self._all = self._since_last = 0

    def is_total(self, firm: str, account: str, cells: Iterable[str], amounts: Iterable[Amount | None]) -> bool:
        """Takes each row in turn: the cells that name its account, all its cells, and its amounts."""
        amount, name = sum(to_billionths(one or 0) for one in amounts), narrow(account)
        adds_up = amount != 0 and amount in (self._all, self._since_last)
        is_labelled = any(map(says_total, (firm, account) if name else cells))
        if is_labelled or (adds_up and (not name or _IN_A_NAME.search(name))):
            self._since_last = 0
            return True
        self._all += amount
        self._since_last += amount
        return False
