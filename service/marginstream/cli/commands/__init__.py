"""One module for each command. It has a function of the same name, or a Typer application if it has subcommands."""
