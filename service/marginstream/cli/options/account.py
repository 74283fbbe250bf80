"""The flags with which `explain` and `what-if` pick one account from a position file and give its collateral."""

import re
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, NamedTuple

import typer

from marginstream.analysis import Money, Portfolio, Prepared
from marginstream.cli.options.settings import setting
from marginstream.errors import InputError
from marginstream.formats.positions import Account, PositionFile
from marginstream.formats.results.table import key_of, label, terms_of
from marginstream.messages import DEFAULT_HOUSE, AccountId, Amount, canonical_name
from marginstream.methods import Version

_AMOUNT = re.compile(r"-?(\d{1,15}|\d{1,3}(,\d{3}){1,4})(\.\d{1,8})?", re.ASCII)
_NAMED_MAX = 5


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


AccountFlag = Annotated[
    str | None,
    setting("account", "Which account, if the file has several."),
]
FirmFlag = Annotated[str | None, setting("firm", "Its firm, if several have that account.")]
CustomerFlag = Annotated[str | None, setting("customer", "A customer of an omnibus account.")]
CollateralFlag = Annotated[
    str | None,
    setting(
        "collateral",
        "What the account has posted, in the currency of its results. By default, a SPAN portfolio's balances.",
        metavar="AMOUNT",
    ),
]


class AccountFilter(NamedTuple):
    """Selects accounts by name. A name that is None fits any account."""

    firm: str | None
    account: str | None
    customer: str | None

    @classmethod
    def typed(cls, *flags: str | None) -> "AccountFilter":
        """Takes the firm, account and customer as they were typed on the command line."""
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


def parse_collateral(text: str | None) -> Amount | None:
    if text is None:
        return None
    if not _AMOUNT.fullmatch(text := text.strip()):
        raise typer.BadParameter(f"{text!r} is not an amount such as 25,000,000 or 1200.50", param_hint="--collateral")
    return Decimal(text.replace(",", "")) if "." in text else int(text.replace(",", ""))


def collateral_in(file: PositionFile, account: Account) -> Amount | None:
    """Returns the account's balances in the file, unless they also have to cover sub-accounts."""
    shared = not account.customer and any(
        each.customer and key_of(each)[:2] == key_of(account)[:2] for each in file.accounts
    )
    return None if account.balances is None or shared else account.balances.total()


def prepare(version: Version, account: Account, collateral: Amount | None = None) -> Prepared:
    name, terms = AccountId(DEFAULT_HOUSE, *key_of(account)), terms_of(account)
    prepared = Prepared(version, Portfolio.of(name, account.positions, terms))
    if collateral is None:
        return prepared
    money = Money(collateral, prepared.margin.totals[0].currency)
    return Prepared(version, Portfolio.of(name, account.positions, terms, money))
