"""`marginstream synth`."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import say
from marginstream.plugins.registry import DEFAULT_METHOD, METHODS
from marginstream.synthetic import Size, write_var_table
from marginstream.synthetic.accounts import BUSINESS_DATE
from marginstream.synthetic.destination import replacing
from marginstream.synthetic.var.dataset import latest_close_in_tokyo, today_in_tokyo, write_var

MethodName = StrEnum("MethodName", list(METHODS))  # type: ignore[misc]
DEFAULT_METHOD_NAME = MethodName(DEFAULT_METHOD.name)
_NAMED_DATES = {"latest": latest_close_in_tokyo, "today": today_in_tokyo}


def _date(text: str) -> date:
    try:
        day = _NAMED_DATES[text]() if text in _NAMED_DATES else date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not `latest`, `today` or a date written YYYY-MM-DD") from None
    if not 2000 <= day.year <= 2099:
        raise typer.BadParameter(f"{text} is not in the years 2000 to 2099")
    return day


def synth(
    folder: Annotated[Path, typer.Argument(metavar="DIR", file_okay=False, help="Made if it is missing.")],
    method: Annotated[MethodName, setting("synth-method", "Whose files to imitate.", "--method")] = DEFAULT_METHOD_NAME,
    size: Annotated[Size, setting("synth-size", "full is as large as a real day's files.", "--size")] = "small",
    seed: Annotated[
        int,
        setting("synth-seed", "The same seed gives the same bytes.", "--seed", min=0, max=2**63 - 1, metavar="N"),
    ] = 1,
    parameter_date: Annotated[
        date | None,
        setting(
            "synth-parameter-date",
            "The parameter files' business date, as YYYY-MM-DD, `today`, or `latest` for Tokyo's last close.",
            "--parameter-date",
            parser=_date,
            metavar="DATE",
        ),
    ] = None,
    market_date: Annotated[
        date | None,
        setting(
            "synth-market-date",
            "The day of the VaR market's contract months, positions and trades. The default is 2026-12-24.",
            "--market-date",
            parser=_date,
            metavar="DATE",
        ),
    ] = None,
    as_var_table: Annotated[
        Path | None,
        setting(
            "synth-as-var-table",
            "List only futures, built from JSCC's published table of AS-VaR parameters.",
            "--as-var-table",
            metavar="FILE",
        ),
    ] = None,
) -> None:
    """Write synthetic parameter files, positions and trades in the real layouts."""
    if as_var_table and (method != DEFAULT_METHOD_NAME or size == "full"):
        raise typer.BadParameter("it goes with neither --method span nor --size full", param_hint="--as-var-table")
    if as_var_table and parameter_date:
        raise typer.BadParameter("the table gives its own date", param_hint="--parameter-date")
    if market_date and (as_var_table or method != DEFAULT_METHOD_NAME):
        raise typer.BadParameter("it goes with neither --method span nor --as-var-table", param_hint="--market-date")
    with replacing(folder) as scratch:
        if size == "full":
            say("Writing the full set; this can take a minute.")
        if as_var_table:
            write_var_table(scratch, as_var_table)
        elif market_date:
            write_var(scratch, size, seed, parameter_date or market_date, market_date)
        else:
            METHODS[method].write_synthetic(scratch, size, seed, parameter_date or BUSINESS_DATE)
    positions = next(folder.glob("positions.*"))
    say(f"Wrote synthetic files to {folder}. Try: marginstream calc {positions} -p {folder / 'parameters'}")
