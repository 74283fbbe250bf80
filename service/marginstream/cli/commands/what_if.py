"""`marginstream what-if`."""

import re
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from marginstream import analysis
from marginstream.analysis import Order
from marginstream.cli.options.account import AccountFlags, Format
from marginstream.cli.options.inputs import CalculationFlags, ParametersFlag, PositionsArgument
from marginstream.cli.options.settings import setting
from marginstream.cli.output.analysis import answer_json, finish, what_if_text
from marginstream.errors import InputError
from marginstream.formats.positions import Account, PositionFile
from marginstream.formats.results.table import key_of
from marginstream.messages import canonical_name

_TRADE = re.compile(r"(.+)=\s*([+-]?\d{1,20})\s*(?::\s*(long|short)\s*)?", re.ASCII)
# The fields of a description, by the number of words in it.
_FIELDS = {
    3: ("product", "type", "period"),
    5: ("product", "type", "period", "right", "strike"),
    6: ("product", "type", "period", "right", "strike", "underlying_period"),
}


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
    *,
    wanted: AccountFlags,
    output_format: Annotated[Format, setting("what-if-format", None, "--format")] = "table",
    flags: CalculationFlags,
) -> None:
    """Margin an account before and after some trades. Needs no broker."""
    if not trade and not trades:
        raise typer.BadParameter("give at least one trade, or a file of them with --trades", param_hint="--trade")
    orders = [_parse_trade(text) for text in trade or ()]
    calculation = flags.load(paths, positions, trades)
    file = calculation.read(positions)
    if trades:
        trade_file = calculation.read(trades)
        traded = wanted.one_of(trade_file)
        wanted = wanted._replace(names=key_of(traded))
        orders += _orders_in(trade_file, traded)

    prepared = wanted.prepare(calculation.version, file)
    answer = analysis.what_if(prepared, orders)
    check = analysis.pre_trade(prepared, orders[0]) if answer.collateral and len(orders) == 1 else None
    if output_format == "json":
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
