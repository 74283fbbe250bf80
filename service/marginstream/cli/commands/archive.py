"""`marginstream archive`."""

import asyncio
import logging
from typing import Annotated

import typer

from marginstream.admin.archive import require_pyarrow
from marginstream.cli.event_loop import run_service
from marginstream.cli.options import service
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, REFUSED
from marginstream.parameters.sources.addresses import Roots
from marginstream.worker.monitoring.logs import log_as_json

log = logging.getLogger(__name__)


def archive(
    cluster: KafkaFlags,
    destination: Annotated[
        str, typer.Argument(metavar="DEST", envvar="MARGINSTREAM_ARCHIVE", help="A folder, or an s3:// address.")
    ],
    follow: Annotated[
        bool, setting("archive-follow", "Go on until stopped, or stop at the topics' ends.", "--follow/--no-follow")
    ] = True,
    archive_seconds: Annotated[
        float, setting("archive-seconds", "How often new records are written.", min=0.1, max=86_400)
    ] = 300,
    keep_files: Annotated[
        bool, setting("archive-keep-files", "Also copy each event's parameter files.", "--keep-files/--no-keep-files")
    ] = True,
    parameter_root: service.ParameterRoots = None,
    host: service.Host = "127.0.0.1",
    ops_port: service.OpsPort = 9466,
    log_level: service.LogLevel = "info",
) -> None:
    """Keep the input and all that was published as Parquet files, by day, for DuckDB, pandas and `audit`."""
    require_pyarrow()
    from marginstream.admin.archive.service import Archiver
    from marginstream.admin.archive.store import Store

    archiver = Archiver(cluster, Store(destination), Roots(parameter_root or []) if keep_files else None)
    log_as_json(log_level)
    if follow:
        run_service(archiver.run(host, ops_port, archive_seconds), log)
        return
    asyncio.run(archiver.run_once())
    raise typer.Exit(REFUSED if archiver.failures else NOT_ALL_WELL if archiver.has_gaps else 0)
