"""`marginstream publish`."""

import typer

from marginstream.cli.commands.publish.parameters import parameters
from marginstream.cli.commands.publish.positions import positions

app = typer.Typer(add_completion=False, no_args_is_help=True, help="Send parameter files or positions to the workers.")
app.command()(parameters)
app.command()(positions)
