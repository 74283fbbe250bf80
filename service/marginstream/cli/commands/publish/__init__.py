"""`marginstream publish`."""

import typer

from marginstream.cli.commands.publish.close import close
from marginstream.cli.commands.publish.collateral import collateral
from marginstream.cli.commands.publish.expiry import expiry
from marginstream.cli.commands.publish.parameters import parameters
from marginstream.cli.commands.publish.positions import positions
from marginstream.cli.commands.publish.prices import prices
from marginstream.cli.commands.publish.trades_and_transfers import trades, transfers
from marginstream.cli.options.settings import with_groups

publish = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    help="Send parameter files, positions, trades, money, prices, a close or an expiry to the workers.",
)
for command in (parameters, positions, trades, collateral, transfers, prices, close, expiry):
    publish.command()(with_groups(command))
