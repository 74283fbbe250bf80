"""`marginstream worker`."""

import gc
import logging
import sys
from datetime import timedelta
from typing import Annotated

from marginstream.cli.event_loop import run_service
from marginstream.cli.options import service
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.kafka.topics import DEFAULT_PARTITIONS
from marginstream.worker.monitoring.logs import log_as_json
from marginstream.worker.service import Worker
from marginstream.worker.settings import Settings

log = logging.getLogger(__name__)


def worker(
    cluster: KafkaFlags,
    partitions: Annotated[
        int | None, setting("partitions", "Of the topics that it creates.", min=1, show_default=str(DEFAULT_PARTITIONS))
    ] = None,
    create_topics: Annotated[
        bool, setting("create-topics", "Create those that are missing.", "--create-topics/--no-create-topics")
    ] = True,
    accept_topic_id: service.AcceptedTopicIds = None,
    host: service.Host = Settings.host,
    ops_port: service.OpsPort = Settings.ops_port,
    *,
    loading: service.LoaderFlags,
    versions_kept: service.VersionsKept = service.VERSIONS_KEPT,
    remember_hours: Annotated[
        float, setting("remember-hours", "How long a trade's id is remembered after it arrives.", min=0.0001, max=10**5)
    ] = Settings.remember / timedelta(hours=1),
    kept_mb: Annotated[
        int, setting("kept-mb", "For each partition and house: memory for large accounts' scenario sums.", min=0)
    ] = Settings.cache_bytes_max >> 20,
    valuations_per_second: Annotated[
        int, setting("valuations-per-second", "For each partition: the most that price moves alone may cause.", min=1)
    ] = Settings.valuations_per_second,
    instance_id: Annotated[
        str | None, setting("instance-id", "A lasting name, with which a restart causes no rebalance.")
    ] = None,
    session_timeout_seconds: Annotated[
        float, setting("session-timeout-seconds", "How long until a silent worker's partitions move.", min=1)
    ] = Settings.session_timeout_s,
    log_level: service.LogLevel = "info",
) -> None:
    """Read changes, parameters and prices from Kafka, and publish margins, valuations and calls."""
    settings = Settings(
        host=host,
        ops_port=ops_port,
        create_topics=create_topics,
        partitions=partitions,
        accepted_topic_ids=frozenset(accept_topic_id or ()),
        instance_id=instance_id,
        session_timeout_s=session_timeout_seconds,
        remember=timedelta(hours=remember_hours),
        cache_bytes_max=kept_mb << 20,
        valuations_per_second=valuations_per_second,
    )
    process = Worker(cluster, settings, loading.loader(versions_kept))
    log_as_json(log_level)
    # A full garbage collection holds up every partition, so the worker runs one only hourly and when a task ends.
    gc.set_threshold(2_000, 2, 2**31 - 1)
    # This limits how long a thread that restores or loads can hold up each step of a partition's transaction.
    sys.setswitchinterval(0.0005)
    run_service(process.run(), log)
