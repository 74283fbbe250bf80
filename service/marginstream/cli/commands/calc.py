"""`marginstream calc`."""

from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options.columns import ColumnFlag, IgnoreColumnFlag, column_choices
from marginstream.cli.options.parameters import CycleFlag, DateFlag, OptionFlag, ParametersFlag, ScopeFlag, load_version
from marginstream.cli.options.positions import PositionsArgument, VerbatimFlag, margin_file, require_files
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.cli.output.destination import Destination
from marginstream.cli.output.results import Format, format_for, json_lines, report_incomplete, tables_text
from marginstream.formats.results.table import result_table
from marginstream.formats.results.writers import result_csv, result_json
from marginstream.plugins.registry import METHODS, method_of

app = typer.Typer(add_completion=False)


@app.command()
def calc(
    positions: PositionsArgument,
    paths: ParametersFlag,
    output: Annotated[
        str | None,
        setting(
            "calc-output",
            "A file, or a folder for JSCC's default file name. By default, standard output.",
            "--output",
            "-o",
            metavar="PATH",
        ),
    ] = None,
    output_format: Annotated[
        Format | None,
        setting(
            "calc-format", "By default a table on a terminal, else by the ending of --output, else csv.", "--format"
        ),
    ] = None,
    overwrite: Annotated[bool, setting("calc-overwrite", "Replace an existing output file.", "--overwrite")] = False,
    verbatim: VerbatimFlag = False,
    by_commodity: Annotated[
        bool,
        setting("calc-by-commodity", "SPAN: a row for each combined commodity.", "--by-commodity"),
    ] = False,
    column: ColumnFlag = None,
    ignore_column: IgnoreColumnFlag = None,
    scope: ScopeFlag = None,
    date: DateFlag = None,
    cycle: CycleFlag = None,
    options: OptionFlag = None,
) -> None:
    """Margin a position file. Needs no broker."""
    if output and Path(output).suffix.lower() in (".xlsx", ".xls"):
        raise typer.BadParameter("workbooks are not written; name a .csv file", param_hint="--output")
    destination = Destination(output, overwrite=overwrite, inputs=[positions, *paths])
    output_format = output_format or format_for(destination.path, destination.is_terminal())
    if by_commodity and output_format is Format.JSONL:
        raise typer.BadParameter("takes the format table, csv or json", param_hint="--by-commodity")
    choices = column_choices(column, ignore_column)
    require_files(positions)
    version = load_version(paths, options, date, cycle, scope)
    method = method_of(version.parameters)
    if by_commodity and not method.commodity_table:
        meant_for = " or ".join(other.title for other in METHODS.values() if other.commodity_table)
        raise typer.BadParameter(
            f"is for {meant_for}, and these are {method.title} parameters", param_hint="--by-commodity"
        )

    file, results = margin_file(positions, version, choices)
    totals = result_table(file, results, version.parameters, method.result_columns, warn)
    tables = [totals]
    if by_commodity and method.commodity_table:
        tables.insert(0, method.commodity_table(file, totals, version.parameters))
    chunks = {
        Format.TABLE: tables_text(*tables),
        Format.CSV: result_csv(tables[0], verbatim=verbatim),
        Format.JSON: result_json(tables[0]),
        Format.JSONL: json_lines(results),
    }[output_format]
    if written := destination.write(chunks, output_format.suffix):
        say(f"wrote {written}")
    if totals.incomplete:
        report_incomplete(totals, left_out=output_format in (Format.CSV, Format.JSON))
        raise typer.Exit(NOT_ALL_WELL)
