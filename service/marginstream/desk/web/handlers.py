"""One method for each route, by its name. Each reads the view before it first waits, so it sees one moment."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple, TypeVar

from aiohttp import web
from msgspec.structs import replace

from marginstream import analysis
from marginstream.analysis import Portfolio, Prepared
from marginstream.desk.api import accounts as reading
from marginstream.desk.api import analysis as asking
from marginstream.desk.api.as_of import AsOf, DeskStatus
from marginstream.desk.api.routes import AS_OF_HEADER, WARNINGS_HEADER
from marginstream.desk.view import View, history
from marginstream.desk.view.account_table import Row
from marginstream.desk.view.books import INLINE_POSITIONS_MAX, Books
from marginstream.desk.view.version_change import change_from_results
from marginstream.desk.web.csv_export import accounts_csv
from marginstream.desk.web.jscc_what_if import margin_json
from marginstream.desk.web.positions import held_positions
from marginstream.desk.web.preview import Previews
from marginstream.desk.web.wire import JSON, Refused, as_header
from marginstream.messages import AccountId, ParameterEvent, decode_result
from marginstream.messages.names import canonical_name
from marginstream.methods import Terms, Version
from marginstream.parameters import Loader

T = TypeVar("T")

COMPUTATIONS_WAITING_MAX = 32
# Newer parameters have not come into force, but those in force are still in date.
_NEWER_PARAMETERS = {"parameters_waiting", "parameters_held", "parameters_overdue"}


class _Live(NamedTuple):
    view: View
    row: Row
    books: Books
    number: int
    version: Version
    as_of: AsOf


class Handlers:
    def __init__(self, loader: Loader) -> None:
        self._previews = Previews(loader)
        self._threads = ThreadPoolExecutor(2, "advice")
        self._waiting = 0

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def status(self, view: View) -> DeskStatus:
        return DeskStatus(view.as_of(), view.unready() is None)

    async def accounts(self, view: View, window: reading.Window) -> reading.AccountList:
        total, found = view.accounts.window(window, window.start, window.limit)
        return reading.AccountList(view.as_of(), total, window.start, view.accounts.counts(), found)

    async def accounts_csv(self, view: View, selection: reading.Selection) -> web.Response:
        as_of, (_, found) = view.as_of(), view.accounts.window(selection, 0, len(view.accounts.rows))
        body = await self._compute(lambda: accounts_csv(found, as_of))
        headers = {AS_OF_HEADER: as_header(as_of), "Content-Disposition": 'attachment; filename="accounts.csv"'}
        return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)

    async def account(self, view: View, named: reading.Named) -> reading.AccountDetail:
        row = _row(view, named)
        portfolio = view.portfolio(row)
        return reading.AccountDetail(
            view.as_of(row),
            view.accounts.summary(row),
            portfolio.terms.account_type,
            [decode_result(row.messages[silo]) for silo in sorted(row.messages)],
            held_positions(portfolio, view.versions.get(row.name.house)),
            history.points(row.history),
            [alert for alert in view.recent.alerts if alert.account_id() == row.name],
        )

    async def totals(self, view: View, query: reading.TotalsQuery) -> reading.Totals:
        total, found = view.accounts.totals(query.by, query.start, query.limit)
        return reading.Totals(view.as_of(), total, query.start, found)

    async def rejects(self, view: View, query: reading.RecentQuery) -> reading.Rejects:
        return reading.Rejects(view.as_of(), list(islice(view.recent.rejects, query.limit)))

    async def alerts(self, view: View, query: reading.RecentQuery) -> reading.Alerts:
        return reading.Alerts(view.as_of(), list(islice(view.recent.alerts, query.limit)))

    async def pre_trade(self, view: View, question: asking.PreTradeQuestion) -> asking.PreTradeAnswer:
        live = _live(view, question)
        is_small = len(live.books.accounts[live.number].positions) <= INLINE_POSITIONS_MAX
        notices = {notice.kind: notice.text for notice in live.as_of.notices}
        if why := notices.get("parameters_overdue"):
            check = await self._advise(live, lambda a: analysis.pre_trade_without_growth(a, question.order, why))
        elif is_small and live.row.number not in view.accounts.may_lack_a_change:
            check = analysis.pre_trade(live.books.prepared(live.number, live.version), question.order)
        else:
            check = await self._advise(live, lambda account: analysis.pre_trade(account, question.order))
        if not notices.keys() <= _NEWER_PARAMETERS:
            reason = "the desk is not current: " + "; ".join(notice.text for notice in live.as_of.notices)
            # Under old parameters the positions are still right, and an account must be able to close them.
            positions_known = notices.keys() <= {*_NEWER_PARAMETERS, "parameters_late"}
            reduces_risk = check.reduces_risk and positions_known
            check = replace(check, fits=False, reason=reason, reduces_risk=reduces_risk, largest=0)
        return asking.PreTradeAnswer(live.as_of, check)

    async def what_if(self, view: View, question: asking.WhatIfQuestion) -> asking.WhatIfAnswer:
        live = _live(view, question)
        return asking.WhatIfAnswer(live.as_of, await self._advise(live, lambda a: analysis.what_if(a, question.trades)))

    async def what_if_portfolio(self, view: View, posted: asking.PortfolioQuestion) -> asking.WhatIfAnswer:
        as_of, version = view.as_of(from_positions=True, house=posted.house), _version(view, posted.house)
        name = AccountId(posted.house, posted.firm, posted.account)
        terms = Terms(posted.account_type, posted.long_option_value, posted.currency)

        def compute() -> analysis.WhatIf:
            return analysis.what_if(Prepared(version, Portfolio.of(name, posted.positions, terms)), posted.trades)

        return asking.WhatIfAnswer(as_of, await self._compute(compute))

    async def what_if_jscc(self, view: View, query: asking.HouseQuery, positions: bytes) -> web.Response:
        as_of, version = view.as_of(from_positions=True, house=query.house), _version(view, query.house)
        body, warnings = await self._compute(lambda: margin_json(positions, version))
        headers = {AS_OF_HEADER: as_header(as_of), WARNINGS_HEADER: as_header(warnings)}
        return web.Response(body=body, content_type=JSON, headers=headers)

    async def explain(self, view: View, named: reading.Named) -> asking.ExplainAnswer:
        live = _live(view, named)
        earlier = view.earlier_versions.get(live.row.name.house)
        then = live.books.portfolio_on_leaving(live.number, earlier) if earlier else None
        steps = dict(live.row.steps)

        def compute(account: Prepared) -> analysis.Explanation:
            if earlier and then:
                return analysis.explain(account, Prepared(earlier, then))
            change = change_from_results(steps, account.margin, live.version.offset)
            return replace(analysis.explain(account), change=change)

        return asking.ExplainAnswer(live.as_of, await self._advise(live, compute))

    async def close_outs(self, view: View, query: asking.CloseOutsQuery) -> asking.CloseOutsAnswer:
        live = _live(view, query)
        return asking.CloseOutsAnswer(
            live.as_of, await self._advise(live, lambda a: analysis.close_outs(a, query.count))
        )

    async def preview(self, view: View, query: asking.PreviewQuery, event: ParameterEvent) -> asking.Preview:
        return await self._previews.run(view, event, query.limit)

    async def _advise(self, live: _Live, question: Callable[[Prepared], T]) -> T:
        portfolio = live.view.portfolio(live.row)
        return await self._compute(lambda: question(Prepared(live.version, portfolio)))

    async def _compute(self, work: Callable[[], T]) -> T:
        if self._waiting >= COMPUTATIONS_WAITING_MAX:
            raise Refused(503, f"{COMPUTATIONS_WAITING_MAX} computations are waiting already", {"Retry-After": "1"})
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._threads.submit(work))
        finally:
            self._waiting -= 1


def _row(view: View, named: reading.Named) -> Row:
    # An account that release 0.1.0 stored under a name that is not canonical is unresolved until it has been closed.
    if (row := view.accounts.find(named.account_id())) and row.head and row.head.reason:
        return row
    name = AccountId(*map(canonical_name, named.account_id()))
    if (row := view.accounts.find(name)) is None:
        raise Refused(404, f"the desk knows no account {name.key().decode()}")
    return row


def _version(view: View, house: str) -> Version:
    if house not in view.versions:
        raise Refused(404, f"the desk has no parameters for {house}")
    return view.versions[house]


def _live(view: View, named: reading.Named) -> _Live:
    row = _row(view, named)
    if row.head is None:
        raise Refused(503, "the desk has not yet read this account's positions", {"Retry-After": "1"})
    version, as_of = _version(view, row.name.house), view.as_of(row, from_positions=True)
    return _Live(view, row, view.books[row.partition], row.head.number, version, as_of)
