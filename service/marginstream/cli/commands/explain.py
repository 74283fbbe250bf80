"""`marginstream explain`."""

from pathlib import Path
from typing import Annotated

import typer

from marginstream import analysis
from marginstream.cli.options.account import (
    AccountFilter,
    AccountFlag,
    CollateralFlag,
    CustomerFlag,
    FirmFlag,
    Format,
    collateral_in,
    parse_collateral,
    prepare,
)
from marginstream.cli.options.columns import ColumnFlag, IgnoreColumnFlag, column_choices
from marginstream.cli.options.parameters import CycleFlag, DateFlag, OptionFlag, ParametersFlag, ScopeFlag, load_version
from marginstream.cli.options.positions import PositionsArgument, require_files
from marginstream.cli.options.settings import setting
from marginstream.cli.output.analysis import answer_json, explanation_text, finish
from marginstream.cli.output.console import warn
from marginstream.formats.positions import Account, ColumnChoices, read_position_file
from marginstream.formats.results.table import key_of
from marginstream.methods import Version

app = typer.Typer(add_completion=False)


@app.command()
def explain(
    positions: PositionsArgument,
    paths: ParametersFlag,
    account: AccountFlag = None,
    customer: CustomerFlag = None,
    firm: FirmFlag = None,
    collateral: CollateralFlag = None,
    earlier_positions: Annotated[
        Path | None,
        setting("earlier-positions", "Explain the change since this position file."),
    ] = None,
    earlier_parameters: Annotated[
        list[Path] | None,
        setting("earlier-parameters", "Explain the change since this set. Repeats."),
    ] = None,
    earlier_date: Annotated[
        str | None,
        setting(
            "earlier-date",
            "The day of the earlier set, in --earlier-parameters or else in --parameters.",
            metavar="YYYY-MM-DD",
        ),
    ] = None,
    top: Annotated[int, setting("explain-top", "How many rows a long table has.", "--top", min=1)] = 10,
    output_format: Annotated[Format, setting("explain-format", None, "--format")] = Format.TABLE,
    column: ColumnFlag = None,
    ignore_column: IgnoreColumnFlag = None,
    scope: ScopeFlag = None,
    date: DateFlag = None,
    cycle: CycleFlag = None,
    options: OptionFlag = None,
) -> None:
    """Say why an account owes its margin, and what to close first. Needs no broker."""
    posted = parse_collateral(collateral)
    choices = column_choices(column, ignore_column)
    require_files(positions, earlier_positions)
    old = version = load_version(paths, options, date, cycle, scope)
    file = read_position_file(positions, version.parameters, warn, choices)
    held = AccountFilter.typed(firm, account, customer).one_of(file)
    now, earlier = prepare(version, held, collateral_in(file, held) if posted is None else posted), None
    if earlier_parameters or earlier_date:
        old = load_version(earlier_parameters or paths, options, earlier_date, None, scope)
    if earlier_positions or old is not version:
        earlier = prepare(old, _earlier_account(held, earlier_positions, old, choices) if earlier_positions else held)

    answer, closing = analysis.explain(now, earlier), analysis.close_outs(now, top)
    if output_format is Format.JSON:
        chunks = answer_json(now, explanation=answer, close_outs=closing)
    else:
        chunks = explanation_text(now, answer, closing, top)
    finish(chunks, now.margin, *([earlier.margin] if earlier else []))


def _earlier_account(account: Account, path: Path, version: Version, choices: ColumnChoices) -> Account:
    file = read_position_file(path, version.parameters, warn, choices)
    if found := AccountFilter(*key_of(account)).among(file):
        return found[0]
    warn(f"{file.name}: lacks the account, which is taken to have been flat")
    return Account(*key_of(account))
