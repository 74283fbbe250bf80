"""`marginstream publish`."""

import typer

from marginstream.cli.commands.publish.parameters import parameters
from marginstream.cli.commands.publish.positions import positions
from marginstream.cli.options.settings import with_groups

publish = typer.Typer(
    add_completion=False, no_args_is_help=True, help="Send parameter files or positions to the workers."
)
publish.command()(with_groups(parameters))
publish.command()(with_groups(positions))
