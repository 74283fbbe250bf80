"""Answers the questions that may move the market. Each takes marks that no price feed is changing."""

import asyncio
from collections.abc import Iterable, Sequence

from marginstream.analysis import Move, Order, Portfolio, Prepared, Stress, StressSummary, StressTest, WhatIf, what_if
from marginstream.book.instruments import InstrumentRecord
from marginstream.book.valuation.marks import Marks
from marginstream.desk.api.analysis import StressQuestion
from marginstream.desk.view import UserView
from marginstream.desk.web.refusals import Refused
from marginstream.desk.web.whole_book import answer_about, rows_in_slices
from marginstream.errors import InputError


def what_if_of(account: Prepared, trades: Sequence[Order], moves: Sequence[Move]) -> WhatIf:
    return what_if(account, trades, _test_of(account.marks, moves) if moves else None)


def stress_of(marks: Marks, portfolio: Portfolio, moves: Sequence[Move]) -> Stress:
    test = _test_of(marks, moves)
    summary = StressSummary(test, 1, only_short=False)
    summary.add(test.of_portfolio(portfolio))
    return summary.answer()


class BookStresses:
    """Runs stress tests of a clearing house's whole book, and refuses a second while one is running."""

    def __init__(self) -> None:
        self._running = asyncio.Lock()

    async def run(self, view: UserView, marks: Marks, question: StressQuestion) -> Stress:
        """All accounts are valued at the same marks. Each is taken as it stands when its turn comes."""
        if self._running.locked():
            raise Refused(503, "another stress test of the whole book is running", {"Retry-After": "5"})
        async with self._running:
            held = view.instruments_to_mark(question.house)
            test = await asyncio.to_thread(_test_of, marks, question.moves, held)
            summary = StressSummary(test, question.limit)
            async for row in rows_in_slices(view, question.house):
                if row.header is None:
                    summary.add_unknown()
                else:
                    summary.add(await answer_about(test.of_portfolio, view.portfolio(row)))
        return summary.answer()


def _test_of(marks: Marks, moves: Sequence[Move], held: Iterable[InstrumentRecord] = ()) -> StressTest:
    try:
        test = StressTest(marks, moves)
    except InputError as error:
        raise Refused(422, str(error)) from None
    test.mark_all({marks.version.parameters.find(record.identifier) for record in held})
    return test
