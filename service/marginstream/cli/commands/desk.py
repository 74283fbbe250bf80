"""`marginstream desk`."""

import logging
import os
import re
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.event_loop import run_service
from marginstream.cli.options import service
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.desk.topic_reader import TopicReader
from marginstream.desk.view.freshness import STALE_AFTER_S
from marginstream.desk.web import make_app, serve
from marginstream.desk.web.access import Access, is_loopback
from marginstream.errors import InputError
from marginstream.formats.text import decode
from marginstream.worker.monitoring.logs import log_as_json

TOKEN_VARIABLE = "MARGINSTREAM_DESK_TOKEN"
TOKEN_CHARACTERS_MIN = 16

log = logging.getLogger(__name__)


def desk(
    cluster: KafkaFlags,
    port: Annotated[int, setting("port", "Serves the page, /v1, /healthz and /readyz.", min=0, max=65535)] = 8080,
    host: service.Host = "127.0.0.1",
    desk_token_file: Annotated[
        Path | None,
        setting(
            "desk-token-file",
            f"Holds the bearer token that any --host but loopback needs; or set {TOKEN_VARIABLE}.",
            exists=True,
            dir_okay=False,
        ),
    ] = None,
    stale_seconds: Annotated[
        float, setting("stale-seconds", "The lag past which answers are not current.", min=1, max=3600)
    ] = STALE_AFTER_S,
    *,
    loading: service.LoaderFlags,
    versions_kept: service.VersionsKept = service.VERSIONS_KEPT,
    log_level: service.LogLevel = "info",
) -> None:
    """Follow the topics, and serve the risk desk's page and API."""
    token = _token(desk_token_file)
    if token is None and not is_loopback(host):
        cause = f"any address but loopback needs a token, in --desk-token-file or {TOKEN_VARIABLE}"
        raise typer.BadParameter(cause, param_hint="--host")
    loader = loading.loader(versions_kept)
    reader = TopicReader(cluster, loader, stale_seconds)

    async def run() -> None:
        async with serve(make_app(lambda: reader.view, loader, Access(token)), host, port) as bound:
            log.info("serving", extra={"host": host, "port": bound, "prefix": cluster.prefix})
            await reader.run()

    log_as_json(log_level)
    run_service(run(), log)


def _token(file: Path | None) -> str | None:
    """Reads the token. An empty variable counts as none, since a compose file passes an unset variable on as empty."""
    stored = file.read_bytes() if file else os.fsencode(os.environ.get(TOKEN_VARIABLE, ""))
    if not stored and file is None:
        return None
    token = decode(stored, "replace").strip()
    if len(token) < TOKEN_CHARACTERS_MIN or not re.fullmatch("[!-~]+", token):
        cause = f"a token is at least {TOKEN_CHARACTERS_MIN} ASCII characters with no space; try `openssl rand -hex 32`"
        raise InputError(cause, str(file or TOKEN_VARIABLE))
    return token
