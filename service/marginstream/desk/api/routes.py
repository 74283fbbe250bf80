"""Every route of /v1, declared once for the server and for the OpenAPI document."""

import re
from typing import Any, NamedTuple

from marginstream.desk.api import accounts, analysis, as_of, breaks, calls, orders, past
from marginstream.messages import ParameterEvent

JSON = "application/json"
CSV = "text/csv"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
AS_OF_HEADER = "Marginstream-As-Of"
WARNINGS_HEADER = "Marginstream-Warnings"


class Route(NamedTuple):
    """A route with a `body` is a POST, and any other is a GET.

    `answer`, `query` and `body` are types. `headers` names the response headers that carry what an export or JSCC's
    layout has no place for.
    """

    path: str
    summary: str
    answer: Any
    query: Any = None
    body: Any = None
    media_type: str = JSON
    headers: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        return "GET" if self.body is None else "POST"

    @property
    def name(self) -> str:
        """The OpenAPI operation id."""
        return self.path.removeprefix("/v1/").translate(str.maketrans("-./", "___"))

    @property
    def handler(self) -> str:
        """The name of the handler's method. The two forms of an export share one."""
        return re.sub("_(csv|xlsx)$", "_export", self.name)


def _exports(path: str, summary: str, query: Any) -> list[Route]:
    forms = {"csv": CSV, "xlsx": XLSX}.items()
    return [Route(f"{path}.{suffix}", summary, str, query, None, kind, (AS_OF_HEADER,)) for suffix, kind in forms]


ROUTES = (
    Route("/v1/status", "How current the desk is; answered while it starts too", as_of.DeskStatus),
    Route("/v1/user", "Who is asking, and which firms they may see", as_of.CurrentUser),
    Route("/v1/accounts", "A window on the accounts, worst first", accounts.AccountList, accounts.Window),
    *_exports("/v1/accounts", "All the selected accounts, worst first", accounts.Selection),
    Route("/v1/account", "One account's results, positions and history", accounts.AccountDetail, accounts.Named),
    Route("/v1/account-at", "What an account owed at a past time, and why", past.PastAnswer, past.PastQuery),
    Route(
        "/v1/orders",
        "One account's working orders, their reservation and its refusals",
        orders.Orders,
        orders.OrdersQuery,
    ),
    Route("/v1/restrictions", "The restrictions in force", orders.RestrictionList, accounts.RecentQuery),
    Route("/v1/totals", "Sums by silo, firm, omnibus account or house", accounts.Totals, accounts.TotalsQuery),
    Route("/v1/calls", "Margin calls, the most urgent first", calls.Calls, calls.CallWindow),
    *_exports(
        "/v1/calls",
        "All the selected calls, and the accounts that could not be valued at the close",
        calls.CallSelection,
    ),
    Route("/v1/breaks", "Where the latest snapshots differ from the book", breaks.Breaks, breaks.BreakWindow),
    *_exports("/v1/breaks", "All the selected breaks, by account and contract", breaks.BreakSelection),
    Route("/v1/rejects", "The latest rejects", accounts.Rejects, accounts.RecentQuery),
    Route("/v1/alerts", "The latest alerts", accounts.Alerts, accounts.RecentQuery),
    Route("/v1/explain", "Why an account owes what it does", analysis.ExplainAnswer, accounts.Named),
    Route("/v1/close-outs", "The trades that free the most margin", analysis.CloseOutsAnswer, analysis.CloseOutsQuery),
    Route(
        "/v1/pre-trade",
        "Whether a worker would accept an order",
        analysis.PreTradeAnswer,
        body=analysis.PreTradeQuestion,
    ),
    Route(
        "/v1/what-if",
        "An account's margin before and after trades",
        analysis.WhatIfAnswer,
        body=analysis.WhatIfQuestion,
    ),
    Route(
        "/v1/what-if/portfolio",
        "A posted portfolio's margin before and after trades",
        analysis.WhatIfAnswer,
        body=analysis.PortfolioQuestion,
    ),
    Route(
        "/v1/what-if/jscc",
        "JSCC's position JSON in, its result JSON out; 422 unless every account is complete",
        analysis.JsccResults,
        analysis.HouseQuery,
        analysis.JsccPositions,
        headers=(AS_OF_HEADER, WARNINGS_HEADER),
    ),
    Route(
        "/v1/stress",
        "What moves in prices and volatility would do to one account, or who would be short after them",
        analysis.StressAnswer,
        body=analysis.StressQuestion,
    ),
    Route("/v1/underlyings", "The underlyings that a move may name", analysis.Underlyings, analysis.HouseQuery),
    Route("/v1/instruments", "The instruments that fit a search", analysis.Instruments, analysis.InstrumentsQuery),
    Route(
        "/v1/preview",
        "Who would be short under the set that a parameter event names",
        analysis.Preview,
        analysis.PreviewQuery,
        ParameterEvent,
    ),
    Route("/v1/preview/held", "Who would be short under the held set", analysis.Preview, analysis.HeldPreviewQuery),
)
