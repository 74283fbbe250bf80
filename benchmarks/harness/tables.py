"""Figures as Markdown."""

import sys


def table(headings, rows):
    print(f"\n| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def spread(values, layout):
    return f"{min(values):{layout}} to {max(values):{layout}}"


def verdict(met):
    return "met" if met else "MISSED"


def at_most(name, ratio, target):
    return name, f"{ratio:.2f}×", f"{target:.3g}× or less", verdict(ratio <= target)


def at_least(measure, ratio, target):
    """A row of `targets`."""
    return measure, f"{ratio:.2f}×", f"{target:g}× or more", verdict(ratio >= target)


def targets(rows):
    if rows:
        table(("Measure", "Measured", "Target", ""), rows)


def progress(text):
    print(f"  {text}", file=sys.stderr, flush=True)
