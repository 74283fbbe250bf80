"""`marginstream what-if`."""

import re
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from marginstream import analysis
from marginstream.analysis import Order
from marginstream.cli.options.account import (
    AccountFilter,
    AccountFlag,
    CollateralFlag,
    CustomerFlag,
    FirmFlag,
    Format,
    collateral_in,
    parse_collateral,
    prepare,
)
from marginstream.cli.options.columns import ColumnFlag, IgnoreColumnFlag, column_choices
from marginstream.cli.options.parameters import CycleFlag, DateFlag, OptionFlag, ParametersFlag, ScopeFlag, load_version
from marginstream.cli.options.positions import PositionsArgument, require_files
from marginstream.cli.options.settings import setting
from marginstream.cli.output.analysis import answer_json, finish, what_if_text
from marginstream.cli.output.console import warn
from marginstream.errors import InputError
from marginstream.formats.positions import Account, PositionFile, read_position_file
from marginstream.formats.results.table import key_of
from marginstream.messages import canonical_name

app = typer.Typer(add_completion=False)

_TRADE = re.compile(r"(.+)=\s*([+-]?\d{1,20})\s*(?::\s*(long|short)\s*)?", re.ASCII)
# The fields of a description, by the number of words in it.
_FIELDS = {
    3: ("product", "type", "period"),
    5: ("product", "type", "period", "right", "strike"),
    6: ("product", "type", "period", "right", "strike", "underlying_period"),
}


@app.command()
def what_if(
    positions: PositionsArgument,
    paths: ParametersFlag,
    trade: Annotated[
        list[str] | None,
        setting(
            "what-if-trade",
            "Such as 169120019=-5 or 'NK225E OOP 202703 C 38000=2'; end with :long or :short if gross. Repeats.",
            "--trade",
            "-t",
            metavar="INSTRUMENT=LOTS",
        ),
    ] = None,
    trades: Annotated[
        Path | None,
        setting("what-if-trades", "A position file whose quantities are the trades.", "--trades"),
    ] = None,
    account: AccountFlag = None,
    customer: CustomerFlag = None,
    firm: FirmFlag = None,
    collateral: CollateralFlag = None,
    output_format: Annotated[Format, setting("what-if-format", None, "--format")] = Format.TABLE,
    column: ColumnFlag = None,
    ignore_column: IgnoreColumnFlag = None,
    scope: ScopeFlag = None,
    date: DateFlag = None,
    cycle: CycleFlag = None,
    options: OptionFlag = None,
) -> None:
    """Margin an account before and after some trades. Needs no broker."""
    if not trade and not trades:
        raise typer.BadParameter("give at least one trade, or a file of them with --trades", param_hint="--trade")
    posted, orders = parse_collateral(collateral), [_parse_trade(text) for text in trade or ()]
    choices = column_choices(column, ignore_column)
    require_files(positions, trades)
    version = load_version(paths, options, date, cycle, scope)
    file = read_position_file(positions, version.parameters, warn, choices)
    wanted = AccountFilter.typed(firm, account, customer)
    if trades:
        trade_file = read_position_file(trades, version.parameters, warn, choices)
        traded = wanted.one_of(trade_file)
        wanted = AccountFilter(*key_of(traded))
        orders += _orders_in(trade_file, traded)
    held = wanted.one_of(file)

    prepared = prepare(version, held, collateral_in(file, held) if posted is None else posted)
    answer = analysis.what_if(prepared, orders)
    check = analysis.pre_trade(prepared, orders[0]) if answer.collateral and len(orders) == 1 else None
    if output_format is Format.JSON:
        chunks = answer_json(prepared, what_if=answer, pre_trade=check)
    else:
        chunks = what_if_text(prepared, answer, check)
    finish(chunks, answer.before, answer.after)


def _parse_trade(text: str) -> Order:
    match = _TRADE.fullmatch(canonical_name(text))
    words = match[1].split() if match else []
    if not match or len(words) not in (1, *_FIELDS):
        cause = "is not CODE=LOTS or 'PRODUCT TYPE PERIOD [RIGHT STRIKE [UNDERLYING_PERIOD]]=LOTS', with whole lots"
        raise typer.BadParameter(f"{text!r} {cause}", param_hint="--trade")
    instrument = words[0] if len(words) == 1 else dict(zip(_FIELDS[len(words)], words, strict=True))
    try:
        return msgspec.convert({"instrument": instrument, "quantity": int(match[2]), "gross": match[3]}, Order)
    except msgspec.ValidationError as error:
        raise typer.BadParameter(f"{text!r}: {error}", param_hint="--trade") from None


def _orders_in(file: PositionFile, account: Account) -> list[Order]:
    orders = []
    for each in account.positions:
        if each.intra_long or each.intra_short or each.inter_long or each.inter_short:
            raise InputError("has spreadable quantities, which no trade can change", file.name)
        sides = Order(each.instrument, each.net or 0), Order(each.instrument, each.long or 0, "long")
        orders += [order for order in (*sides, Order(each.instrument, each.short or 0, "short")) if order.quantity]
    return orders
