"""Reads a request's query and body into the structs of the API, or raises Refused with the cause."""

from codecs import BOM_UTF8
from typing import Any

import msgspec
from aiohttp import web

from marginstream.desk.api.routes import JSON
from marginstream.desk.web.misleading_fields import check_body
from marginstream.desk.web.refusals import Refused

BODY_BYTES_MAX = 4_000_000


def read_query(request: web.Request, kind: Any) -> Any:
    query = dict(request.query)
    if len(query) != len(request.query):
        raise Refused(400, "a query parameter is given more than once")
    try:
        return msgspec.convert(query, kind, strict=False)
    except ValueError as error:
        raise Refused(400, f"in the query: {error}") from None


async def read_body(request: web.Request) -> bytes:
    # Requiring this type stops posts from other sites. A form cannot send it, and a script must first make a CORS
    # preflight request, which the desk never grants.
    if request.content_type != JSON:
        raise Refused(415, f"send the body with Content-Type: {JSON}")
    try:
        if (request.content_length or 0) <= BODY_BYTES_MAX:
            return (await request.read()).removeprefix(BOM_UTF8)
    except web.HTTPRequestEntityTooLarge:
        pass
    except web.RequestPayloadError:
        raise Refused(400, "the body is not as its headers describe it") from None
    raise Refused(413, f"the body is larger than the limit of {BODY_BYTES_MAX:,} bytes")


def decode_body(decoder: msgspec.json.Decoder[Any], body: bytes) -> Any:
    try:
        question = decoder.decode(body)
        check_body(question, body)
        return question
    except RecursionError:
        raise Refused(400, "the body is nested too deeply") from None
    except (ValueError, ArithmeticError) as error:
        raise Refused(400, f"in the body: {error}") from None
