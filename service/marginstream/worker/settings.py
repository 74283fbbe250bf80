"""The settings that an operator chooses for a worker. None of them changes a margin."""

from dataclasses import dataclass
from datetime import timedelta

from marginstream.book.book import CACHE_BYTES_MAX, REMEMBER, VALUATIONS_PER_SECOND


@dataclass(frozen=True)
class Settings:
    host: str = "127.0.0.1"
    ops_port: int = 9464
    create_topics: bool = True
    partitions: int | None = None
    accepted_topic_ids: frozenset[str] = frozenset()
    instance_id: str | None = None
    session_timeout_s: float = 10
    remember: timedelta = REMEMBER
    cache_bytes_max: int = CACHE_BYTES_MAX
    valuations_per_second: int = VALUATIONS_PER_SECOND
