"""Keeps the topics as Parquet files, and reads them back for an audit. This module alone needs no pyarrow."""

from importlib.util import find_spec

from marginstream.admin.history import History, KafkaHistory
from marginstream.errors import InputError
from marginstream.kafka.cluster import Cluster

PARAMETER_FILES = "_parameter-files"


def require_pyarrow() -> None:
    if find_spec("pyarrow") is None:
        raise InputError("the archive needs the archive extra: pip install 'marginstream[archive]'")


def parameter_files_in(archive: str | None) -> str | None:
    """Returns where an archive keeps parameter files by their hashes."""
    return None if archive is None else f"{archive.rstrip('/')}/{PARAMETER_FILES}"


def history_of(cluster: Cluster, archive: str | None) -> History:
    """Returns the topics' records from the archive if one is given, and otherwise from Kafka."""
    if archive is None:
        return KafkaHistory(cluster)
    require_pyarrow()
    from marginstream.admin.archive.reader import ArchiveHistory
    from marginstream.admin.archive.store import Store

    return ArchiveHistory(cluster, Store(archive))
