"""One module for each command. Each has a Typer application named `app`."""
