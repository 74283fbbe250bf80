"""Generates the OpenAPI document from the routes. `python -m marginstream.desk.api.openapi FOLDER` writes it."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from marginstream.desk.api.as_of import Problem
from marginstream.desk.api.routes import AS_OF_HEADER, JSON, ROUTES, WARNINGS_HEADER, Route
from marginstream.messages.schemas import as_on_the_wire

_REFUSALS = {
    "400": "The request is not valid",
    "401": "The bearer token is missing or wrong, or the sign-in has ended",
    "403": "The user may not see that firm, or the request comes from another site or names another host",
    "404": "There is no such account, or the house has no parameters or no accounts",
    "413": "The body, or the work that it asks for, is past a limit",
    "415": "The body is not sent as application/json",
    "422": "The request is well formed, but what it holds or names cannot be used",
    "503": "The desk is starting or busy; try again",
}
_SECURITY_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer"},
    "sign_in": {"type": "apiKey", "in": "cookie", "name": "__Host-marginstream", "description": "Set by /sign-in"},
}
_ONLY_WITH_A_BODY = ("413", "415")
_HEADERS = {AS_OF_HEADER: "An AsOf, in JSON", WARNINGS_HEADER: "What is odd about the positions, as a JSON array"}


def _operation(route: Route, schema: Callable[[Any], Any], components: dict[str, Any]) -> dict[str, Any]:
    operation: dict[str, Any] = {"operationId": route.name, "summary": route.summary}
    if route.query is not None:
        query = components[route.query.__name__]
        operation["parameters"] = [
            {"name": name, "in": "query", "required": name in query["required"], "schema": _never_null(field)}
            for name, field in query["properties"].items()
        ]
    if route.body is not None:
        operation["requestBody"] = {"required": True, "content": {JSON: {"schema": schema(route.body)}}}
    answer = {"description": "The answer", "content": {route.media_type: {"schema": schema(route.answer)}}}
    if route.headers:
        answer["headers"] = {name: {"description": _HEADERS[name], "schema": schema(str)} for name in route.headers}
    refusals = {
        status: {"description": meaning, "content": {JSON: {"schema": schema(Problem)}}}
        for status, meaning in _REFUSALS.items()
        if route.body is not None or status not in _ONLY_WITH_A_BODY
    }
    return {**operation, "responses": {"200": answer, **refusals}}


def _never_null(schema: dict[str, Any]) -> Any:
    """Removes null from a parameter's schema, because a query string expresses null by leaving the parameter out."""
    return next((part for part in schema.get("anyOf", ()) if part.get("type") != "null"), schema)


def document() -> bytes:
    types = [Problem, str, *(one for route in ROUTES for one in (route.query, route.body, route.answer) if one)]
    schemas, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")

    def schema(one: Any) -> Any:
        return schemas[types.index(one)]

    openapi = {
        "openapi": "3.1.0",
        "info": {
            "title": "marginstream desk",
            "version": "1",
            "description": "Amounts are exact: read them as decimals. Answers may gain fields.",
        },
        "security": [{}, {"token": []}, {"sign_in": []}],
        "paths": {route.path: {route.method.lower(): _operation(route, schema, components)} for route in ROUTES},
        "components": {"securitySchemes": _SECURITY_SCHEMES, "schemas": components},
    }
    return msgspec.json.format(msgspec.json.encode(as_on_the_wire(openapi))) + b"\n"


if __name__ == "__main__":
    Path(sys.argv[1], "openapi.json").write_bytes(document())
