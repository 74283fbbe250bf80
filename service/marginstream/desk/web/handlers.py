"""Answers the routes of /v1. The server finds each route's method by the route's name.

The topic reader changes the view whenever the event loop is free. So each method takes all that it needs from the view
before its first `await`, and its answer describes a single moment. The view holds only the firms that the user may see.
"""

import asyncio
import heapq
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import islice
from typing import NamedTuple, TypeVar

from aiohttp import web
from msgspec import to_builtins
from msgspec.structs import asdict, replace

from marginstream import analysis
from marginstream.analysis import Portfolio, Prepared, Trading
from marginstream.desk.api import accounts as accounts_api
from marginstream.desk.api import analysis as analysis_api
from marginstream.desk.api import breaks as breaks_api
from marginstream.desk.api import calls as calls_api
from marginstream.desk.api import orders as orders_api
from marginstream.desk.api import past as past_api
from marginstream.desk.api.as_of import AsOf, DeskStatus, HeldSet
from marginstream.desk.api.routes import AS_OF_HEADER, CSV, JSON, WARNINGS_HEADER
from marginstream.desk.view import UserView, history
from marginstream.desk.view.account_row import AccountRow
from marginstream.desk.view.breaks import breaks_of
from marginstream.desk.view.calls import doubt_at_close, select_calls
from marginstream.desk.view.orders import AccountOrderLists
from marginstream.desk.view.portfolios import INLINE_POSITIONS_MAX, PartitionState
from marginstream.desk.view.valuations import as_stale_valuation
from marginstream.desk.view.version_change import change_from_results
from marginstream.desk.web.export_files import Workbooks, csv_file
from marginstream.desk.web.exports import Export, accounts_export, breaks_export, calls_export
from marginstream.desk.web.in_force import latest_marks, version_in_force
from marginstream.desk.web.jscc_what_if import margin_json
from marginstream.desk.web.order_checks import trading_of, unless_behind, why_nothing_fits
from marginstream.desk.web.past import PastAccounts
from marginstream.desk.web.positions import held_positions
from marginstream.desk.web.preview import Previews
from marginstream.desk.web.refusals import Refused
from marginstream.desk.web.stress import BookStresses, stress_of, what_if_of
from marginstream.desk.web.whole_book import in_slices
from marginstream.messages import AccountId, ParameterEvent, encode
from marginstream.methods import Terms, Version
from marginstream.parameters import Loader

T = TypeVar("T")

COMPUTATIONS_WAITING_MAX = 32
ACCOUNT_REJECTS_MAX = 20


class _LiveAccount(NamedTuple):
    """An account whose positions and parameters the desk has, so that it can compute answers about it."""

    view: UserView
    row: AccountRow
    state: PartitionState
    # This is the account's number in its partition's state.
    number: int
    version: Version
    as_of: AsOf

    def trading(self) -> Trading:
        return trading_of(self.view, self.row, self.number, self.as_of)


