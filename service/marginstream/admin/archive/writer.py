"""Adds a partition's records to its chain of files."""

from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import pairwise

import pyarrow as pa
from msgspec.structs import replace

from marginstream.admin.archive.accounts import write_accounts
from marginstream.admin.archive.columns import INPUT, table_of
from marginstream.admin.archive.files import (
    DAY_MS,
    RECORD_COLUMNS,
    Chain,
    Footer,
    day_of,
    encoded,
    opened,
    start_of,
)
from marginstream.admin.history import Record, milliseconds

# These bound the memory, since a file is put together there.
FILE_BYTES_MAX = 16 * 2**20
FILE_ROWS_MAX = 100_000
_DECODED_TOGETHER = 2000
_WHOLE_COLUMNS = ["account_key", *RECORD_COLUMNS]


class Overtaken(Exception):
    """Another archiver has written the file that comes next, so this writer's position is out of date."""


class Writer:
    """It goes on from the chain's last file. Every method blocks. After any error, drop it and make another."""

    def __init__(self, chain: Chain, kind: str) -> None:
        self._chain, self._kind = chain, kind
        # The offset at which the next file starts, and the day of the last file.
        self.position = 0
        self._last_day: str | None = None
        if files := chain.first_with_files(chain.days()[::-1]):
            with opened(chain.store, files[-1].path) as (footer, _):
                self.position, self._last_day = footer.end, files[-1].day
        # What has been written, until the caller takes it: each file's footer and its count of records.
        self.written: list[tuple[Footer, int]] = []
        self._first = self.position
        self._records: list[Record] = []
        self._bytes = 0
        self._day = self._last_day

    def skip_to(self, offset: int) -> None:
        """Notes that Kafka no longer has the records before this offset."""
        self._first = max(self._first, offset)

    def add(self, records: Iterable[Record]) -> None:
        """A record that is stamped before the last one's day, or in the future, does not take the chain there."""
        now_ms = milliseconds(datetime.now(UTC))
        day_ends_ms = start_of(self._day) + DAY_MS if self._day else None
        for record in records:
            time_ms = min(record.arrival_ms, now_ms)
            is_next_day = day_ends_ms is None or time_ms >= day_ends_ms
            if self._records and (is_next_day or self._bytes >= FILE_BYTES_MAX or len(self._records) >= FILE_ROWS_MAX):
                self.flush(record.offset, self._records[-1].arrival_ms)
            if is_next_day:
                self._day = day_of(time_ms)
                day_ends_ms = start_of(self._day) + DAY_MS
            self._records.append(record)
            self._bytes += len(record.key or b"") + len(record.value or b"")

    def flush(self, end: int, complete_until_ms: int) -> None:
        """Writes the records so far, which are all before `end`. Offsets without records give an empty file."""
        if end <= self.position:
            return
        chain, records, last_day = self._chain, self._records, self._last_day
        day = self._day = self._day or day_of(complete_until_ms)
        begins_ms = records[0].arrival_ms if records else complete_until_ms
        footer = Footer(
            start=self.position, first=self._first, end=end, begins_ms=begins_ms, complete_until_ms=complete_until_ms
        )
        tables = [
            table_of(self._kind, chain.topic_id, chain.partition, records[at : at + _DECODED_TOGETHER])
            for at in range(0, len(records) or 1, _DECODED_TOGETHER)
        ]
        content = encoded(pa.concat_tables(tables), footer)
        if self._kind == INPUT and last_day and day != last_day:
            write_accounts(chain, last_day, day)
        # If records were deleted meanwhile, another archiver may have found its first one to be of another day.
        other_days = [other for other in chain.days() if other >= (last_day or "") and other != day]
        is_taken = any(chain.store.exists(chain.path(other, self.position)) for other in other_days)
        if is_taken or not chain.store.write(chain.path(day, self.position), content):
            raise Overtaken
        self.written.append((footer, len(records)))
        self.position = self._first = end
        self._records, self._bytes, self._last_day = [], 0, day
        if self._kind == "controls":
            self._add_to_whole(footer, tables)

    def _add_to_whole(self, footer: Footer, tables: list[pa.Table]) -> None:
        """If a kill has left the file of the whole topic behind, it is made again from all the others."""
        chain, parts = self._chain, []
        if chain.store.exists(chain.whole_path()):
            parts = [self._read(chain.whole_path())]
        if parts and parts[0][0].end == footer.first:
            parts.append((footer, pa.concat_tables(tables).select(_WHOLE_COLUMNS)))
        else:
            parts = [self._read(file.path) for day in chain.days() for file in chain.files(day)]
        if all(earlier.end == later.first for (earlier, _), (later, _) in pairwise(parts)):
            whole = encoded(pa.concat_tables(table for _, table in parts), replace(parts[0][0], end=parts[-1][0].end))
            chain.store.write(chain.whole_path(), whole, overwrite=True)

    def _read(self, path: str) -> tuple[Footer, pa.Table]:
        with opened(self._chain.store, path) as (footer, file):
            return footer, file.read(_WHOLE_COLUMNS)
