"""`marginstream tail`."""

from typing import Annotated, Literal

import typer

from marginstream.cli.event_loop import run_with_kafka, until_stopped
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import write_out
from marginstream.kafka.consumer import follow

Topic = Literal["results", "rejects", "alerts", "valuations", "calls", "decisions", "breaks", "prices", "controls"]


def tail(
    cluster: KafkaFlags,
    topic: Annotated[Topic, typer.Option(help="What to follow.")] = "results",
    from_beginning: Annotated[bool, typer.Option("--from-beginning", help="Start with all that is kept.")] = False,
    no_follow: Annotated[bool, typer.Option("--no-follow", help="Print all that is kept, and stop.")] = False,
) -> None:
    """Follow committed results, or another topic, one JSON message a line."""

    async def show() -> None:
        name = cluster.prefix + topic
        async for records in follow(cluster, name, from_beginning=from_beginning or no_follow, for_ever=not no_follow):
            write_out(record.value + b"\n" for record in records if record.value)

    run_with_kafka(cluster.bootstrap, until_stopped(show()))
