"""Prints what market moves do to accounts."""

from collections.abc import Iterator, Sequence

from marginstream.analysis import Stress, WhatIf
from marginstream.analysis.answers import StressCounts, StressedAccount
from marginstream.analysis.moves import UnderlyingMove
from marginstream.cli.output.text_table import line, section, text_table
from marginstream.errors import name_list
from marginstream.formats.results.table import Cell

_TITLES = (
    *("Currency", "Owes", "Equity before", "Loss", "Equity after", "Excess before", "Excess after"),
    *("Option loss ignored after", "Standing"),
)


def stress_text(stress: Stress, parameters: str, *, only_short: bool) -> Iterator[bytes]:
    yield line(f"Under the parameters {parameters}")
    yield from _moves(stress.moves)
    rows = ((each.firm, each.account, each.customer, *_cells(each)) for each in stress.accounts)
    heading = "Short after the moves, worst first" if only_short else "After the moves"
    yield from section(heading, ["Firm", "Account", "Customer", *_TITLES], rows)
    if only_short:
        totals = (
            (each.currency, each.loss, each.shortfall_before, each.shortfall_after, each.deficit_after)
            for each in stress.totals
        )
        titles = ["Currency", "Loss", "Shortfall before", "Shortfall after", "Deficit if all were closed"]
        yield from section("All accounts", titles, totals)
        yield b"\n" + line(f"Before: {_counts(stress.counts_before)}")
        yield line(f"After: {_counts(stress.counts_after)}")


def stressed_trades_text(answer: WhatIf, moves: Sequence[UnderlyingMove]) -> Iterator[bytes]:
    if answer.stress and answer.stress_without_trades:
        yield from _moves(moves)
        rows = ("without", *_cells(answer.stress_without_trades)), ("with", *_cells(answer.stress))
        yield b"\n"
        yield from text_table(["Trades", *_TITLES], rows)


def _moves(moves: Sequence[UnderlyingMove]) -> Iterator[bytes]:
    alike: dict[tuple[str, str], list[str]] = {}
    for move in moves:
        price, volatility = (f"{each.normalize():+%}" if each else "" for each in (move.price, move.volatility))
        alike.setdefault((price, volatility), []).append(move.underlying)
    rows = ((name_list(names), *shares) for shares, names in alike.items())
    yield from section("Moves", ["Underlying", "Price", "Volatility"], rows)


def _cells(account: StressedAccount) -> Sequence[Cell]:
    standings = dict.fromkeys((account.standing_before, account.standing_after))
    standing = ", then ".join(standings) + ("" if account.status == "complete" else f" ({account.status})")
    amounts = account.equity_before, account.loss, account.equity_after, account.excess_before, account.excess_after
    return account.currency, account.owed, *amounts, account.ignored_option_loss_after or None, standing


def _counts(counts: StressCounts) -> str:
    named = ((name, getattr(counts, name)) for name in counts.__struct_fields__)
    return ", ".join(f"{count:,} {name}" for name, count in named if count) or "no accounts"
