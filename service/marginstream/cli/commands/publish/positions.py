"""`marginstream publish positions`."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from marginstream.admin.left_out import LeftOut
from marginstream.cli.commands.publish.business_date import check_business_date
from marginstream.cli.commands.publish.collateral import collateral_records
from marginstream.cli.commands.publish.dry_run import print_dry_run
from marginstream.cli.commands.publish.sending import (
    FAULTS_SHOWN_MAX,
    House,
    Partitions,
    Revision,
    cutoff_of,
    keyed,
    send,
)
from marginstream.cli.commands.publish.whole_book import (
    count_after_sending,
    find_to_flatten,
    refusal_of,
    report_flattened,
    report_untouched,
)
from marginstream.cli.options.change_files import change_lines, holds_lines, name_of
from marginstream.cli.options.inputs import BalancesFlag, ColumnFlags, SetFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.service import LoaderFlags
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.errors import InputError
from marginstream.formats.change_lines import holds_changes
from marginstream.formats.holdings import read_holdings
from marginstream.formats.positions.model import PositionFile, key_of, label
from marginstream.kafka.publisher import Keyed
from marginstream.messages import DEFAULT_HOUSE, Refusal, canonical_name, decode_change
from marginstream.messages.limits import MESSAGE_BYTES_MAX
from marginstream.messages.salvage import Salvage
from marginstream.methods import Version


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
        list[Path] | None,
        typer.Option("--parameters", "-p", help="For strikes in SPAN's type 3 records, and for a dry run."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the breaks, and send nothing.")] = False,
    whole_book: Annotated[
        bool, typer.Option("--whole-book", help="Flatten the accounts of the file's firms that it leaves out.")
    ] = False,
    accept_flattening: Annotated[
        bool, typer.Option("--accept-flattening", help="Let --whole-book flatten a large share of the accounts.")
    ] = False,
    *,
    columns: ColumnFlags,
    partitions: Partitions = None,
    loading: LoaderFlags,
) -> None:
    """Send changes as they are, or a position file as one snapshot an account."""
    if accept_flattening and not whole_book:
        raise typer.BadParameter("it goes with --whole-book", param_hint="--accept-flattening")
    if holds_lines(file, holds_changes):
        if as_of or revision or balances or whole_book:
            hint = "--as-of, --revision, --balances, --whole-book"
            raise typer.BadParameter("changes carry their own times, revisions and cash", param_hint=hint)
        faults, all_well = list[int](), True
        # The file is read to the end first, so that a file is sent whole or not at all.
        records = list(_keyed(list(_checked_lines(file)), name_of(file), faults))
        if dry_run:
            all_well = print_dry_run(cluster, loading, _version_of(parameters), records, None, flatten=False)
        else:
            send(cluster, cluster.position_changes, "changes", records, partitions)
        if faults:
            say(f"of {'the changes' if dry_run else 'those'}, the workers will reject {len(faults):,}")
        if faults or not all_well:
            raise typer.Exit(NOT_ALL_WELL)
        return
    if as_of is None:
        cause = "the time is needed, with its offset from UTC, such as 2026-12-25T06:00:00+09:00"
        raise typer.BadParameter(f"{cause}. For a table of trades, use `publish trades`", param_hint="--as-of")
    house, cutoff, version = canonical_name(house), cutoff_of(as_of), _version_of(parameters)
    loaded = version.parameters if version else None
    read, _ = read_holdings(file, balances, None, loaded, datetime.now(UTC), warn, columns)
    check_business_date(read, cutoff, house, warn)
    if whole_book and not read.accounts:
        raise InputError("names no firm, so --whole-book cannot tell whose accounts to flatten", read.name)
    records = [keyed(replace(one, revision=revision), read.name) for one in read.snapshots(cutoff, house)]
    records += collateral_records(read.accounts, str(balances), cutoff, house, revision)
    left_out, all_well = LeftOut(read, house, cutoff, revision), True
    if dry_run:
        all_well = print_dry_run(cluster, loading, version, records, left_out, flatten=whole_book)
    elif whole_book:
        find_to_flatten(cluster, left_out)
    if whole_book and not accept_flattening and (refusal := refusal_of(left_out)):
        if not dry_run:
            raise InputError(refusal, read.name)
        warn(f"{read.name} would be refused, since it {refusal}")
        all_well = False
    if not dry_run:
        records += (keyed(one, read.name) for one in (*left_out.snapshots, *left_out.resolving))
        send(cluster, cluster.position_changes, "changes", records, partitions)
    if whole_book:
        all_well &= report_flattened(left_out, is_dry_run=dry_run)
    elif dry_run:
        report_untouched(left_out)
    else:
        count_after_sending(cluster, left_out)
    if read.has_balances:
        all_well &= _report_balances(read, "to be sent" if dry_run else "sent")
    if not all_well:
        raise typer.Exit(NOT_ALL_WELL)


def _version_of(paths: list[Path] | None) -> Version | None:
    return SetFlags().load(paths, house_figures=False).version if paths else None


def _report_balances(file: PositionFile, sent: str) -> bool:
    """Returns whether all is well."""
    if flat := [one for one in file.accounts if one.balance and not one.positions]:
        say(f"accounts with a balance and no positions, {sent} as flat: {len(flat):,}")
    # Only the parameters say which contracts are futures, so this can tell no more than that no price was found.
    held = [
        position for one in file.accounts if one.balance and one.balance.cash is not None for position in one.positions
    ]
    if held and all(position.price is None for position in held):
        warn(f"{file.name}: has no entry prices, so an account that holds futures cannot be valued in full")
    if lacking := [label(key_of(one)) for one in file.accounts if one.balance is None]:
        say("\n".join(f"{sent} without a balance: {name}" for name in lacking))
        say(f"accounts with no balance: {len(lacking):,}")
    return not lacking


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
