"""`marginstream synth`."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.output.console import say
from marginstream.synthetic import Size, write_var, write_var_table
from marginstream.synthetic.destination import replacing
from marginstream.synthetic.var.dataset import BUSINESS_DATE, today_in_tokyo

app = typer.Typer(add_completion=False)


class Method(StrEnum):
    VAR = "var"
    SPAN = "span"


class SizeChoice(StrEnum):
    SMALL = "small"
    FULL = "full"


def _parameter_date(text: str) -> date:
    try:
        day = today_in_tokyo() if text == "today" else date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither `today` nor a date written YYYY-MM-DD") from None
    if not 2000 <= day.year <= 2099:
        raise typer.BadParameter(f"{text} is not in the years 2000 to 2099")
    return day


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
    parameter_date: Annotated[
        date | None,
        typer.Option(
            parser=_parameter_date,
            metavar="DATE",
            envvar="MARGINSTREAM_SYNTH_PARAMETER_DATE",
            help="The parameter files' business date, as YYYY-MM-DD or `today`, which a desk needs to be current.",
        ),
    ] = None,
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
    if as_var_table and parameter_date:
        raise typer.BadParameter("the table gives its own date", param_hint="--parameter-date")
    chosen: Size = "full" if size is SizeChoice.FULL else "small"
    with replacing(folder) as scratch:
        if chosen == "full":
            say("Writing the full set; this can take a minute.")
        if as_var_table:
            write_var_table(scratch, as_var_table)
        elif method is Method.SPAN:
            from marginstream.synthetic.span.dataset import write_span

            write_span(scratch, chosen, seed, parameter_date or BUSINESS_DATE)
        else:
            write_var(scratch, chosen, seed, parameter_date or BUSINESS_DATE)
    positions = next(folder.glob("positions.*"))
    say(f"Wrote synthetic files to {folder}. Try: marginstream calc {positions} -p {folder / 'parameters'}")
