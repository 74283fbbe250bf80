"""Margins one lot of each instrument, to compare with the clearing house's own figures and with the set in force."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

from marginstream.errors import InputError, Report
from marginstream.messages import Amount
from marginstream.methods import Entry, Kind, Margin, ParameterSet, margin_from_scratch
from marginstream.parameters.checks.holds import FuturesMargins, Profile
from marginstream.parameters.loading.parser import ParsedFile
from marginstream.parameters.selection.labels import kind_of
from marginstream.plugins.interface import PublishedMargins
from marginstream.plugins.registry import method_of

# This option of a set says what a worker does if one of our margins is below the published one.
LOWER_OPTION = "lower_than_published"
LOWER_CHOICES = ("reject", "warn")

# The batches are small so that a thread which margins them releases the GIL often.
_INSTRUMENTS_AT_A_TIME = 250
_EXAMPLES_MAX = 3

Side = Literal["long", "short"]
_SIDES: tuple[Side, Side] = ("long", "short")


class Difference(NamedTuple):
    code: str
    side: Side
    published: Amount
    ours: Amount
    assumed: tuple[str, ...]


class Failure(NamedTuple):
    code: str
    side: Side
    reason: str


class Comparison(NamedTuple):
    # How many lots, long and short counted apart, have both our figure and the published one.
    lot_count: int
    # The lots on which we are lower, and higher, with the largest difference first.
    lower: list[Difference]
    higher: list[Difference]
    failed: list[Failure]
    # The codes of the published instruments that the set lacks.
    absent: list[str]
    # How many of the set's instruments have no published figure.
    unlisted_count: int


def compare(parameters: ParameterSet, published: PublishedMargins) -> Comparison:
    if published.business_date not in (None, parameters.business_date):
        raise InputError(
            f"is for {published.business_date}, and the set for {parameters.business_date}", published.name
        )
    looked_up = [(parameters.find(line.code), line) for line in published.margins]
    in_both = [(row, line) for row, line in looked_up if row >= 0]
    if not in_both:
        raise InputError("lists none of the set's instruments, so nothing can be checked", published.name)
    method, rows = method_of(parameters), [row for row, _ in in_both]
    differences, failed = [], []
    for (_, line), margins in zip(in_both, _one_lot_each(parameters, rows), strict=True):
        for side, theirs, margin in zip(_SIDES, (line.long, line.short), margins, strict=True):
            if margin.status == "failed":
                failed.append(Failure(line.code, side, margin.reason or ""))
            # A published figure below zero can only be the signed margin.
            elif (ours := method.base_amount(margin, signed=theirs < 0)) != theirs:
                differences.append(Difference(line.code, side, theirs, ours, margin.assumed or ()))
    differences.sort(key=lambda each: max(each.ours - each.published, each.published - each.ours), reverse=True)
    return Comparison(
        lot_count=2 * len(rows) - len(failed),
        lower=[each for each in differences if each.ours < each.published],
        higher=[each for each in differences if each.ours > each.published],
        failed=failed,
        absent=[line.code for row, line in looked_up if row < 0],
        unlisted_count=parameters.instrument_count - len(set(rows)),
    )


def check_against_published(
    parameters: ParameterSet, published: PublishedMargins, options: Mapping[str, str], warn: Report
) -> int:
    """Refuses a set on which we are below the clearing house, and returns the number of lots on which we are above."""
    comparison, owner = compare(parameters, published), method_of(parameters).owner or "the clearing house"
    for word, differences in (("lower", comparison.lower), ("higher", comparison.higher)):
        if not differences:
            continue
        examples = "; ".join(
            f"{each.code} {each.side}: {each.ours:,} against {owner}'s {each.published:,}"
            for each in differences[:_EXAMPLES_MAX]
        )
        share = f"{len(differences):,} of {comparison.lot_count:,} lots"
        text = f"our margin is {word} than {owner}'s for {share} ({examples})"
        if word == "lower" and options.get(LOWER_OPTION) != "warn":
            raise InputError(
                f"{text}. `marginstream verify` lists them; the option {LOWER_OPTION}=warn accepts the set",
                published.name,
            )
        warn(f"{published.name}: {text}")
    if comparison.failed:
        code, side, reason = comparison.failed[0]
        warn(f"{published.name}: {len(comparison.failed):,} lots cannot be margined ({code} {side}: {reason})")
    return len(comparison.higher)


def count_failed_and_incomplete(parameters: ParameterSet) -> tuple[Counter[str], Counter[str]]:
    """Counts, by reason, the lots that cannot be margined and the lots whose amount may lack a charge."""
    failed: Counter[str] = Counter()
    incomplete: Counter[str] = Counter()
    for margins in _one_lot_each(parameters, range(parameters.instrument_count)):
        for margin in margins:
            if margin.status != "complete":
                (failed if margin.status == "failed" else incomplete)[margin.reason or ""] += 1
    return failed, incomplete


def profile_of(parameters: ParameterSet, files_by_hash: Mapping[str, ParsedFile]) -> Profile:
    """Returns the one-lot futures margins that decide whether a set is held.

    Optional charges are left out, since they come and go with their own files.
    So is a future that cannot be margined, since its results say so.
    """
    method = method_of(parameters)
    required = [
        (sha256, record.content)
        for sha256, parsed in files_by_hash.items()
        for record in parsed.records
        if kind_of(record.label).required
    ]
    listed = method.futures(parameters, [content for _, content in required])
    rows = sorted({row for future in listed if (row := parameters.find(future)) >= 0})
    futures: FuturesMargins = {}
    for row, (long, short) in zip(rows, _one_lot_each(parameters, rows), strict=True):
        if "failed" not in (long.status, short.status):
            contract = parameters.contract(row)
            # Amounts in two currencies cannot be compared, so the currency is part of the product's name.
            product = f"{contract.exchange} {contract.product} ({long.currency})".strip()
            period = " ".join(filter(None, (contract.period, contract.code)))
            amounts = Decimal(method.base_amount(long)), Decimal(method.base_amount(short))
            futures.setdefault(product, {})[period] = amounts
    return Profile(futures, frozenset(sha256 for sha256, _ in required))


def _one_lot_each(parameters: ParameterSet, rows: Sequence[int]) -> Iterator[tuple[Margin, Margin]]:
    """Yields, for each row, the margin of one long lot and that of one short lot."""
    for start in range(0, len(rows), _INSTRUMENTS_AT_A_TIME):
        portfolios = [
            (parameters.silo_of(row), [Entry(row, Kind.NET, quantity)])
            for row in rows[start : start + _INSTRUMENTS_AT_A_TIME]
            for quantity in (1, -1)
        ]
        margins = margin_from_scratch(parameters, portfolios)
        yield from zip(margins[::2], margins[1::2], strict=True)
