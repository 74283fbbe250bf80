"""`marginstream publish prices`."""

import asyncio
import sys
from collections.abc import AsyncIterator, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from queue import Queue
from threading import Thread
from typing import Annotated

import typer

from marginstream.cli.commands.publish.sending import FAULTS_SHOWN_MAX, House, check_house, cutoff_of, open_topic, send
from marginstream.cli.event_loop import run_with_kafka, until_stopped
from marginstream.cli.options.change_files import STANDARD_INPUT, name_of
from marginstream.cli.options.inputs import ColumnFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.errors import InputError
from marginstream.formats.change_lines import read_change_lines
from marginstream.formats.positions import ColumnChoices
from marginstream.formats.prices import read_price_file, read_price_line
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import Keyed, send_changes
from marginstream.messages import DEFAULT_HOUSE, Price, Refusal, canonical_name, decode_price, encode

# When this many lines are waiting for Kafka, the feed has to wait too.
_LINES_WAITING_MAX = 10_000


def prices(
    cluster: KafkaFlags,
    file: Annotated[
        Path,
        typer.Argument(
            exists=True, dir_okay=False, allow_dash=True, help="A table of prices, a .jsonl, or - for a piped feed."
        ),
    ],
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="For a table with no times, such as 2026-12-25T15:45:00+09:00.")
    ] = None,
    house: House = DEFAULT_HOUSE,
    *,
    columns: ColumnFlags,
) -> None:
    """Send prices, at which the workers value every marked account."""
    house = canonical_name(house)
    if file != STANDARD_INPUT and file.is_file():
        send(cluster, cluster.prices, "prices", _records(file, as_of, house, columns))
        return
    if as_of:
        raise typer.BadParameter("a feed's lines carry their own times", param_hint="--as-of")
    feed = _Feed(file, house)
    run_with_kafka(cluster.bootstrap, until_stopped(feed.send(cluster)))
    say(f"prices sent to {cluster.prices}: {feed.sent:,}")
    if feed.refused:
        say(f"lines that were not sent: {feed.refused:,}")
        raise typer.Exit(NOT_ALL_WELL)


def _records(file: Path, as_of: str | None, house: str, columns: ColumnChoices) -> list[Keyed]:
    read = read_price_file(file, datetime.now(UTC), warn, columns)
    if as_of and read.rows[0].time:
        raise typer.BadParameter("is for a file that has no times of its own", param_hint="--as-of")
    # To stamp prices with the present time would make an old file look fresh.
    time = read.rows[0].time or cutoff_of(as_of)
    # A night session runs past midnight, so a file may be dated the day before its prices.
    if read.day and time.date() - read.day > timedelta(days=1):
        raise InputError(
            f"is dated {read.day}, so --as-of {time.isoformat()} would make old prices look new", read.name
        )
    listed = read.prices(time, house)
    for row, price in zip(read.rows, listed, strict=True):
        try:
            check_house(decode_price(encode(price)).house, house)
        except Refusal as refusal:
            raise InputError(refusal.detail, read.name, field=row.place) from None
    # Compaction keeps an instrument's last record, which must therefore be its newest.
    return [_record(price) for price in sorted(listed, key=lambda price: price.time)]


def _record(price: Price) -> Keyed:
    return price.key(), encode(price)


class _Feed:
    """Sends each line of a pipe as it comes. A bad line must not stop the prices after it, so it is only reported."""

    def __init__(self, file: Path, house: str) -> None:
        self.sent = self.refused = 0
        self._file, self._house = file, house

    async def send(self, cluster: Cluster) -> None:
        count = await open_topic(cluster, cluster.prices)
        async with cluster.producer() as producer:
            async for records in _as_they_come(self._records()):
                self.sent += await send_changes(producer, cluster.prices, count, records)

    def _records(self) -> Iterator[Keyed]:
        name, is_stdin = name_of(self._file), self._file == STANDARD_INPUT
        # Python cannot exit while a thread is waiting inside sys.stdin, so this opens a reader of its own.
        with open(sys.stdin.fileno() if is_stdin else self._file, "rb", closefd=not is_stdin) as stream:
            for line, payload in read_change_lines(stream, name):
                try:
                    price = read_price_line(payload, datetime.now(UTC))
                    check_house(price.house, self._house)
                except Refusal as refusal:
                    self.refused += 1
                    # A feed may run for days, so its later faults are reported too, but ever more rarely.
                    if self.refused <= FAULTS_SHOWN_MAX or self.refused.bit_count() == 1:
                        warn(f"{name}, line {line}: not sent: {refusal.detail} ({self.refused:,} so far)")
                else:
                    yield _record(price)


async def _as_they_come(records: Iterator[Keyed]) -> AsyncIterator[list[Keyed]]:
    """Runs an iterator that blocks in a thread, and yields at once all that it has given since the last time."""
    loop, has_more = asyncio.get_running_loop(), asyncio.Event()
    # The last item is None, or the error that ended the reading.
    waiting: Queue[Keyed | Exception | None] = Queue(_LINES_WAITING_MAX)

    def put(item: Keyed | Exception | None) -> None:
        waiting.put(item)
        if not has_more.is_set() and not loop.is_closed():
            loop.call_soon_threadsafe(has_more.set)

    def read() -> None:
        try:
            for record in records:
                put(record)
        except Exception as error:
            put(error)
        else:
            put(None)

    Thread(target=read, daemon=True).start()
    while await has_more.wait():
        has_more.clear()
        items = [waiting.get() for _ in range(waiting.qsize())]
        yield [item for item in items if isinstance(item, tuple)]
        for item in items:
            if isinstance(item, Exception):
                raise item
            if item is None:
                return
