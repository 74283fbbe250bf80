"""A client of the desk that checks every answer against the OpenAPI document."""

import json
from decimal import Decimal

import aiohttp
import jsonschema
import pytest

from marginstream.desk.api.openapi import document

OPENAPI = json.loads(document())


class Client:
    def __init__(self, session):
        self.session = session

    async def ask(self, path, body=None, status=200, **query):
        method = "get" if body is None else "post"
        async with self.session.request(method, f"/v1/{path}", params=query, json=body) as response:
            text = await response.text()
        assert response.status == status, text
        schema = OPENAPI["paths"][f"/v1/{path}"][method]["responses"][str(status)]["content"][response.content_type]
        validator = jsonschema.Draft202012Validator({**schema["schema"], "components": OPENAPI["components"]})
        validator.validate(json.loads(text))
        return json.loads(text, parse_float=Decimal)

    async def about(self, path, account="A", **query):
        return await self.ask(path, firm="F", account=account, **query)

    async def listed(self, *fields, **query):
        return [tuple(one[field] for field in fields) for one in (await self.ask("accounts", **query))["accounts"]]

    async def pre_trade(self, instrument, quantity, account="A", **fields):
        order = {"instrument": instrument, "quantity": quantity, **fields}
        return (await self.ask("pre-trade", {"firm": "F", "account": account, "order": order}))["pre_trade"]


@pytest.fixture
async def client(bench, tmp_path):
    async with bench.serve(roots=[tmp_path]) as url, aiohttp.ClientSession(url) as session:
        yield Client(session)
