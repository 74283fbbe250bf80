"""`marginstream demo-feed`."""

from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.event_loop import run_with_kafka, until_stopped
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import say
from marginstream.demo.feed import feed


def demo_feed(
    cluster: KafkaFlags,
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", file_okay=False, resolve_path=True, help="For its parameter files, which workers must see."
        ),
    ],
    rate: Annotated[int, setting("rate", "Trades a second.", min=1, max=50_000)] = 20,
) -> None:
    """Send a synthetic market's messages, until stopped. It refuses topics that have other parameters."""
    run_with_kafka(cluster.bootstrap, until_stopped(feed(cluster, folder, rate, say)))
