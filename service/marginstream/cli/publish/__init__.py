"""`marginstream publish`."""

import typer

from marginstream.cli.publish.parameters import parameters
from marginstream.cli.publish.positions import positions

app = typer.Typer(add_completion=False, no_args_is_help=True, help="Send parameter files or positions to the workers.")
app.command()(parameters)
app.command()(positions)
