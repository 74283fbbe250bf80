"""`marginstream explain`."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from marginstream import analysis
from marginstream.book.valuation.marks import Marks
from marginstream.cli.options.account import AccountChoice, AccountFlags, Format
from marginstream.cli.options.inputs import CalculationFlags, ParametersFlag, PositionsArgument, ValuationFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.analysis import answer_json, explanation_text, finish
from marginstream.cli.output.console import say, warn
from marginstream.formats.positions import Account, PositionFile
from marginstream.formats.results.table import key_of
from marginstream.messages import DEFAULT_HOUSE, encode
from marginstream.portfolios import funded_portfolios


def explain(
    positions: PositionsArgument,
    paths: ParametersFlag,
    *,
    wanted: AccountFlags,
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
    orders: Annotated[
        Path | None,
        setting(
            "explain-orders", "Write the close-out plan to this .jsonl file, as orders.", "--orders", dir_okay=False
        ),
    ] = None,
    house: Annotated[str, setting("house", "The clearing house, as those orders must name it.")] = DEFAULT_HOUSE,
    output_format: Annotated[Format, setting("explain-format", None, "--format")] = "table",
    valuing: ValuationFlags,
    flags: CalculationFlags,
) -> None:
    """Say why an account owes its margin, and what to close first. Needs no broker."""
    old = new = flags.load(paths, positions, earlier_positions)
    file, marks = new.read_valued(positions, valuing.balances, valuing.prices)
    held, now, earlier = wanted.one_of(file), wanted.prepare(file, marks), None
    if earlier_parameters or earlier_date:
        # The clearing house's part of the change can be told without the earlier day's house rules.
        old = replace(flags, date=earlier_date, cycle=None).load(earlier_parameters or paths, house_figures=False)
    if earlier_positions:
        file = old.read(earlier_positions)
        held = _earlier_account(held, file)
    if earlier_positions or old is not new:
        earlier_marks = Marks(old.version)
        (portfolio,) = funded_portfolios(file, [held], earlier_marks, wanted.collateral)
        earlier = analysis.Prepared(old.version, portfolio, earlier_marks)

    answer = analysis.explain(now, earlier, knows_earlier_rules=old.knows_rules)
    closing = analysis.close_outs(now, top)
    if orders:
        planned = analysis.plan_orders(now.portfolio.account._replace(house=house), closing, datetime.now(UTC))
        orders.write_bytes(b"".join(encode(order) + b"\n" for order in planned))
        say(f"orders written to {orders}: {len(planned):,}")
    if output_format == "json":
        chunks = answer_json(now, explanation=answer, close_outs=closing)
    else:
        chunks = explanation_text(now, answer, closing, top)
    finish(chunks, now.margin, *([earlier.margin] if earlier else []))


def _earlier_account(account: Account, file: PositionFile) -> Account:
    if found := AccountChoice(key_of(account)).among(file):
        return found[0]
    warn(f"{file.name}: lacks the account, which is taken to have been flat")
    return Account(*key_of(account))
