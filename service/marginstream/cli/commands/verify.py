"""`marginstream verify`."""

import csv
import sys

import typer

from marginstream.cli.options.inputs import ParametersFlag, SetFlags, parse_options
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.errors import name_list
from marginstream.formats.results.writers import as_text
from marginstream.parameters.checks.verification import Comparison, compare, count_failed_and_incomplete
from marginstream.parameters.loading.local import load_with_published

_COLUMNS = ("instrument", "side", "outcome", "jscc", "ours", "difference", "detail")


def verify(paths: ParametersFlag, chosen: SetFlags) -> None:
    """Check a parameter set, and with JSCC's All-Instruments-VaR file compare one lot of every instrument."""
    warnings: list[str] = []

    def record_warning(text: str) -> None:
        warnings.append(text)
        warn(text)

    options = parse_options(chosen.options)
    version, published = load_with_published(paths, options, chosen.date, chosen.cycle, None, record_warning, say)
    failures, incomplete = count_failed_and_incomplete(version.parameters)
    for reason, count in incomplete.most_common(10):
        record_warning(f"{count:,} lots would be incomplete: {reason}")
    if published is None:
        for reason, count in failures.most_common(10):
            say(f"{count:,} lots cannot be margined: {reason}")
        if failures:
            raise typer.Exit(NOT_ALL_WELL)
        if warnings:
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
        warn(
            f"{len(comparison.absent):,} published instruments are in none of the BPFs: {name_list(comparison.absent)}"
        )
    if comparison.unlisted_count:
        warn(f"{comparison.unlisted_count:,} instruments are not in {published.name}, and were not compared")
    say(
        f"{comparison.lot_count:,} lots compared with {published.name}: {comparison.lot_count - differing_count:,} "
        f"equal, {len(comparison.lower):,} lower than JSCC, {len(comparison.higher):,} higher; "
        f"{len(comparison.failed):,} failed."
    )
    if differing_count or comparison.failed:
        raise typer.Exit(NOT_ALL_WELL)


def _write(comparison: Comparison) -> None:
    rows = csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(_COLUMNS)
    for outcome, differences in (("lower", comparison.lower), ("higher", comparison.higher)):
        for code, side, published, ours, assumed in differences:
            detail = f"assumed: {' '.join(assumed)}" if assumed else ""
            rows.writerow((_safe_text(code), side, outcome, published, ours, ours - published, detail))
    for code, side, reason in comparison.failed:
        rows.writerow((_safe_text(code), side, "failed", "", "", "", _safe_text(reason)))


def _safe_text(cell: str) -> str:
    """Makes text safe, so that neither a terminal nor a spreadsheet will run it."""
    return as_text("".join(character if character.isprintable() else "?" for character in cell))
