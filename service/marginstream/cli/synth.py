"""`marginstream synth`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.exits import say
from marginstream.demo.synth import Size, write_var, write_var_table
from marginstream.demo.synth.destination import replacing

app = typer.Typer(add_completion=False)


class Method(StrEnum):
    VAR = "var"
    SPAN = "span"


class SizeChoice(StrEnum):
    SMALL = "small"
    FULL = "full"


@app.command()
def synth(
    folder: Annotated[Path, typer.Argument(metavar="DIR", file_okay=False, help="Made if it is missing.")],
    method: Annotated[
        Method, typer.Option(envvar="MARGINSTREAM_SYNTH_METHOD", help="Whose files to imitate.")
    ] = Method.VAR,
    size: Annotated[
        SizeChoice, typer.Option(envvar="MARGINSTREAM_SYNTH_SIZE", help="full is as large as a real day's files.")
    ] = SizeChoice.SMALL,
    seed: Annotated[
        int,
        typer.Option(
            min=0,
            max=2**63 - 1,
            metavar="N",
            envvar="MARGINSTREAM_SYNTH_SEED",
            help="The same seed gives the same bytes.",
        ),
    ] = 1,
    as_var_table: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            envvar="MARGINSTREAM_SYNTH_AS_VAR_TABLE",
            help="List only futures, built from JSCC's published table of AS-VaR parameters.",
        ),
    ] = None,
) -> None:
    """Write synthetic parameter files, positions and trades in the real layouts."""
    if as_var_table and (method is Method.SPAN or size is SizeChoice.FULL):
        raise typer.BadParameter("it goes with neither --method span nor --size full", param_hint="--as-var-table")
    chosen: Size = "full" if size is SizeChoice.FULL else "small"
    with replacing(folder) as scratch:
        if chosen == "full":
            say("Writing the full set; this can take a minute.")
        if as_var_table:
            write_var_table(scratch, as_var_table)
        elif method is Method.SPAN:
            from marginstream.demo.synth.span import write_span

            write_span(scratch, chosen, seed)
        else:
            write_var(scratch, chosen, seed)
    positions = next(folder.glob("positions.*"))
    say(f"Wrote synthetic files to {folder}. Try: marginstream calc {positions} -p {folder / 'parameters'}")
