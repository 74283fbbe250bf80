"""`marginstream what-if`."""

import re
from itertools import chain
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from marginstream import analysis
from marginstream.analysis import Move, Order, StressSummary, StressTest, Trading
from marginstream.analysis.moves import ALL
from marginstream.cli.options.account import AccountChoice, AccountFlags, Format
from marginstream.cli.options.inputs import CalculationFlags, ParametersFlag, PositionsArgument, ValuationFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.analysis import answer_json, finish, what_if_text
from marginstream.cli.output.console import NOT_ALL_WELL, say, write_out
from marginstream.cli.output.stress import stress_text, stressed_trades_text
from marginstream.errors import InputError
from marginstream.formats.positions import Account, PositionFile
from marginstream.formats.results.table import key_of, label
from marginstream.messages import canonical_name, encode
from marginstream.portfolios import stressed_accounts
from marginstream.valuing import NO_BALANCE

_TRADE = re.compile(
    r"(.+)=\s*([+-]?\d{1,20})\s*(?:@\s*(-?\d{1,20}(?:\.\d{1,20})?)\s*)?(?::\s*(long|short)\s*)?", re.ASCII
)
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
            "Such as 169120019=-5, or 'NK225E OOP 202703 C 38000=2@850' with a limit price; end with :long or :short if"
            " gross. Repeats.",
            "--trade",
            "-t",
            metavar="INSTRUMENT=LOTS",
        ),
    ] = None,
    trades: Annotated[
        Path | None,
        setting("what-if-trades", "A position file whose quantities are the trades.", "--trades"),
    ] = None,
    working: Annotated[
        list[str] | None,
        setting(
            "what-if-working",
            "An order that is already working, written like a trade. Repeats.",
            "--working",
            metavar="INSTRUMENT=LOTS",
        ),
    ] = None,
    move: Annotated[
        list[str] | None,
        setting(
            "what-if-move",
            "A move in price, such as NK225=-8%, or -8% for every underlying. Repeats.",
            "--move",
            metavar="UNDERLYING=MOVE",
        ),
    ] = None,
    volatility: Annotated[
        list[str] | None,
        setting(
            "what-if-volatility",
            "A relative move in volatility, such as NK225=+20%, or +20% for every underlying. Repeats.",
            "--volatility",
            metavar="UNDERLYING=MOVE",
        ),
    ] = None,
    *,
    wanted: AccountFlags,
    output_format: Annotated[Format, setting("what-if-format", None, "--format")] = "table",
    valuing: ValuationFlags,
    flags: CalculationFlags,
) -> None:
    """Try trades on an account, or market moves on one account or on all. Needs no broker."""
    moves = [_parse_move(text, "price", "--move") for text in move or ()]
    moves += [_parse_move(text, "volatility", "--volatility") for text in volatility or ()]
    if not trade and not trades and not moves:
        raise typer.BadParameter(
            "give at least one trade, a file of them with --trades, or a --move", param_hint="--trade"
        )
    if working and not trade and not trades:
        raise typer.BadParameter(
            "working orders count only in the check of a trade, so give one", param_hint="--working"
        )
    orders = [_parse_trade(text, "--trade") for text in trade or ()]
    trading = Trading(
        {f"{n}: {text}": [_parse_trade(text, "--working").lots()] for n, text in enumerate(working or (), 1)}
    )
    calculation = flags.load(paths, positions, trades)
    file, marks = calculation.read_valued(positions, valuing.balances, valuing.prices)
    test = StressTest(marks, moves) if moves else None
    if test and not trade and not trades:
        _stress(test, file, wanted, output_format)
        return
    if trades:
        trade_file = calculation.read(trades)
        traded = wanted.one_of(trade_file)
        wanted = wanted._replace(names=key_of(traded))
        orders += _orders_in(trade_file, traded)

    prepared = wanted.prepare(file, marks)
    answer = analysis.what_if(prepared, orders, test)
    check = analysis.pre_trade(prepared, orders[0], trading) if answer.collateral and len(orders) == 1 else None
    as_orders = analysis.check_orders(prepared, orders, trading) if answer.collateral or working else None
    if output_format == "json":
        chunks = answer_json(prepared, what_if=answer, as_orders=as_orders, pre_trade=check)
    else:
        chunks = chain(
            what_if_text(prepared, answer, check or as_orders), stressed_trades_text(answer, test.moves if test else ())
        )
    finish(chunks, answer.before, answer.after, answer.stress, answer.stress_without_trades)


def _stress(test: StressTest, file: PositionFile, wanted: AccountChoice, output_format: Format) -> None:
    """Stresses the account that is named, or else all those of the file or of one firm."""
    is_one = any(wanted.names[1:]) or wanted.collateral is not None
    accounts = (not is_one and wanted.among(file)) or [wanted.one_of(file)]
    version = test.marks.version
    stressed = stressed_accounts(test, file, accounts, wanted.collateral)
    # If no account has money to set its loss against, none can be called short, so all the losses are listed.
    has_money = any(each.equity_before is not None for each in stressed)
    summary = StressSummary(test, len(stressed), only_short=has_money and not is_one)
    for each in stressed:
        summary.add(each)
    if output_format == "json":
        write_out([encode({"parameters": version.name, "stress": summary.answer()}) + b"\n"])
    else:
        write_out(stress_text(summary.answer(), version.name, only_short=summary.only_short))
    if unjudged := [each for each in stressed if each.reason or (has_money and each.equity_before is None)]:
        for each in unjudged:
            say(f"not complete: {label((each.firm, each.account, each.customer))}: {each.reason or NO_BALANCE}")
        raise typer.Exit(NOT_ALL_WELL)


def _parse_move(text: str, what: str, flag: str) -> Move:
    underlying, equals, share = text.replace("＝", "=").rpartition("=")
    try:
        return msgspec.convert({"underlying": underlying.strip() if equals else ALL, what: share}, Move)
    except msgspec.ValidationError as error:
        raise typer.BadParameter(f"{text!r}: {error}" if equals else str(error), param_hint=flag) from None


def _parse_trade(text: str, flag: str) -> Order:
    match = _TRADE.fullmatch(canonical_name(text))
    words = match[1].split() if match else []
    if not match or len(words) not in (1, *_FIELDS):
        cause = "is not CODE=LOTS or 'PRODUCT TYPE PERIOD [RIGHT STRIKE [UNDERLYING_PERIOD]]=LOTS', with whole lots"
        raise typer.BadParameter(f"{text!r} {cause} and then any @PRICE", param_hint=flag)
    instrument = words[0] if len(words) == 1 else dict(zip(_FIELDS[len(words)], words, strict=True))
    try:
        fields = {"instrument": instrument, "quantity": int(match[2]), "price": match[3], "gross": match[4]}
        return msgspec.convert(fields, Order)
    except msgspec.ValidationError as error:
        raise typer.BadParameter(f"{text!r}: {error}", param_hint=flag) from None


def _orders_in(file: PositionFile, account: Account) -> list[Order]:
    orders = []
    for each in account.positions:
        if each.intra_long or each.intra_short or each.inter_long or each.inter_short:
            raise InputError("has spreadable quantities, which no trade can change", file.name)
        sides = Order(each.instrument, each.net or 0), Order(each.instrument, each.long or 0, "long")
        orders += [order for order in (*sides, Order(each.instrument, each.short or 0, "short")) if order.quantity]
    return orders
