"""Checks that a partition's state still belongs with the topics around it.

A topic that is deleted and created again keeps its name, and its offsets start again from 0. Only Kafka's topic id
tells the two apart, so each state summary records the ids. Since the evidence is in Kafka, a worker that stops here
stops again after every restart.
"""

from collections.abc import Collection
from datetime import UTC, datetime

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from msgspec.structs import replace

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.kafka.protocol.fetcher import Fetcher
from marginstream.kafka.protocol.network_client import NetworkClient
from marginstream.kafka.protocol.offloading import offload
from marginstream.kafka.topics import TopicIdsByName
from marginstream.state.records import StateSummary, TopicIds


def recorded_ids(cluster: Cluster, ids: TopicIdsByName) -> TopicIds:
    return TopicIds(ids[cluster.position_changes], ids[cluster.parameter_files], ids[cluster.results])


def adopt_topics(
    summary: StateSummary,
    cluster: Cluster,
    ids: TopicIds,
    accepted: Collection[str],
    *,
    results_are_compacted: bool = True,
) -> StateSummary:
    """Returns the summary from which to go on with the topics that have these ids.

    Raises FatalError if an input topic was created again, unless an operator has accepted its new id. No later topic
    can have that id, so an acceptance that is left in the settings permits nothing more.
    """
    # State that has no ids yet is taken to belong with the topics as they are.
    known = summary.topic_ids or ids
    new_input = known.position_changes != ids.position_changes
    new_parameters = known.parameter_files != ids.parameter_files
    new_results = known.results != ids.results
    problems = []
    if new_input and ids.position_changes not in accepted:
        problems.append(_input_made_again(summary, cluster, ids))
    if new_parameters and ids.parameter_files not in accepted:
        problems.append(
            f"the topic {cluster.parameter_files} has been made again, so the parameters in force are not known. "
            f"Publish each clearing house's current set, then start with --accept-topic-id {ids.parameter_files}"
        )
    if new_results and not results_are_compacted and ids.results not in accepted:
        # This is what another program's client leaves, where the brokers create missing topics by themselves.
        problems.append(
            f"the topic {cluster.results} has been made again without compaction. Delete it and let a worker create "
            f"it, or set its cleanup.policy=compact. To keep it as it is, start with --accept-topic-id {ids.results}"
        )
    if problems:
        raise FatalError(". Also, ".join(problems))
    if new_input:
        summary = replace(summary, next_offset=0, last_offset=None)
    if new_parameters:
        # Offset 0 makes the partition wait until the house has some event in the new topic.
        used = {house: replace(one, offset=0, skipped=()) for house, one in summary.used.items()}
        summary = replace(summary, used=used, rejected_events=())
    if new_parameters or new_results:
        # Re-margining publishes every account's results, which fills a new results topic.
        used = {house: replace(one, remargining=True) for house, one in summary.used.items()}
        summary = replace(summary, used=used)
    return replace(summary, topic_ids=ids)


def _input_made_again(summary: StateSummary, cluster: Cluster, ids: TopicIds) -> str:
    last = ""
    if summary.last_offset is not None:
        arrival = datetime.fromtimestamp(summary.clock / 1e6, UTC).isoformat(timespec="seconds")
        last = f" (the last that this partition read arrived at {arrival})"
    return (
        f"the topic {cluster.position_changes} has been made again, and changes that were still unread went with the "
        f"old one{last}. Have the producers send again all that may have been unread, then start with "
        f"--accept-topic-id {ids.position_changes} to keep the books and read the new topic from its start"
    )


async def check_state_was_never_written(cluster: Cluster, partition: int, ids: TopicIds) -> None:
    """Raises FatalError if a partition that has no state shows signs of having had some.

    A partition commits a state summary before it writes a result or a group offset, so either of them proves the loss.
    """
    results = TopicPartition(cluster.results, partition)
    changes = TopicPartition(cluster.position_changes, partition)
    async with cluster.admin() as admin, cluster.consumer(isolation_level="read_uncommitted") as consumer:
        results_end = (await consumer.end_offsets([results]))[results]
        committed = await admin.list_consumer_group_offsets(cluster.group, partitions=[changes])
    if results_end or any(one.metadata == ids.position_changes for one in committed.values()):
        raise FatalError(
            f"the topic {cluster.state} is empty, though this partition has had books, so it has been deleted. "
            + START_AGAIN
        )


async def check_last_change(client: NetworkClient, source: TopicPartition, summary: StateSummary) -> None:
    """Raises FatalError if the last change that was read is gone from its offset, unless it has expired.

    This finds what ids cannot: brokers that lost the end of the log, or a topic that is newer than a
    summary without ids.
    """
    if (offset := summary.last_offset) is None:
        return
    try:
        fetched, position = await Fetcher(client, source, 1).fetch(offset), offset
    except OffsetOutOfRangeError:
        is_lost = await client.first_offset(source) <= offset
    else:
        is_lost = False
        while position == offset < fetched.end:
            records, position = await offload(fetched.size_bytes, lambda: fetched.unpack(0))
            # The summary's clock is the latest arrival time that was read, so a later record is another one.
            is_lost = len(records) > 0 and records[0].timestamp_ms * 1000 > summary.clock
    if is_lost:
        raise FatalError(
            f"the change that was read at offset {offset} of {source.topic} is gone: the brokers have lost changes "
            f"that they had acknowledged, or the topic was made again. {START_AGAIN}"
        )
