"""`marginstream publish positions`."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from marginstream.cli.commands.publish.business_date import check_business_date
from marginstream.cli.commands.publish.parameters import House
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options.change_files import STANDARD_INPUT, change_lines, name_of
from marginstream.cli.options.inputs import ColumnFlags, SetFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.errors import InputError
from marginstream.formats.change_lines import holds_changes
from marginstream.formats.containers import members
from marginstream.formats.positions import PositionFile, read_position_file
from marginstream.kafka.publisher import Keyed, ensure_topic, send_changes
from marginstream.messages import DEFAULT_HOUSE, Refusal, canonical_name, decode_change, encode
from marginstream.messages.limits import MESSAGE_BYTES_MAX, REVISION_MAX, STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.salvage import Salvage

FAULTS_SHOWN_MAX = 20


def positions(
    cluster: KafkaFlags,
    file: Annotated[
        Path,
        typer.Argument(exists=True, dir_okay=False, allow_dash=True, help="A .jsonl of changes, or a position file."),
    ],
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="A position file's cut-off, such as 2026-12-25T06:00:00+09:00.")
    ] = None,
    revision: Annotated[
        int, typer.Option(min=0, max=REVISION_MAX, help="Higher than before, to correct a file of the same cut-off.")
    ] = 0,
    house: House = DEFAULT_HOUSE,
    parameters: Annotated[
        list[Path] | None, typer.Option("--parameters", "-p", help="Needed for strikes in SPAN's type 3 records.")
    ] = None,
    *,
    columns: ColumnFlags,
    partitions: Annotated[int | None, setting("partitions", "Of the topic, if it has to be created.", min=1)] = None,
) -> None:
    """Send changes as they are, or a position file as one snapshot an account."""
    faults: list[int] = []
    changes: Iterable[Keyed]
    if _holds_changes(file):
        if as_of or revision:
            raise typer.BadParameter("changes carry their own times and revisions", param_hint="--as-of, --revision")
        # The file is read to the end first, so that a file is sent whole or not at all.
        changes = _keyed(list(_checked_lines(file)), name_of(file), faults)
    else:
        house = canonical_name(house)
        cutoff = _cutoff(as_of)
        version = SetFlags().load(parameters).version if parameters else None
        read = read_position_file(file, version.parameters if version else None, warn, columns)
        check_business_date(read, cutoff, house, warn)
        changes = list(_snapshots(read, cutoff, house, revision))

    async def send() -> int:
        count = await ensure_topic(cluster, cluster.position_changes, partitions)
        async with cluster.producer() as producer:
            return await send_changes(producer, cluster.position_changes, count, changes)

    say(f"changes sent to {cluster.position_changes}: {run_with_kafka(cluster.bootstrap, send()):,}")
    if faults:
        say(f"of those, the workers will reject {len(faults):,}")
        raise typer.Exit(NOT_ALL_WELL)


def _holds_changes(file: Path) -> bool:
    if file == STANDARD_INPUT or not file.is_file():
        return True
    with file.open("rb") as stream:
        return holds_changes(file.name, b"".join(member.head() for member in members(stream, str(file))[:1]))


def _checked_lines(file: Path) -> Iterator[tuple[int, bytes]]:
    for line, payload in change_lines(file):
        if len(payload) > MESSAGE_BYTES_MAX:
            raise InputError(f"is longer than a message's limit of {MESSAGE_BYTES_MAX:,} bytes", name_of(file), line)
        yield line, payload


def _keyed(lines: Iterable[tuple[int, bytes]], name: str, faults: list[int]) -> Iterator[Keyed]:
    """A bad line is sent too: the worker then marks its account as unresolved, where leaving it out would hide it."""
    for line, payload in lines:
        try:
            yield decode_change(payload).account_id().key(), payload
        except Refusal as refusal:
            faults.append(line)
            if len(faults) <= FAULTS_SHOWN_MAX:
                warn(f"{name}, line {line}: {refusal}")
            account = Salvage.of(payload, None).account
            yield account.key() if account else None, payload


def _cutoff(as_of: str | None) -> datetime:
    try:
        cutoff = datetime.fromisoformat(as_of or "")
    except ValueError:
        cutoff = None
    if cutoff is None or cutoff.tzinfo is None:
        cause = "a position file needs its cut-off, with the offset from UTC, such as 2026-12-25T06:00:00+09:00"
        raise typer.BadParameter(cause, param_hint="--as-of")
    if cutoff > datetime.now(UTC) + timedelta(microseconds=STAMP_AHEAD_MICROSECONDS_MAX):
        raise typer.BadParameter("is more than five minutes in the future; check its offset", param_hint="--as-of")
    return cutoff


def _snapshots(file: PositionFile, cutoff: datetime, house: str, revision: int) -> Iterator[Keyed]:
    for snapshot in file.snapshots(cutoff, house):
        key, payload = snapshot.account_id().key(), encode(msgspec.structs.replace(snapshot, revision=revision))
        try:
            decode_change(payload)
        except Refusal as refusal:
            raise InputError(f"the snapshot of {key.decode()} would be refused: {refusal.detail}", file.name) from None
        yield key, payload
