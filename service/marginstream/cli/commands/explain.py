"""`marginstream explain`."""

from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options import account as one_account
from marginstream.cli.options import columns as column_flags
from marginstream.cli.options import parameters as parameter_flags
from marginstream.cli.options.account import Format, Wanted, finish, key_of, parse_collateral, posted_in, prepare
from marginstream.cli.options.positions import Positions, Scope
from marginstream.cli.output.console import warn
from marginstream.formats.positions import Account, ColumnChoices, read_position_file
from marginstream.messages import encode
from marginstream.methods import Version

app = typer.Typer(add_completion=False)


@app.command()
def explain(
    positions: Positions,
    paths: parameter_flags.Paths,
    account: one_account.AccountFlag = None,
    customer: one_account.CustomerFlag = None,
    firm: one_account.FirmFlag = None,
    collateral: one_account.CollateralFlag = None,
    earlier_positions: Annotated[
        Path | None,
        typer.Option(envvar="MARGINSTREAM_EARLIER_POSITIONS", help="Explain the change since this position file."),
    ] = None,
    earlier_parameters: Annotated[
        list[Path] | None,
        typer.Option(envvar="MARGINSTREAM_EARLIER_PARAMETERS", help="Explain the change since this set. Repeats."),
    ] = None,
    earlier_date: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM-DD",
            envvar="MARGINSTREAM_EARLIER_DATE",
            help="The day of the earlier set, in --earlier-parameters or else in --parameters.",
        ),
    ] = None,
    top: Annotated[
        int, typer.Option(min=1, envvar="MARGINSTREAM_EXPLAIN_TOP", help="How many rows a long table has.")
    ] = 10,
    output_format: Annotated[Format, typer.Option("--format", envvar="MARGINSTREAM_EXPLAIN_FORMAT")] = Format.TABLE,
    column: column_flags.Renamed = None,
    ignore_column: column_flags.Ignored = None,
    scope: Scope = None,
    date: parameter_flags.Date = None,
    cycle: parameter_flags.Cycle = None,
    options: parameter_flags.Options = None,
) -> None:
    """Say why an account owes its margin, and what to close first. Needs no broker."""
    posted, charges = parse_collateral(collateral), scope and scope.value
    choices = column_flags.choices(column, ignore_column)
    # Before the parameters, which may take a minute to load.
    for path in filter(None, (positions, earlier_positions)):
        path.stat()
    # Advice brings in numba, which `--help` should not wait for.
    from marginstream import analysis
    from marginstream.cli.output.analysis import explanation_text

    old = version = parameter_flags.load(paths, options, date, cycle, charges)
    file = read_position_file(positions, version.parameters, warn, choices)
    held = Wanted.typed(firm, account, customer).one_of(file)
    now, earlier = prepare(version, held, posted_in(file, held) if posted is None else posted), None
    if earlier_parameters or earlier_date:
        old = parameter_flags.load(earlier_parameters or paths, options, earlier_date, None, charges)
    if earlier_positions or old is not version:
        earlier = prepare(old, _as_it_was(held, earlier_positions, old, choices) if earlier_positions else held)

    answer, closing = analysis.explain(now, earlier), analysis.close_outs(now, top)
    if output_format is Format.JSON:
        names = now.portfolio.account._asdict() | {"parameters": version.name}
        chunks = iter([encode(names | {"explanation": answer, "close_outs": closing}), b"\n"])
    else:
        chunks = explanation_text(now, answer, closing, top)
    finish(chunks, now.margin, *([earlier.margin] if earlier else []))


def _as_it_was(account: Account, path: Path, version: Version, choices: ColumnChoices) -> Account:
    file = read_position_file(path, version.parameters, warn, choices)
    if found := Wanted(*key_of(account)).among(file):
        return found[0]
    warn(f"{file.name}: lacks the account, which is taken to have been flat")
    return Account(*key_of(account))
