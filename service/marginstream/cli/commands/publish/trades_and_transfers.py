"""`marginstream publish trades` and `marginstream publish transfers`."""

from collections.abc import Hashable
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.commands.publish.sending import House, Partitions, check_house, keyed, send
from marginstream.cli.options.change_files import change_lines, holds_lines, name_of
from marginstream.cli.options.inputs import ColumnFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import warn
from marginstream.errors import InputError
from marginstream.formats.change_lines import holds_messages
from marginstream.formats.positions import ColumnChoices
from marginstream.formats.trades import read_trade_file
from marginstream.formats.transfers import read_transfer_file
from marginstream.kafka.publisher import Keyed
from marginstream.messages import DEFAULT_HOUSE, Refusal, Trade, Transfer, canonical_name, decode_change
from marginstream.messages.limits import STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.times import MICROSECOND

UtcOffset = Annotated[
    str | None, typer.Option(metavar="+HH:MM", help="For a table whose times have no offset, such as +09:00.")
]
File = Annotated[Path, typer.Argument(exists=True, dir_okay=False, allow_dash=True, help="A table, or a .jsonl.")]
Kind = type[Trade] | type[Transfer]


def trades(
    cluster: KafkaFlags,
    file: File,
    utc_offset: UtcOffset = None,
    house: House = DEFAULT_HOUSE,
    *,
    columns: ColumnFlags,
    partitions: Partitions = None,
) -> None:
    """Send trades and their corrections. One that is sent again counts once."""
    send(cluster, cluster.position_changes, "trades", _records(Trade, file, house, utc_offset, columns), partitions)


def transfers(
    cluster: KafkaFlags,
    file: File,
    utc_offset: UtcOffset = None,
    house: House = DEFAULT_HOUSE,
    *,
    columns: ColumnFlags,
    partitions: Partitions = None,
) -> None:
    """Send deposits and withdrawals. One that is sent again counts once."""
    records = _records(Transfer, file, house, utc_offset, columns)
    send(cluster, cluster.position_changes, "transfers", records, partitions)


def _records(kind: Kind, file: Path, house: str, utc_offset: str | None, columns: ColumnChoices) -> list[Keyed]:
    house, now = canonical_name(house), datetime.now(UTC)
    if holds_lines(file, holds_messages):
        if utc_offset:
            raise typer.BadParameter("is for a table; messages carry their own offsets", param_hint="--utc-offset")
        return _lines(kind, file, house, now)
    read = read_trade_file if kind is Trade else read_transfer_file
    return [keyed(one, str(file)) for one in read(file, house, now, warn, columns, _zone(utc_offset))]


def _zone(utc_offset: str | None) -> tzinfo | None:
    try:
        return datetime.strptime(utc_offset, "%z").tzinfo if utc_offset else None
    except ValueError:
        raise typer.BadParameter(f"{utc_offset!r} is not an offset such as +09:00", param_hint="--utc-offset") from None


def _lines(kind: Kind, file: Path, house: str, now: datetime) -> list[Keyed]:
    records, first = list[Keyed](), dict[Hashable, tuple[int, Trade | Transfer]]()
    for line, payload in change_lines(file):
        try:
            if not isinstance(one := decode_change(payload), kind):
                wanted = kind.__struct_config__.tag
                raise Refusal("invalid", f"is not a {wanted}; `publish positions` sends changes of any type")
            check_house(one.house, house)
            if one.time > now + STAMP_AHEAD_MICROSECONDS_MAX * MICROSECOND:
                raise Refusal("invalid", "`time` is more than five minutes in the future")
            if (earlier := first.setdefault((one.account_id(), one.id, one.revision), (line, one)))[1] != one:
                raise Refusal("conflict", f"has the `id` of line {earlier[0]}, which says something else")
        except Refusal as refusal:
            raise InputError(refusal.detail, name_of(file), line) from None
        records.append((one.account_id().key(), payload))
    return records
