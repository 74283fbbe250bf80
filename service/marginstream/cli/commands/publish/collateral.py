"""`marginstream publish collateral`, and the collateral that `publish positions` sends."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.commands.publish.business_date import check_business_date
from marginstream.cli.commands.publish.sending import House, Partitions, Revision, cutoff_of, keyed, send
from marginstream.cli.options.inputs import ColumnFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import warn
from marginstream.errors import InputError
from marginstream.formats.balances import read_balance_file
from marginstream.formats.positions.fields import DEFAULT_FIRM
from marginstream.formats.positions.model import Account, PositionFile, key_of, label
from marginstream.kafka.publisher import Keyed
from marginstream.messages import DEFAULT_HOUSE, Collateral, canonical_name


def collateral(
    cluster: KafkaFlags,
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A file of balances, of collateral alone.")],
    as_of: Annotated[str, typer.Option(metavar="TIME", help="Its time, such as 2026-12-25T06:00:00+09:00.")],
    revision: Revision = 0,
    house: House = DEFAULT_HOUSE,
    *,
    columns: ColumnFlags,
    partitions: Partitions = None,
) -> None:
    """Send each account's plain collateral, and leave its positions as they are."""
    house, cutoff = canonical_name(house), cutoff_of(as_of)
    balances = read_balance_file(file, None, warn, columns)
    read = PositionFile(balances.name, list(balances.accounts.values()), balances.header)
    check_business_date(read, cutoff, house, warn)
    if with_cash := next((one for one in read.accounts if one.balance and one.balance.collateral is None), None):
        cause = "has cash, which goes with the positions of the same cut-off: use `publish positions --balances`"
        raise InputError(f"{label(key_of(with_cash))} {cause}", read.name)
    if not balances.has_firms:
        warn(f"{read.name}: has no column for the firm, so its accounts are those of the firm {DEFAULT_FIRM}")
    records = list(collateral_records(read.accounts, read.name, cutoff, house, revision))
    send(cluster, cluster.position_changes, "changes", records, partitions)


def collateral_records(
    accounts: Iterable[Account], file_name: str, time: datetime, house: str, revision: int
) -> Iterator[Keyed]:
    for one in accounts:
        if one.balance is None or one.balance.collateral is None:
            continue
        if not (currency := one.currency or ("JPY" if house == DEFAULT_HOUSE else None)):
            raise InputError(f"the collateral of {label(key_of(one))} needs a column for its currency", file_name)
        change = Collateral(
            time=time,
            house=house,
            firm=one.firm,
            account=one.account,
            customer=one.customer,
            revision=revision,
            amount=one.balance.collateral,
            currency=currency,
        )
        yield keyed(change, file_name)
