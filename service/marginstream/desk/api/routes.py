"""Every route of /v1, declared once for the server and for the OpenAPI document."""

from typing import Any, Literal, NamedTuple

from marginstream.desk.api import accounts, as_of


class Route(NamedTuple):
    """A GET takes `question` from the query string, and a POST from its JSON body."""

    method: Literal["GET", "POST"]
    path: str
    summary: str
    question: Any
    answer: Any
    media_type: str = "application/json"

    @property
    def name(self) -> str:
        return self.path.removeprefix("/v1/").replace("-", "_").replace(".", "_")


ROUTES = (
    Route("GET", "/v1/status", "How current the desk is; answered while it starts too", None, as_of.DeskStatus),
    Route("GET", "/v1/accounts", "A window on the accounts, worst first", accounts.Window, accounts.AccountList),
    Route("GET", "/v1/accounts.csv", "All the selected accounts, worst first", accounts.Selection, str, "text/csv"),
    Route("GET", "/v1/account", "One account's results, positions and history", accounts.Named, accounts.AccountDetail),
    Route("GET", "/v1/totals", "Sums by silo, firm or omnibus account", accounts.TotalsQuery, accounts.Totals),
    Route("GET", "/v1/rejects", "The latest rejects", accounts.RecentQuery, accounts.Rejects),
    Route("GET", "/v1/alerts", "The latest alerts", accounts.RecentQuery, accounts.Alerts),
)
