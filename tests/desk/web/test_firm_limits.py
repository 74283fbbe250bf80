"""A user who is limited to firm F must get the very answers that a desk holding only F's accounts would give."""

import io
import json
import re

import aiohttp
import openpyxl
import pytest

from marginstream.desk.api.routes import ROUTES, XLSX
from marginstream.desk.web.access_file import AccessFile
from marginstream.messages import decode_event
from marginstream.worker.clearing_house_feed import Hold
from tests.desk.accounts import account, marked
from tests.desk.web.test_analysis import event_for
from tests.support.changes import close, order, restriction, snapshot, trade
from tests.support.desks import Bench
from tests.support.priced_market import entry, load_priced_market, write_priced_market

OTHER = "RIVAL"
TOKENS = """
[tokens.limited]
token = "limited-0123456789"
firms = ["F"]
[tokens.whole]
token = "whole-0123456789ab"
firms = "all"
"""
A = {"firm": "F", "account": "A"}
BUY = {"instrument": "OIL", "quantity": 1}
FALL = [{"price": "-20%"}]
POSITION = {"ClearingFirmID": "F", "AccountID": "A", "JSCCInstrumentCode": "OIL", "NetPosition": 3}
# Every route needs questions here, and `fill` must give both firms whatever the route shows. A POST's are its bodies.
QUESTIONS = {
    "/v1/status": [{}],
    "/v1/accounts": [{}, {"search": "a"}, {"standing": "short"}, {"loss_cut": "true"}, {"start": 1, "limit": 1}],
    "/v1/accounts.csv": [{}],
    "/v1/account": [A],
    "/v1/account-at": [{**A, "at": "2025-01-06T00:00:00Z"}],
    "/v1/breaks": [{}],
    "/v1/breaks.csv": [{}],
    "/v1/orders": [A],
    "/v1/restrictions": [{}, {"limit": 2}],
    "/v1/totals": [{"by": by} for by in ("silo", "firm", "omnibus", "house")],
    "/v1/calls": [{}],
    "/v1/calls.csv": [{}],
    "/v1/rejects": [{}, {"limit": 1}],
    "/v1/alerts": [{}, {"limit": 1}],
    "/v1/explain": [A],
    "/v1/close-outs": [A],
    "/v1/pre-trade": [{**A, "order": BUY}],
    "/v1/what-if": [{**A, "trades": [BUY]}],
    "/v1/what-if/portfolio": [{**A, "positions": [], "trades": [BUY]}, {"positions": [], "trades": [BUY]}],
    "/v1/what-if/jscc": [{"positionData": {"position": [POSITION]}}],
    "/v1/stress": [{"moves": FALL}, {**A, "moves": FALL}],
    "/v1/underlyings": [{}],
    "/v1/instruments": [{}],
    "/v1/preview": ["the event"],
    "/v1/preview/held": [{}],
    "/v1/user": [{}],
    **{f"/v1/{name}.xlsx": [{}] for name in ("accounts", "breaks", "calls")},
}
# Times of day and places in the input differ between any two runs.
INCIDENTAL = re.compile(r'\d{4}-\d\d-\d\d[T ][\d:.]+|offset"?[: ]\d+')


def fill(bench, firms):
    """Gives each firm a loss-cut, calls, an omnibus account, orders, a restriction and a reject, in its own sizes."""
    for firm, lots in firms.items():
        own = {"firm": firm}
        bench.send(marked("A", lots, lots * 130_000, **own), marked(f"{firm}-cut", lots, 1_000, **own))
        bench.send(*account("omnibus", {"OIL": lots}, 5_000, customer=f"{firm}-customer", **own))
        bench.send(snapshot(0, [entry("OIL", lots)], account=f"{firm}-doubt", cash=10**6, **own))
        bench.send(snapshot(5, {"OIL": lots}, account=f"{firm}-break", **own))
        bench.send(order("O-1", "OIL", -1, **own), order("O-2", "OIL", 500, **own))
        bench.send(trade("T-1", "OIL", "two", account=f"{firm}-rejected", memo=OTHER, **own))
        bench.restrict(restriction("blocked", account=f"{firm}-cut", **own))
    bench.restrict(restriction("blocked", house="CME"))
    bench.quote(OIL=51_000)
    bench.close(close(100, 200))
    bench.send(f"a line about {OTHER} that is no JSON".encode())


