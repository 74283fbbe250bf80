"""`marginstream calc`."""

from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options.inputs import CalculationFlags, ParametersFlag, PositionsArgument, VerbatimFlag
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say
from marginstream.cli.output.destination import Destination
from marginstream.cli.output.results import Format, format_for, json_lines, report_incomplete, tables_text
from marginstream.formats.results.writers import result_csv, result_json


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
    *,
    flags: CalculationFlags,
) -> None:
    """Margin a position file. Needs no broker."""
    if output and Path(output).suffix.lower() in (".xlsx", ".xls"):
        raise typer.BadParameter("workbooks are not written; name a .csv file", param_hint="--output")
    destination = Destination(output, overwrite=overwrite, inputs=[positions, *paths])
    output_format = output_format or format_for(destination.path, destination.is_terminal())
    if by_commodity and output_format is Format.JSONL:
        raise typer.BadParameter("takes the format table, csv or json", param_hint="--by-commodity")
    calculation = flags.load(paths, positions)
    method = calculation.method
    if by_commodity and not method.commodity_table:
        meant_for = " or ".join(other.title for other in calculation.all_methods if other.commodity_table)
        raise typer.BadParameter(
            f"is for {meant_for}, and these are {method.title} parameters", param_hint="--by-commodity"
        )

    file, results, totals = calculation.margin(positions)
    tables = [totals]
    if by_commodity and method.commodity_table:
        tables.insert(0, method.commodity_table(file, totals, calculation.version.parameters))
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
