"""Our margin for one lot of each instrument, beside the clearing house's own."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from marginstream.errors import InputError
from marginstream.methods import Entry, Kind, Margin, ParameterSet, margin_from_scratch
from marginstream.methods.var.files import AllInstruments

# Few enough that a thread which runs this leaves the GIL often.
_INSTRUMENTS_AT_A_TIME = 250

Side = Literal["long", "short"]
_SIDES: tuple[Side, Side] = ("long", "short")


class Difference(NamedTuple):
    code: str
    side: Side
    published: int
    ours: int
    assumed: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.code} {self.side}: {self.ours:,} against JSCC's {self.published:,}"


class Failure(NamedTuple):
    code: str
    side: Side
    reason: str


class Comparison(NamedTuple):
    """Differences come largest first."""

    # Long and short lots that have both figures.
    lot_count: int
    lower: list[Difference]
    higher: list[Difference]
    failed: list[Failure]
    # Published, but in none of the set's BPFs.
    absent: list[str]
    # Instruments of the set that the file does not list.
    unlisted_count: int


def compare(parameters: ParameterSet, published: AllInstruments) -> Comparison:
    if published.business_date not in (None, parameters.business_date):
        raise InputError(
            f"is for {published.business_date}, and the set for {parameters.business_date}", published.name
        )
    found = [(parameters.find(margin.code), margin) for margin in published.margins]
    held = [(row, margin) for row, margin in found if row >= 0]
    if not held:
        raise InputError("lists none of the set's instruments, so nothing can be checked", published.name)
    lower: list[Difference] = []
    higher: list[Difference] = []
    failed = []
    for (_, margin), results in zip(held, one_lot_each(parameters, [row for row, _ in held]), strict=True):
        for side, theirs, result in zip(_SIDES, (margin.long, margin.short), results, strict=True):
            if result.var is None:
                failed.append(Failure(margin.code, side, result.reason or ""))
                continue
            # A figure below zero can only be the signed margin.
            ours = result.var.signed_margin if theirs < 0 else result.var.margin
            if ours != theirs:
                difference = Difference(margin.code, side, theirs, ours, result.assumed or ())
                (lower if ours < theirs else higher).append(difference)
    for differences in (lower, higher):
        differences.sort(key=lambda difference: -abs(difference.ours - difference.published))
    return Comparison(
        lot_count=2 * len(held) - len(failed),
        lower=lower,
        higher=higher,
        failed=failed,
        absent=[margin.code for row, margin in found if row < 0],
        unlisted_count=parameters.instrument_count - len({row for row, _ in held}),
    )


def lots_in_doubt(parameters: ParameterSet) -> tuple[Counter[str], Counter[str]]:
    """For each reason, how many lots cannot be margined, and how many get an amount that may lack a charge."""
    failed: Counter[str] = Counter()
    incomplete: Counter[str] = Counter()
    for results in one_lot_each(parameters, range(parameters.instrument_count)):
        for result in results:
            if result.status != "complete":
                (failed if result.status == "failed" else incomplete)[result.reason or ""] += 1
    return failed, incomplete


def one_lot_each(parameters: ParameterSet, rows: Sequence[int]) -> Iterator[tuple[Margin, Margin]]:
    """Long, then short."""
    for start in range(0, len(rows), _INSTRUMENTS_AT_A_TIME):
        portfolios = [
            (parameters.silo_of(row), [Entry(row, Kind.NET, quantity)])
            for row in rows[start : start + _INSTRUMENTS_AT_A_TIME]
            for quantity in (1, -1)
        ]
        margins = margin_from_scratch(parameters, portfolios)
        yield from zip(margins[::2], margins[1::2], strict=True)
