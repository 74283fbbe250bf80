"""Says what market moves would do to an account, and sums that up over many."""

import heapq
from collections.abc import Iterable, Sequence
from functools import partial

from marginstream.analysis.answers import (
    AccountMargin,
    Stress,
    StressCounts,
    StressedAccount,
    StressStanding,
    StressTotal,
)
from marginstream.analysis.marked import MarkedPortfolio
from marginstream.analysis.moves import Move, by_underlying
from marginstream.analysis.portfolio import Money, Portfolio
from marginstream.analysis.prepared import Prepared
from marginstream.book import alerts
from marginstream.book.records import Alerted
from marginstream.book.valuation.contracts import NO_SLOT
from marginstream.book.valuation.marks import Marks
from marginstream.book.valuation.stress import StressedMarks
from marginstream.messages import Amount
from marginstream.messages.money import from_billionths
from marginstream.messages.times import datetime_of
from marginstream.methods.holding import Trial
from marginstream.methods.house_rules import NO_RULES


class StressTest:
    """One set of moves from one set of marks, which must take no more quotes. It raises InputError for a bad move."""

    def __init__(self, marks: Marks, moves: Sequence[Move]) -> None:
        self.marks = marks
        self.moves = by_underlying(moves, marks.version.parameters)
        self._stressed = StressedMarks(marks, {each.underlying: (each.price, each.volatility) for each in self.moves})
        self._calculator = marks.version.parameters.calculator(0)

    def mark_all(self, rows: Iterable[int]) -> None:
        """Works out these contracts' marks together. One at a time, each would mark its whole underlying again."""
        for slot in {self.marks.contracts.slot(row) for row in rows} - {NO_SLOT}:
            self._stressed.mark(slot)

    def of_portfolio(self, portfolio: Portfolio) -> StressedAccount:
        return self.of(Prepared(self.marks.version, portfolio, calculator=self._calculator))

    def of(
        self, account: Prepared, trades: Trial | None = None, margin: AccountMargin | None = None
    ) -> StressedAccount:
        """Stresses an account, after any trades. `margin` is then its margin after them."""
        portfolio, margin = account.portfolio, margin or account.margin
        marked = account.marked or MarkedPortfolio(portfolio, self.marks)
        assert marked.marks is self.marks
        now, then, currency = marked.equity(trades), marked.equity(trades, self._stressed), marked.currency
        loss, valuation = from_billionths(now.total - then.total), marked.describe(then)
        others = {total.currency: total.owed for total in margin.totals if total.owed and total.currency != currency}
        doubts = [margin.reason, f"it also owes in {', '.join(others)}" if others else None]
        status = "incomplete" if any(doubts) else valuation.status
        owed = sum(total.owed for total in margin.totals if total.currency == currency)
        posted = portfolio.collateral.amount if portfolio.collateral else None
        before = from_billionths(now.total) if portfolio.marked else posted
        after = None if before is None else before - loss
        is_incomplete = status == "incomplete"
        # Collateral has borne no loss before the move.
        since, moved = None if portfolio.marked else marked.mark_at, partial(marked.mark_at, stressed=self._stressed)
        ignored = [
            0 if worth is None else account.ignored_option_loss(margin, trades, Money(worth, currency), mark_at, since)
            for worth, mark_at in ((before, marked.mark_at), (after, moved))
        ]
        first, second = (
            self._standing(account, margin, None if worth is None else worth + extra, currency, is_incomplete)
            for worth, extra in zip((before, after), ignored, strict=True)
        )
        return StressedAccount(
            *portfolio.account,
            portfolio.marked is not None,
            status,
            "; ".join(filter(None, [*doubts, valuation.reason])) or None,
            currency,
            owed,
            loss,
            before,
            after,
            None if before is None else before - owed,
            None if after is None else after - owed,
            None if after is None else max(0, -after - marked.option_value(trades)),
            first,
            second,
            ignored[0],
            ignored[1],
            others,
        )

    def _standing(
        self, account: Prepared, margin: AccountMargin, equity: Amount | None, currency: str, is_incomplete: bool
    ) -> StressStanding:
        """As on the stream, incomplete figures may show that an account is short, but never ask for a loss-cut."""
        if equity is None:
            return "unknown" if is_incomplete else "no_collateral"
        coverage = alerts.coverage_of(((total.currency, total.owed) for total in margin.totals), equity, currency)
        if is_incomplete:
            return "short" if coverage.shortfall else "unknown"
        thresholds = (account.version.rules or NO_RULES).thresholds(account.portfolio.account)
        is_cut = account.portfolio.marked is not None and alerts.wants_loss_cut(coverage, thresholds)
        raised = tuple(filter(coverage.reaches, thresholds.alert_at))
        return alerts.standing_of(Alerted(raised, thresholds.loss_cut_at if is_cut else None, None), coverage)


class StressSummary:
    """Counts and totals accounts as they are added, and keeps the `limit` worst. Without `only_short` any may be."""

    def __init__(self, test: StressTest, limit: int, *, only_short: bool = True) -> None:
        self._test = test
        self._limit = limit
        self.only_short = only_short
        self._counts = StressCounts(), StressCounts()
        self._totals: dict[str, StressTotal] = {}
        self._worst: list[StressedAccount] = []

    def add(self, account: StressedAccount) -> None:
        for counts, standing in zip(self._counts, (account.standing_before, account.standing_after), strict=True):
            setattr(counts, standing, getattr(counts, standing) + 1)
        total = self._totals.setdefault(account.currency, StressTotal(account.currency))
        total.loss += account.loss
        total.shortfall_before += max(0, -(account.excess_before or 0) - account.ignored_option_loss_before)
        total.shortfall_after += max(0, -(account.excess_after or 0) - account.ignored_option_loss_after)
        total.deficit_after += account.deficit_after or 0
        for currency, owed in account.owed_in_other_currencies.items() if account.equity_before is not None else ():
            other = self._totals.setdefault(currency, StressTotal(currency))
            other.shortfall_before += owed
            other.shortfall_after += owed
        if account.standing_after in ("loss_cut", "short") or not self.only_short:
            self._worst.append(account)
            if len(self._worst) > 2 * self._limit:
                self._keep_worst()

    def add_unknown(self) -> None:
        """Counts an account whose positions are not known."""
        for counts in self._counts:
            counts.unknown += 1

    def answer(self) -> Stress:
        self._keep_worst()
        marks, totals = self._test.marks, [self._totals[currency] for currency in sorted(self._totals)]
        prices_time = None if marks.latest_time is None else datetime_of(marks.latest_time)
        return Stress(self._test.moves, prices_time, marks.is_stale, *self._counts, totals, self._worst)

    def _keep_worst(self) -> None:
        self._worst = heapq.nsmallest(self._limit, self._worst, key=_worst_first)


def _worst_first(account: StressedAccount) -> tuple[Amount, str, str, str]:
    excess = -account.loss if account.excess_after is None else account.excess_after
    return excess + account.ignored_option_loss_after, account.firm, account.account, account.customer