@pytest.fixture
async def desks(tmp_path):
    """Asks a desk with both firms, or one with F alone, and returns the status and all the text of the answer."""
    (tmp_path / "access.toml").write_text(TOKENS)
    options = {"file": AccessFile(tmp_path / "access.toml"), "roots": [tmp_path]}
    version = load_priced_market(tmp_path / "set", house_rules="loss_cut_at = 2")
    event = event_for(write_priced_market(tmp_path / "next"))
    both, alone = Bench(version), Bench(version)
    fill(both, {"F": 2, OTHER: 77})
    fill(alone, {"F": 2})
    for bench in (both, alone):
        bench.view.parameters.holds = {"JSCC": Hold(decode_event(json.dumps(event).encode()), "it is held")}
    async with both.serve(**options) as url, alone.serve(**options) as url_alone, aiohttp.ClientSession() as session:

        async def ask(route, question, token="limited-0123456789", only_f=False):
            given = {"params" if route.body is None else "json": event if question == "the event" else question}
            address, headers = (url_alone if only_f else url) + route.path, {"Authorization": f"Bearer {token}"}
            async with session.request(route.method, address, headers=headers, **given) as response:
                own_headers = [value for name, value in response.headers.items() if name.startswith("Marginstream")]
                body = await response.read()
                if response.content_type == XLSX:
                    body = repr(list(openpyxl.load_workbook(io.BytesIO(body)).active.values)).encode()
                text = "\n".join([body.decode(errors="replace"), *own_headers])
                return response.status, INCIDENTAL.sub("", text)

        yield ask


def route_at(path):
    return next(route for route in ROUTES if route.path == path)


async def test_no_route_shows_a_trace_of_another_firm(desks):
    assert QUESTIONS.keys() == {route.path for route in ROUTES}, "give each new route its questions"
    # The past is read from Kafka, so test_past.py tries that route.
    for route in (one for one in ROUTES if one.path != "/v1/account-at"):
        assert QUESTIONS[route.path]
        for question in QUESTIONS[route.path]:
            status, text = await desks(route, question)
            assert status == 200 and OTHER not in text, (route.path, text)
            assert (status, text) == await desks(route, question, only_f=True), route.path
            if route.path not in ("/v1/user", "/v1/rejects"):
                assert (status, text) == await desks(route, question, "whole-0123456789ab", only_f=True), route.path


async def test_the_other_firm_is_there_to_be_seen(desks):
    names = "accounts accounts.csv breaks breaks.csv restrictions calls calls.csv rejects alerts stress preview"
    for name in (*names.split(), "accounts.xlsx", "breaks.xlsx", "calls.xlsx", "preview/held"):
        route = route_at(f"/v1/{name}")
        assert OTHER in (await desks(route, QUESTIONS[route.path][0], "whole-0123456789ab"))[1], name
    assert "F-rejected" in (await desks(route_at("/v1/rejects"), {}))[1]


async def test_a_question_about_another_firm_is_refused_whether_or_not_it_exists(desks):
    asked = 0
    for route in ROUTES:
        for question in map(json.dumps, QUESTIONS[route.path]):
            for firm in (OTHER, " ＲＩＶＡＬ", "nobody") if '"F"' in question else ():
                answer = await desks(route, json.loads(question.replace('"F"', f'"{firm}"')))
                assert answer == (403, '{"error":"you may not see that firm"}'), route.path
                asked += 1
    assert asked >= 27


async def test_a_preview_does_not_quote_a_file(desks, tmp_path):
    event = event_for(write_priced_market(tmp_path / "faulty", house_rules=f"{OTHER} = 2"))
    preview = route_at("/v1/preview")
    whole, limited = await desks(preview, event, "whole-0123456789ab"), await desks(preview, event)
    assert (whole[0], OTHER in whole[1], limited[0], OTHER in limited[1]) == (422, True, 422, False)
