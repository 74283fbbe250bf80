"""What the `publish` commands share: their flags for times, and the sending of messages that have been checked."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated

import typer

from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import say, warn
from marginstream.errors import InputError
from marginstream.formats.tables.cells import past_time
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import Keyed, ensure_topic, send_changes
from marginstream.messages import DEFAULT_HOUSE, Change, Refusal, decode_change, encode
from marginstream.messages.limits import REVISION_MAX

FAULTS_SHOWN_MAX = 20

House = Annotated[str, setting("house", "The clearing house, as the accounts name it.")]
Partitions = Annotated[int | None, setting("partitions", "Of the topic, if it has to be created.", min=1)]
Revision = Annotated[
    int, typer.Option(min=0, max=REVISION_MAX, help="Higher than before, to correct what was sent for the same time.")
]


def cutoff_of(text: str | None, flag: str = "--as-of") -> datetime:
    try:
        cutoff = past_time(text or "", datetime.now(UTC))
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=flag) from None
    if cutoff is None:
        cause = "the time is needed, with its offset from UTC, such as 2026-12-25T06:00:00+09:00"
        raise typer.BadParameter(cause, param_hint=flag)
    return cutoff


def check_house(named: str, house: str) -> None:
    """A message goes to the house that it names, or else to JSCC. That must not be taken for the work of `--house`."""
    if house not in (DEFAULT_HOUSE, named):
        raise Refusal("invalid", f"the message is for {named}, not {house}; --house does not change a line's `house`")


def keyed(change: Change, file_name: str) -> Keyed:
    """Encodes a change, and checks it as a worker will."""
    try:
        return decode_change(payload := encode(change)).account_id().key(), payload
    except Refusal as refusal:
        what = f"the {change.__struct_config__.tag} of {change.house}|{change.firm}|{change.account}|{change.customer}"
        raise InputError(f"{what} would be refused: {refusal.detail}", file_name) from None


async def open_topic(cluster: Cluster, topic: str, partitions: int | None = None) -> int:
    """Returns the partition count of a topic that may be written to."""
    if topic == cluster.position_changes:
        return await ensure_topic(cluster, topic, partitions)
    async with cluster.admin() as admin:
        existed = await topics.partition_counts(admin, cluster, [topic])
    count = await ensure_topic(cluster, topic)
    topics.check_counts(cluster, {topic: count}, 1)
    if not existed:
        warn(f"the topic {topic} did not exist, and has been created. Is --topic-prefix that of the workers?")
    return count


def send(cluster: Cluster, topic: str, what: str, records: Iterable[Keyed], partitions: int | None = None) -> None:
    async def work() -> int:
        count = await open_topic(cluster, topic, partitions)
        async with cluster.producer() as producer:
            return await send_changes(producer, topic, count, records)

    say(f"{what} sent to {topic}: {run_with_kafka(cluster.bootstrap, work()):,}")
