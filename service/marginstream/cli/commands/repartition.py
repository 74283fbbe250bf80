"""`marginstream repartition`."""

import re
import time
from dataclasses import replace
from typing import Annotated

import typer

from marginstream.admin.repartition.topics import Move, copy_books, copy_input
from marginstream.cli.event_loop import run_with_kafka, until_stopped
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.service import AcceptedTopicIds
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import say

REPORT_INTERVAL_S = 10


def repartition(
    cluster: KafkaFlags,
    to_prefix: Annotated[str, setting("to-prefix", "Of the new topics, which must be unused.")],
    to_partitions: Annotated[int, setting("to-partitions", "How many the new topics have.", min=1, max=1000)],
    accept_topic_id: AcceptedTopicIds = None,
    no_follow: Annotated[bool, typer.Option("--no-follow", help="Copy what is there, and stop.")] = False,
) -> None:
    """Move the books of stopped workers to new topics, then copy what still comes to the old ones.

    Run it again to go on from where it stopped.
    """
    if to_prefix == cluster.prefix or not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", to_prefix):
        raise typer.BadParameter(
            "use letters, digits, '.', '_' and '-' only, and not the old --topic-prefix", param_hint="--to-prefix"
        )
    move = Move(cluster, replace(cluster, prefix=to_prefix), to_partitions, frozenset(accept_topic_id or ()))
    copied = 0

    async def copy() -> None:
        nonlocal copied
        report_at = time.monotonic() + REPORT_INTERVAL_S
        async for count in copy_input(move, for_ever=not no_follow):
            copied += count
            if time.monotonic() >= report_at:
                report_at = time.monotonic() + REPORT_INTERVAL_S
                say(f"{copied:,} messages copied so far")

    run_with_kafka(cluster.bootstrap, copy_books(move, say))
    # Only a run that has reached the end may exit with 0 under --no-follow, so there a signal is not caught.
    run_with_kafka(cluster.bootstrap, copy() if no_follow else until_stopped(copy()))
    say(f"{copied:,} messages copied; any more that come to {cluster.prefix}* need another run")