class Handlers:
    def __init__(self, loader: Loader, past: PastAccounts | None) -> None:
        self._past = past
        self._previews = Previews(loader)
        self._book_stresses = BookStresses()
        self._workbooks = Workbooks()
        self._threads = ThreadPoolExecutor(2, "analysis")
        self._waiting = 0

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def status(self, view: UserView) -> DeskStatus:
        held = [HeldSet(house, hold.event.version, hold.text) for house, hold in view.parameters.holds.items()]
        return DeskStatus(view.as_of(), view.not_ready_reason() is None, held)

    async def accounts(self, view: UserView, window: accounts_api.Window) -> accounts_api.AccountList:
        return view.account_list(window)

    async def accounts_export(self, view: UserView, selection: accounts_api.Selection) -> Export:
        as_of = view.as_of()
        found = [view.summary(row) async for row in in_slices(view, view.selected(selection))]
        return accounts_export(found, as_of)

    async def calls(self, view: UserView, window: calls_api.CallWindow) -> calls_api.Calls:
        as_of, called = view.calls_as_of(), view.called(window.search)

        def compute() -> calls_api.Calls:
            selected, start = select_calls(called, window), window.start
            calls, unvalued = selected.in_order(), selected.unvalued
            shown = calls[start : start + window.limit], len(unvalued), unvalued[: window.limit]
            return calls_api.Calls(as_of, len(calls), start, selected.counts, selected.totals(), *shown)

        return await self._compute(compute)

    async def calls_export(self, view: UserView, selection: calls_api.CallSelection) -> Export:
        as_of, called = view.calls_as_of(), view.called(selection.search)
        return await self._compute(lambda: calls_export(select_calls(called, selection), as_of))

    async def breaks(self, view: UserView, window: breaks_api.BreakWindow) -> breaks_api.Breaks:
        total, rows = view.window(accounts_api.Window(**asdict(window), flag="breaks", rank="requirement"))
        found = [one for row in rows for one in breaks_of(view.state_of(row), row.header)]
        return breaks_api.Breaks(view.as_of(), total, window.start, found)

    async def breaks_export(self, view: UserView, selection: breaks_api.BreakSelection) -> Export:
        as_of, rows = view.as_of(), view.selected(accounts_api.Selection(search=selection.search, flag="breaks"))
        found = [one async for row in in_slices(view, rows) for one in breaks_of(view.state_of(row), row.header)]
        return await self._compute(lambda: breaks_export(found, as_of))

    async def account(self, view: UserView, named: accounts_api.Named) -> accounts_api.AccountDetail:
        row = _find_row(view, named)
        portfolio, owed = view.portfolio(row), row.header.calls if row.header else None
        valuation = row.figures.whole_valuation(row.id) if row.is_marked else None
        return accounts_api.AccountDetail(
            view.as_of(row),
            view.summary(row),
            portfolio.terms.account_type,
            row.figures.whole_results(row.id),
            held_positions(portfolio, view.parameters.versions.get(row.id.house)),
            history.points(row.figures.history),
            [alert for alert in view.alerts() if alert.account_id() == row.id],
            as_stale_valuation(valuation) if valuation and view.is_stale(row) else valuation,
            owed.calls if owed else [],
            doubt_at_close(owed) if owed else None,
            view.restriction_on(row),
            len(view.state_of(row).working(row.header.number)) if row.header else 0,
            list(row.flags),
            breaks_of(view.state_of(row), row.header),
            list(row.header.expiring) if row.header else [],
            view.rejects(ACCOUNT_REJECTS_MAX, row),
        )

    async def account_at(self, view: UserView, query: past_api.PastQuery) -> past_api.PastAnswer:
        if self._past is None:
            raise Refused(404, "this desk has no source of the past")
        found = await self._past.find(query, view.firms)
        return past_api.PastAnswer(view.as_of(), found)

    async def totals(self, view: UserView, query: accounts_api.TotalsQuery) -> accounts_api.Totals:
        total, found = view.totals(query)
        return accounts_api.Totals(view.as_of(), total, query.start, found)

    async def rejects(self, view: UserView, query: accounts_api.RecentQuery) -> accounts_api.Rejects:
        return accounts_api.Rejects(view.as_of(), view.rejects(query.limit))

    async def alerts(self, view: UserView, query: accounts_api.RecentQuery) -> accounts_api.Alerts:
        return accounts_api.Alerts(view.as_of(), list(islice(view.alerts(), query.limit)))

    async def orders(self, view: UserView, query: orders_api.OrdersQuery) -> orders_api.Orders:
        live = _live_account(view, query)
        trading, lists = live.trading(), AccountOrderLists(live.state, live.number)
        listed = view.restrictions_unknown, *lists.working(query.limit), *lists.refused(query.limit)
        reserved = await self._analyse(live, lambda account: analysis.reserved_by(account, trading))
        return orders_api.Orders(live.as_of, reserved, trading.restriction, *listed)

    async def restrictions(self, view: UserView, query: accounts_api.RecentQuery) -> orders_api.RestrictionList:
        found = view.restrictions()
        widest = heapq.nsmallest(query.limit, found, key=lambda one: (len(one.scope), one.scope))
        return orders_api.RestrictionList(view.as_of(), len(found), widest, view.restrictions_unknown)

    async def pre_trade(self, view: UserView, question: analysis_api.PreTradeQuestion) -> analysis_api.PreTradeAnswer:
        live = _live_account(view, question)
        trading, behind, unknown = live.trading(), why_nothing_fits(view, live.as_of), view.restrictions_unknown
        is_small = len(live.state.accounts[live.number].positions) <= INLINE_POSITIONS_MAX and not trading.working
        if is_small and not view.may_lack_a_change(live.row):
            # An order is waiting, so a small account is answered on the event loop, from its cached margin.
            account = live.state.prepared(live.number, live.version)
            account.revalue(latest_marks(view, live.row.id.house))
            check = analysis.pre_trade(account, question.order, trading)
        else:
            check = await self._analyse(live, lambda account: analysis.pre_trade(account, question.order, trading))
        return analysis_api.PreTradeAnswer(live.as_of, unless_behind(check, behind), unknown)

    async def what_if(self, view: UserView, question: analysis_api.WhatIfQuestion) -> analysis_api.WhatIfAnswer:
        live = _live_account(view, question)
        trading, behind = live.trading(), why_nothing_fits(view, live.as_of)

        def compute(account: Prepared) -> analysis_api.WhatIfAnswer:
            as_orders = unless_behind(analysis.check_orders(account, question.trades, trading), behind)
            return analysis_api.WhatIfAnswer(
                live.as_of, what_if_of(account, question.trades, question.moves), as_orders
            )

        return await self._analyse(live, compute)

    async def what_if_portfolio(
        self, view: UserView, posted: analysis_api.PortfolioQuestion
    ) -> analysis_api.WhatIfAnswer:
        as_of, marks = view.as_of(from_positions=True, house=posted.house), latest_marks(view, posted.house).copy()
        name = AccountId(posted.house, posted.firm, posted.account)
        terms = Terms(posted.account_type, posted.long_option_value, posted.currency)

        def compute() -> analysis.WhatIf:
            account = Prepared(marks.version, Portfolio.of(name, posted.positions, terms), marks)
            return what_if_of(account, posted.trades, posted.moves)

        return analysis_api.WhatIfAnswer(as_of, await self._compute(compute))

    async def what_if_jscc(self, view: UserView, query: analysis_api.HouseQuery, positions: bytes) -> web.Response:
        as_of, version = view.as_of(from_positions=True, house=query.house), version_in_force(view, query.house)
        body, warnings = await self._compute(lambda: margin_json(positions, version, view.firms))
        headers = {AS_OF_HEADER: _as_header(as_of), WARNINGS_HEADER: _as_header(warnings)}
        return web.Response(body=body, content_type=JSON, headers=headers)

    async def explain(self, view: UserView, named: accounts_api.Named) -> analysis_api.ExplainAnswer:
        live = _live_account(view, named)
        earlier = view.parameters.previous_versions.get(live.row.id.house)
        then = live.state.portfolio_on_leaving(live.number, earlier) if earlier else None
        switches, last_equity, is_marked = (
            dict(live.row.figures.switches),
            live.row.figures.last_equity,
            live.row.is_marked,
        )

        def compute(account: Prepared) -> analysis.Explanation:
            answer = analysis.explain(account, Prepared(earlier, then) if earlier and then else None)
            change = answer.change or change_from_results(
                switches, account.margin, live.version.name, has_every_result=view.has_every_result
            )
            if change and (is_marked or not answer.change):
                change = analysis.with_headroom(
                    change, last_equity.under(change.since) if last_equity else None, account
                )
            return replace(answer, change=change)

        return analysis_api.ExplainAnswer(live.as_of, await self._analyse(live, compute))

    async def close_outs(self, view: UserView, query: analysis_api.CloseOutsQuery) -> analysis_api.CloseOutsAnswer:
        live = _live_account(view, query)

        def compute(account: Prepared) -> analysis_api.CloseOutsAnswer:
            answer = analysis.close_outs(account, query.count)
            orders = analysis.plan_orders(account.portfolio.account, answer, datetime.now(UTC))
            return analysis_api.CloseOutsAnswer(live.as_of, answer, to_builtins(orders))

        return await self._analyse(live, compute)

    async def stress(self, view: UserView, question: analysis_api.StressQuestion) -> analysis_api.StressAnswer:
        marks, named = latest_marks(view, question.house).copy(), question.named()
        if named is None:
            as_of = view.as_of(house=question.house)
            return analysis_api.StressAnswer(as_of, await self._book_stresses.run(view, marks, question))
        live = _live_account(view, named)
        portfolio = view.portfolio(live.row)
        answer = await self._compute(lambda: stress_of(marks, portfolio, question.moves))
        return analysis_api.StressAnswer(live.as_of, answer)

    async def underlyings(self, view: UserView, query: analysis_api.HouseQuery) -> analysis_api.Underlyings:
        as_of, version = view.as_of(from_positions=True, house=query.house), version_in_force(view, query.house)
        products = await self._compute(lambda: version.parameters.underlyings)
        return analysis_api.Underlyings(as_of, [analysis_api.Underlying(k, list(v)) for k, v in products.items()])

    async def instruments(self, view: UserView, query: analysis_api.InstrumentsQuery) -> analysis_api.Instruments:
        as_of, version = view.as_of(from_positions=True, house=query.house), version_in_force(view, query.house)
        found = await self._compute(lambda: analysis.find_instruments(version.parameters, query.search, query.limit))
        return analysis_api.Instruments(as_of, found)

    async def preview(
        self, view: UserView, query: analysis_api.PreviewQuery, event: ParameterEvent
    ) -> analysis_api.Preview:
        return await self._previews.run(view, event, query.limit)

    async def preview_held(self, view: UserView, query: analysis_api.HeldPreviewQuery) -> analysis_api.Preview:
        if (hold := view.parameters.holds.get(query.house)) is None:
            raise Refused(404, f"no parameter set of {query.house} is held")
        return await self._previews.run(view, hold.event, query.limit, is_published=True)

    async def as_file(self, export: Export, media_type: str) -> web.Response:
        if media_type == CSV:
            suffix, charset, body = "csv", "utf-8", await self._compute(lambda: csv_file(export))
        else:
            suffix, charset, body = "xlsx", None, await self._workbooks.write(export)
        saved_as = f'attachment; filename="{export.name}.{suffix}"'
        headers = {AS_OF_HEADER: _as_header(export.as_of), "Content-Disposition": saved_as}
        return web.Response(body=body, content_type=media_type, charset=charset, headers=headers)

    async def _analyse(self, live: _LiveAccount, question: Callable[[Prepared], T]) -> T:
        """Margins a copy of the account in a thread, and puts the question to it there."""
        portfolio = live.view.portfolio(live.row)
        marks = latest_marks(live.view, live.row.id.house).copy()
        return await self._compute(lambda: question(Prepared(live.version, portfolio, marks)))

    async def _compute(self, work: Callable[[], T]) -> T:
        """Runs the work in a thread, or refuses the request if too much work is queued."""
        if self._waiting >= COMPUTATIONS_WAITING_MAX:
            raise Refused(503, f"{COMPUTATIONS_WAITING_MAX} computations are waiting already", {"Retry-After": "1"})
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._threads.submit(work))
        finally:
            self._waiting -= 1


def _as_header(value: object) -> str:
    """Encodes the value as JSON with every character outside ASCII escaped, as a header needs."""
    return json.dumps(json.loads(encode(value)), separators=(",", ":"))


def _find_row(view: UserView, named: accounts_api.Named) -> AccountRow:
    as_typed = named.account_id()
    # Release 0.1.0 may have stored an account under a name that is not canonical. It is incomplete until it has been
    # closed, and for that long it can be asked for by that exact name.
    if (row := view.find(as_typed)) and row.header and row.header.reason:
        return row
    account = AccountId.checked(*as_typed)
    if account is None or (row := view.find(account)) is None:
        raise Refused(404, f"the desk knows no account {(account or as_typed).key().decode()}")
    return row


def _live_account(view: UserView, named: accounts_api.Named) -> _LiveAccount:
    row = _find_row(view, named)
    if row.header is None:
        raise Refused(503, "the desk has not yet read this account's positions", {"Retry-After": "1"})
    version, as_of = version_in_force(view, row.id.house), view.as_of(row, from_positions=True)
    return _LiveAccount(view, row, view.state_of(row), row.header.number, version, as_of)
