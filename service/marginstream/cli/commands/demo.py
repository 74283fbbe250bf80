"""`marginstream demo`."""

import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.event_loop import run_with_kafka, until_stopped
from marginstream.cli.output.console import NOT_ALL_WELL, say
from marginstream.demo.run import run_demo
from marginstream.local_kafka import Broker


def demo(
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Trade for this long, then check the last figures from scratch.")
    ] = None,
    rate: Annotated[int, typer.Option(min=1, max=50_000, help="Trades a second.")] = 200,
) -> None:
    """Watch margin and equity move, here and on the risk desk's page, as a synthetic market falls."""
    differences: list[str] = []

    async def run(bootstrap: str, folder: Path) -> None:
        try:
            differences.extend(await run_demo(bootstrap, folder, seconds, rate, say))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda *_: sys.exit(0))
    say("Starting Apache Kafka")
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="marginstream-demo-") as folder,
        Broker(Path(folder, "kafka")) as broker,
    ):
        run_with_kafka(broker.address, until_stopped(run(broker.address, Path(folder))))
    if differences:
        say("\n".join([f"{len(differences):,} figures differ from a from-scratch calculation:", *differences[:20]]))
        raise typer.Exit(NOT_ALL_WELL)
