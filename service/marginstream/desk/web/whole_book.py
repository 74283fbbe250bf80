"""Goes through many accounts without holding up the event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import TypeVar

from marginstream.analysis import Portfolio
from marginstream.desk.view import UserView
from marginstream.desk.view.account_row import AccountRow
from marginstream.desk.view.portfolios import INLINE_POSITIONS_MAX
from marginstream.desk.web.refusals import require_ready

T = TypeVar("T")

# The work runs on the event loop, and lets other requests in after this long.
TIME_SLICE_S = 0.002


def rows_in_slices(view: UserView, house: str) -> AsyncIterator[AccountRow]:
    return in_slices(view, view.rows(), house)


async def in_slices(view: UserView, rows: Iterable[AccountRow], house: str | None = None) -> AsyncIterator[AccountRow]:
    """The view may change at any `await`, so take all that is needed of an account before the next one."""
    async for row in paced(rows, lambda: require_ready(view)):
        if house in (None, row.id.house) and row.is_listed:
            yield row


async def paced(items: Iterable[T], after_pause: Callable[[], None] = lambda: None) -> AsyncIterator[T]:
    """Yields the items, and lets other requests in after each time slice. No item is taken before a pause."""
    slice_ends = time.monotonic() + TIME_SLICE_S
    for item in items:
        yield item
        if time.monotonic() > slice_ends:
            await asyncio.sleep(0)
            after_pause()
            slice_ends = time.monotonic() + TIME_SLICE_S


async def answer_about(question: Callable[[Portfolio], T], portfolio: Portfolio) -> T:
    """Answers at once for a small account, and in a thread for a large one."""
    if len(portfolio.positions) <= INLINE_POSITIONS_MAX:
        return question(portfolio)
    return await asyncio.to_thread(question, portfolio)
