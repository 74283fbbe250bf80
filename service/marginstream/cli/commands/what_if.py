"""`marginstream what-if`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from marginstream.cli.options import account as one_account
from marginstream.cli.options import columns as column_flags
from marginstream.cli.options import parameters as parameter_flags
from marginstream.cli.options.account import Format, Wanted, finish, key_of, parse_collateral, posted_in, prepare
from marginstream.cli.options.positions import Positions, Scope
from marginstream.cli.output.console import warn
from marginstream.errors import InputError
from marginstream.formats.positions import Account, PositionFile, read_position_file
from marginstream.messages import canonical_name, encode

if TYPE_CHECKING:
    from marginstream.analysis import Order

app = typer.Typer(add_completion=False)

_TRADE = re.compile(r"(.+)=\s*([+-]?\d{1,20})\s*(?::\s*(long|short)\s*)?", re.ASCII)
# By the number of words in a description.
_FIELDS = {
    3: ("product", "type", "period"),
    5: ("product", "type", "period", "right", "strike"),
    6: ("product", "type", "period", "right", "strike", "underlying_period"),
}


@app.command()
def what_if(
    positions: Positions,
    paths: parameter_flags.Paths,
    trade: Annotated[
        list[str] | None,
        typer.Option(
            "--trade",
            "-t",
            metavar="INSTRUMENT=LOTS",
            envvar="MARGINSTREAM_WHAT_IF_TRADE",
            help="Such as 169120019=-5 or 'NK225E OOP 202703 C 38000=2'; end with :long or :short if gross. Repeats.",
        ),
    ] = None,
    trades: Annotated[
        Path | None,
        typer.Option(envvar="MARGINSTREAM_WHAT_IF_TRADES", help="A position file whose quantities are the trades."),
    ] = None,
    account: one_account.AccountFlag = None,
    customer: one_account.CustomerFlag = None,
    firm: one_account.FirmFlag = None,
    collateral: one_account.CollateralFlag = None,
    output_format: Annotated[Format, typer.Option("--format", envvar="MARGINSTREAM_WHAT_IF_FORMAT")] = Format.TABLE,
    column: column_flags.Renamed = None,
    ignore_column: column_flags.Ignored = None,
    scope: Scope = None,
    date: parameter_flags.Date = None,
    cycle: parameter_flags.Cycle = None,
    options: parameter_flags.Options = None,
) -> None:
    """Margin an account before and after some trades. Needs no broker."""
    if not trade and not trades:
        raise typer.BadParameter("give at least one trade, or a file of them with --trades", param_hint="--trade")
    # Advice brings in numba, which `--help` should not wait for.
    from marginstream import analysis
    from marginstream.cli.output.analysis import what_if_text

    posted, orders = parse_collateral(collateral), [_typed(text) for text in trade or ()]
    choices = column_flags.choices(column, ignore_column)
    # Before the parameters, which may take a minute to load.
    for path in filter(None, (positions, trades)):
        path.stat()
    version = parameter_flags.load(paths, options, date, cycle, scope and scope.value)
    file, wanted = (
        read_position_file(positions, version.parameters, warn, choices),
        Wanted.typed(firm, account, customer),
    )
    if trades:
        traded = wanted.one_of(trade_file := read_position_file(trades, version.parameters, warn, choices))
        wanted = Wanted(*key_of(traded))
        orders += _listed(trade_file, traded)
    held = wanted.one_of(file)

    prepared = prepare(version, held, posted_in(file, held) if posted is None else posted)
    answer = analysis.what_if(prepared, orders)
    check = analysis.pre_trade(prepared, orders[0]) if answer.collateral and len(orders) == 1 else None
    if output_format is Format.JSON:
        names = prepared.portfolio.account._asdict() | {"parameters": version.name}
        chunks = iter([encode(names | {"what_if": answer, "pre_trade": check}), b"\n"])
    else:
        chunks = what_if_text(prepared, answer, check)
    finish(chunks, answer.before, answer.after)


def _typed(text: str) -> "Order":
    from marginstream.analysis import Order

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


def _listed(file: PositionFile, account: Account) -> list["Order"]:
    from marginstream.analysis import Order

    orders = []
    for each in account.positions:
        if each.intra_long or each.intra_short or each.inter_long or each.inter_short:
            raise InputError("has spreadable quantities, which no trade can change", file.name)
        sides = Order(each.instrument, each.net or 0), Order(each.instrument, each.long or 0, "long")
        orders += [order for order in (*sides, Order(each.instrument, each.short or 0, "short")) if order.quantity]
    return orders
