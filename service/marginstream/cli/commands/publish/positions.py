"""`marginstream publish positions`."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from marginstream.cli.commands.publish.business_date import check_business_date
from marginstream.cli.commands.publish.collateral import collateral_records
from marginstream.cli.commands.publish.sending import (
    FAULTS_SHOWN_MAX,
    House,
    Partitions,
    Revision,
    cutoff_of,
    keyed,
    send,
)
from marginstream.cli.options.change_files import change_lines, holds_lines, name_of
from marginstream.cli.options.inputs import BalancesFlag, ColumnFlags, SetFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.errors import InputError
from marginstream.formats.change_lines import holds_changes
from marginstream.formats.holdings import read_holdings
from marginstream.formats.positions.model import PositionFile, key_of, label
from marginstream.kafka.publisher import Keyed
from marginstream.messages import DEFAULT_HOUSE, Refusal, canonical_name, decode_change
from marginstream.messages.limits import MESSAGE_BYTES_MAX
from marginstream.messages.salvage import Salvage


def positions(
    cluster: KafkaFlags,
    file: Annotated[
        Path,
        typer.Argument(exists=True, dir_okay=False, allow_dash=True, help="A .jsonl of changes, or a position file."),
    ],
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="A position file's cut-off, such as 2026-12-25T06:00:00+09:00.")
    ] = None,
    balances: BalancesFlag = None,
    revision: Revision = 0,
    house: House = DEFAULT_HOUSE,
    parameters: Annotated[
        list[Path] | None, typer.Option("--parameters", "-p", help="Needed for strikes in SPAN's type 3 records.")
    ] = None,
    *,
    columns: ColumnFlags,
    partitions: Partitions = None,
) -> None:
    """Send changes as they are, or a position file as one snapshot an account."""
    if holds_lines(file, holds_changes):
        if as_of or revision or balances:
            hint = "--as-of, --revision, --balances"
            raise typer.BadParameter("changes carry their own times, revisions and cash", param_hint=hint)
        faults: list[int] = []
        # The file is read to the end first, so that a file is sent whole or not at all.
        changes = _keyed(list(_checked_lines(file)), name_of(file), faults)
        send(cluster, cluster.position_changes, "changes", changes, partitions)
        if faults:
            say(f"of those, the workers will reject {len(faults):,}")
            raise typer.Exit(NOT_ALL_WELL)
        return
    house, cutoff = canonical_name(house), cutoff_of(as_of)
    loaded = SetFlags().load(parameters).version.parameters if parameters else None
    read, _ = read_holdings(file, balances, None, loaded, datetime.now(UTC), warn, columns)
    check_business_date(read, cutoff, house, warn)
    records = [keyed(replace(one, revision=revision), read.name) for one in read.snapshots(cutoff, house)]
    records += collateral_records(read.accounts, str(balances), cutoff, house, revision)
    send(cluster, cluster.position_changes, "changes", records, partitions)
    if read.has_balances:
        _report_balances(read)


def _report_balances(file: PositionFile) -> None:
    if flat := [one for one in file.accounts if one.balance and not one.positions]:
        say(f"accounts with a balance and no positions, sent as flat: {len(flat):,}")
    # Only the parameters say which contracts are futures, so this can tell no more than that no price was found.
    held = [
        position for one in file.accounts if one.balance and one.balance.cash is not None for position in one.positions
    ]
    if held and all(position.price is None for position in held):
        warn(f"{file.name}: has no entry prices, so an account that holds futures cannot be valued in full")
    if lacking := [label(key_of(one)) for one in file.accounts if one.balance is None]:
        say(
            "\n".join(
                [
                    *(f"sent without a balance: {name}" for name in lacking),
                    f"accounts with no balance: {len(lacking):,}",
                ]
            )
        )
        raise typer.Exit(NOT_ALL_WELL)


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
