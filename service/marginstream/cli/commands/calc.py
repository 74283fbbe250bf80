"""`marginstream calc`."""

from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options import columns as column_flags
from marginstream.cli.options import parameters as parameter_flags
from marginstream.cli.options.positions import Positions, Scope, Verbatim, margin_file
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.cli.output.destination import Destination
from marginstream.cli.output.results import Format, for_reading, format_for, json_lines, name_doubtful
from marginstream.formats.positions import PositionFile
from marginstream.formats.results.table import ResultTable, is_span, result_table
from marginstream.formats.results.writers import result_csv, result_json
from marginstream.methods import ParameterSet

app = typer.Typer(add_completion=False)


@app.command()
def calc(
    positions: Positions,
    paths: parameter_flags.Paths,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            envvar="MARGINSTREAM_CALC_OUTPUT",
            help="A file, or a folder for JSCC's default file name. By default, standard output.",
        ),
    ] = None,
    output_format: Annotated[
        Format | None,
        typer.Option(
            "--format",
            envvar="MARGINSTREAM_CALC_FORMAT",
            help="By default a table on a terminal, else by the ending of --output, else csv.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", envvar="MARGINSTREAM_CALC_OVERWRITE", help="Replace an existing output file.")
    ] = False,
    verbatim: Verbatim = False,
    by_commodity: Annotated[
        bool,
        typer.Option(
            "--by-commodity", envvar="MARGINSTREAM_CALC_BY_COMMODITY", help="SPAN: a row for each combined commodity."
        ),
    ] = False,
    column: column_flags.Renamed = None,
    ignore_column: column_flags.Ignored = None,
    scope: Scope = None,
    date: parameter_flags.Date = None,
    cycle: parameter_flags.Cycle = None,
    options: parameter_flags.Options = None,
) -> None:
    """Margin a position file. Needs no broker."""
    if output and Path(output).suffix.lower() in (".xlsx", ".xls"):
        raise typer.BadParameter("workbooks are not written; name a .csv file", param_hint="--output")
    destination = Destination(output, overwrite=overwrite, inputs=[positions, *paths])
    output_format = output_format or format_for(destination.path, destination.is_terminal())
    if by_commodity and output_format is Format.JSONL:
        raise typer.BadParameter("takes the format table, csv or json", param_hint="--by-commodity")
    choices = column_flags.choices(column, ignore_column)
    # Before the parameters, which may take a minute to load.
    positions.stat()
    version = parameter_flags.load(paths, options, date, cycle, scope and scope.value)
    if by_commodity and not is_span(version.parameters):
        raise typer.BadParameter("is for SPAN, and these are VaR parameters", param_hint="--by-commodity")

    file, results = margin_file(positions, version, choices)
    totals = result_table(file, results, version.parameters, warn)
    tables = [_by_commodity(file, totals, version.parameters), totals] if by_commodity else [totals]
    chunks = {
        Format.TABLE: for_reading(*tables),
        Format.CSV: result_csv(tables[0], verbatim=verbatim),
        Format.JSON: result_json(tables[0]),
        Format.JSONL: json_lines(results),
    }[output_format]
    if written := destination.write(chunks, output_format.suffix):
        say(f"wrote {written}")
    if totals.incomplete:
        name_doubtful(totals, left_out=output_format in (Format.CSV, Format.JSON))
        raise typer.Exit(NOT_ALL_WELL)


def _by_commodity(file: PositionFile, totals: ResultTable, parameters: ParameterSet) -> ResultTable:
    # SPAN's kernels are imported only by those who use them.
    from marginstream.formats.results.commodities import commodity_table
    from marginstream.methods.span import SpanSet

    assert isinstance(parameters, SpanSet)
    return commodity_table(file, totals, parameters)
