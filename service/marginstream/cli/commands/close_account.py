"""`marginstream close-account`."""

from datetime import UTC, datetime
from typing import Annotated

import msgspec
import typer
from aiokafka import TopicPartition

from marginstream.admin.live_books import await_workers
from marginstream.cli.commands.publish.sending import House
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import NOT_ALL_WELL, say
from marginstream.formats.positions.model import label
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import offset_range, read_until
from marginstream.kafka.errors import FatalError
from marginstream.kafka.partitioner import partition_of
from marginstream.kafka.protocol.metadata import AclOperation
from marginstream.kafka.publisher import send_one
from marginstream.messages import DEFAULT_HOUSE, CloseAccount, Refusal, Reject, decode_change, encode


def close_account(
    cluster: KafkaFlags,
    firm: Annotated[str, typer.Option(help="The account's firm.")],
    account: Annotated[str, typer.Option(help="The account. Letter case counts.")],
    customer: Annotated[str, typer.Option(help="Close this customer of an omnibus account instead.")] = "",
    house: House = DEFAULT_HOUSE,
) -> None:
    """Close an account that has no position, order, call or money, and say whether the workers have done so."""
    names = {"house": house, "firm": firm, "account": account, "customer": customer}
    try:
        message = decode_change(encode({"type": "close_account", "time": datetime.now(UTC), **names}))
    except Refusal as refusal:
        raise typer.BadParameter(refusal.detail) from None
    except UnicodeEncodeError:
        raise typer.BadParameter("a name is not valid text") from None
    assert isinstance(message, CloseAccount)
    problem = run_with_kafka(cluster.bootstrap, _send_and_check(cluster, message))
    say(f"{label(message.account_id()[1:])} {problem or 'is closed'}")
    if problem:
        raise typer.Exit(NOT_ALL_WELL)


async def _send_and_check(cluster: Cluster, message: CloseAccount) -> str | None:
    """Returns None once a worker has taken the message without rejecting it."""
    read, changes = [AclOperation.Read], cluster.position_changes
    async with cluster.admin() as admin:
        await topics.require_acls(admin, {changes: [AclOperation.Write], cluster.state: read, cluster.rejects: read})
        counts = await topics.partition_counts(admin, cluster, [changes, cluster.rejects])
    if missing := {changes, cluster.rejects} - counts.keys():
        raise FatalError(f"the topic {min(missing)} does not exist. Is --topic-prefix that of the workers?")
    key, rejects = message.account_id().key(), TopicPartition(cluster.rejects, 0)
    target = TopicPartition(changes, partition_of(key, counts[changes]))
    async with (
        cluster.consumer(fetch_max_wait_ms=20) as consumer,
        # The committed end stops at another partition's open transaction, and could hide the reject behind it.
        cluster.consumer(isolation_level="read_uncommitted") as uncommitted,
    ):
        _, start = await offset_range(consumer, rejects)
        consumer.seek(rejects, start)
        offset = await send_one(cluster, target, key, encode(message))
        lag = (await await_workers(cluster)).lag
        async for records in read_until(consumer, rejects, (await uncommitted.end_offsets([rejects]))[rejects]):
            for reject in (msgspec.json.decode(record.value, type=Reject) for record in records):
                if (reject.topic, reject.partition, reject.offset) == (*target, offset):
                    return f"stays open: {reject.detail}"
    return lag and f"may not be closed yet. The request is sent, but {lag}. Run this again to find out"
