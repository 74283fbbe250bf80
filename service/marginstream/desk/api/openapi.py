"""The OpenAPI document. `python -m marginstream.desk.api.openapi FOLDER` writes it."""

import sys
from pathlib import Path
from typing import Any

import msgspec

from marginstream.desk.api.as_of import Problem
from marginstream.desk.api.routes import ROUTES, Route
from marginstream.messages.schemas import as_on_the_wire

_REFUSALS = {
    "400": "The request is not valid",
    "401": "The bearer token is missing or wrong",
    "403": "With no token set, the request names another host or comes from another site",
    "404": "There is no such account, or its house has no parameters",
    "413": "The body, or the work that it asks for, is past a limit",
    "415": "The body is not sent as application/json",
    "422": "The request is well formed, but what it holds or names cannot be used",
    "503": "The desk is starting or busy; try again",
}
_ONLY_WITH_A_BODY = ("413", "415")


def _operation(route: Route, schemas: dict[Any, Any], components: dict[str, Any]) -> dict[str, Any]:
    responses = {"200": {"description": "The answer", "content": {route.media_type: {"schema": schemas[route.answer]}}}}
    for status, meaning in _REFUSALS.items():
        if route.method == "POST" or status not in _ONLY_WITH_A_BODY:
            responses[status] = {"description": meaning, "content": {"application/json": {"schema": schemas[Problem]}}}
    operation: dict[str, Any] = {"operationId": route.name, "summary": route.summary}
    if route.method == "POST":
        content = {"application/json": {"schema": schemas[route.question]}}
        operation["requestBody"] = {"required": True, "content": content}
    elif route.question is not None:
        query = components[route.question.__name__]
        operation["parameters"] = [
            {"name": name, "in": "query", "required": name in query["required"], "schema": _never_null(schema)}
            for name, schema in query["properties"].items()
        ]
    return {**operation, "responses": responses}


def _never_null(schema: dict[str, Any]) -> Any:
    """A query string says null by leaving the parameter out."""
    return next((part for part in schema.get("anyOf", ()) if part.get("type") != "null"), schema)


def document() -> bytes:
    types = list({one: None for route in ROUTES for one in (route.question, route.answer, Problem) if one is not None})
    found, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    schemas = dict(zip(types, found, strict=True))
    openapi = {
        "openapi": "3.1.0",
        "info": {
            "title": "marginstream desk",
            "version": "1",
            "description": "Amounts are exact: read them as decimals. Answers may gain fields.",
        },
        "security": [{}, {"token": []}],
        "paths": {route.path: {route.method.lower(): _operation(route, schemas, components)} for route in ROUTES},
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}, "schemas": components},
    }
    return msgspec.json.format(msgspec.json.encode(as_on_the_wire(openapi))) + b"\n"


if __name__ == "__main__":
    Path(sys.argv[1], "openapi.json").write_bytes(document())
