"""`marginstream verify`."""

import csv
import sys
from typing import TYPE_CHECKING

import typer

from marginstream.cli.options.parameters import Cycle, Date, Options, Paths, parse_options
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn

if TYPE_CHECKING:
    from marginstream.parameters.checks.verification import Comparison

app = typer.Typer(add_completion=False)

_COLUMNS = ("instrument", "side", "outcome", "jscc", "ours", "difference", "detail")


@app.command()
def verify(paths: Paths, options: Options = None, date: Date = None, cycle: Cycle = None) -> None:
    """Check a parameter set, and with JSCC's All-Instruments-VaR file compare one lot of every instrument."""
    from marginstream.parameters.checks.verification import compare, lots_in_doubt
    from marginstream.parameters.loading.local import load_with_published
    from marginstream.parameters.selection.inventory import listing

    doubts: list[str] = []

    def doubt(text: str) -> None:
        doubts.append(text)
        warn(text)

    version, published = load_with_published(paths, parse_options(options), date, cycle, None, doubt, say)
    failures, incomplete = lots_in_doubt(version.parameters)
    for reason, count in incomplete.most_common(10):
        doubt(f"{count:,} lots would be incomplete: {reason}")
    if published is None:
        for reason, count in failures.most_common(10):
            say(f"{count:,} lots cannot be margined: {reason}")
        if failures:
            raise typer.Exit(NOT_ALL_WELL)
        if doubts:
            say("One lot of each instrument can be margined, long and short, but see the warnings above.")
        else:
            say("The set is whole, and one lot of each instrument can be margined, long and short.")
        say("It has no All-Instruments-VaR file (JSCC's is for --cycle 1600), so no figure was compared.")
        return

    comparison = compare(version.parameters, published)
    differing_count = len(comparison.lower) + len(comparison.higher)
    if differing_count or comparison.failed:
        _write(comparison)
    if comparison.absent:
        warn(f"{len(comparison.absent):,} published instruments are in none of the BPFs: {listing(comparison.absent)}")
    if comparison.unlisted_count:
        warn(f"{comparison.unlisted_count:,} instruments are not in {published.name}, and were not compared")
    say(
        f"{comparison.lot_count:,} lots compared with {published.name}: {comparison.lot_count - differing_count:,} "
        f"equal, {len(comparison.lower):,} lower than JSCC, {len(comparison.higher):,} higher; "
        f"{len(comparison.failed):,} failed."
    )
    if differing_count or comparison.failed:
        raise typer.Exit(NOT_ALL_WELL)


def _write(comparison: "Comparison") -> None:
    rows = csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(_COLUMNS)
    for outcome, differences in (("lower", comparison.lower), ("higher", comparison.higher)):
        for code, side, published, ours, assumed in differences:
            detail = f"assumed: {' '.join(assumed)}" if assumed else ""
            rows.writerow((_as_text(code), side, outcome, published, ours, ours - published, detail))
    for code, side, reason in comparison.failed:
        rows.writerow((_as_text(code), side, "failed", "", "", "", _as_text(reason)))


def _as_text(cell: str) -> str:
    """Neither a terminal nor a spreadsheet will run it."""
    cell = "".join(character if character.isprintable() else "?" for character in cell)
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell
