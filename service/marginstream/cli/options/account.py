"""What `explain` and `what-if` share: their flags, and picking one account from a position file."""

import re
import sys
from collections.abc import Iterable
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from marginstream.cli.output.console import NOT_ALL_WELL, say
from marginstream.errors import InputError
from marginstream.formats.positions import Account, PositionFile
from marginstream.formats.results.table import label, terms_of
from marginstream.messages import DEFAULT_HOUSE, AccountId, Amount, canonical_name
from marginstream.methods import Version

if TYPE_CHECKING:
    from marginstream.analysis import AccountMargin, Prepared

_AMOUNT = re.compile(r"-?(\d{1,15}|\d{1,3}(,\d{3}){1,4})(\.\d{1,8})?", re.ASCII)
_NAMED_MAX = 5


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


AccountFlag = Annotated[
    str | None,
    typer.Option("--account", envvar="MARGINSTREAM_ACCOUNT", help="Which account, if the file has several."),
]
FirmFlag = Annotated[
    str | None, typer.Option("--firm", envvar="MARGINSTREAM_FIRM", help="Its firm, if several have that account.")
]
CustomerFlag = Annotated[
    str | None, typer.Option("--customer", envvar="MARGINSTREAM_CUSTOMER", help="A customer of an omnibus account.")
]
CollateralFlag = Annotated[
    str | None,
    typer.Option(
        "--collateral",
        metavar="AMOUNT",
        envvar="MARGINSTREAM_COLLATERAL",
        help="What the account has posted, in the currency of its results. By default, a SPAN portfolio's balances.",
    ),
]


class Wanted(NamedTuple):
    """None fits any."""

    firm: str | None
    account: str | None
    customer: str | None

    @classmethod
    def typed(cls, *flags: str | None) -> "Wanted":
        """From the firm, account and customer as they were typed on the command line."""
        return cls(*(flag and canonical_name(flag) for flag in flags))

    def among(self, file: PositionFile) -> list[Account]:
        fitting = [
            each for each in file.accounts if all(a in (None, b) for a, b in zip(self, key_of(each), strict=True))
        ]
        # An omnibus account's name alone means its own positions, if it has any.
        own = [each for each in fitting if not each.customer and each.positions]
        return own if self.account is not None and own else fitting

    def one_of(self, file: PositionFile) -> Account:
        if len(fitting := self.among(file)) == 1:
            return fitting[0]
        names = "; ".join(label(key_of(each)) for each in (fitting or file.accounts)[:_NAMED_MAX])
        if fitting:
            cause = f"has {len(fitting):,} accounts that fit; choose with --account, --customer and --firm, as: {names}"
        else:
            cause = f"has no such account; its first are: {names}" if names else "has no accounts"
        raise InputError(cause, file.name)


def key_of(account: Account) -> tuple[str, str, str]:
    return account.firm, account.account, account.customer


def parse_collateral(text: str | None) -> Amount | None:
    if text is None:
        return None
    if not _AMOUNT.fullmatch(text := text.strip()):
        raise typer.BadParameter(f"{text!r} is not an amount such as 25,000,000 or 1200.50", param_hint="--collateral")
    return Decimal(text.replace(",", "")) if "." in text else int(text.replace(",", ""))


def posted_in(file: PositionFile, account: Account) -> Amount | None:
    """An omnibus account's balances also cover its sub-accounts, so they are no measure of its own headroom."""
    shared = not account.customer and any(
        each.customer and key_of(each)[:2] == key_of(account)[:2] for each in file.accounts
    )
    return None if account.balances is None or shared else account.balances.total()


def prepare(version: Version, account: Account, collateral: Amount | None = None) -> "Prepared":
    # Advice brings in numba, which `--help` should not wait for.
    from marginstream.analysis import Money, Portfolio, Prepared

    name, terms = AccountId(DEFAULT_HOUSE, *key_of(account)), terms_of(account)
    prepared = Prepared(version, Portfolio.of(name, account.positions, terms))
    if collateral is None:
        return prepared
    money = Money(collateral, prepared.margin.totals[0].currency)
    return Prepared(version, Portfolio.of(name, account.positions, terms, money))


def finish(chunks: Iterable[bytes], *margins: "AccountMargin") -> None:
    sys.stdout.buffer.writelines(chunks)
    sys.stdout.buffer.flush()
    if reasons := dict.fromkeys(margin.reason for margin in margins if margin.status != "complete"):
        say("\n".join(f"not complete: {reason}" for reason in reasons))
        raise typer.Exit(NOT_ALL_WELL)
