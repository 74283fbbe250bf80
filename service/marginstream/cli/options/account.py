"""The flags with which `explain` and `what-if` pick one account from a position file and give its collateral."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

import typer

from marginstream.analysis import Prepared
from marginstream.book.valuation.marks import Marks
from marginstream.cli.options.settings import setting
from marginstream.errors import InputError
from marginstream.formats.positions import Account, PositionFile
from marginstream.formats.results.table import key_of, label
from marginstream.messages import Amount, canonical_name
from marginstream.portfolios import funded_portfolios

_AMOUNT = re.compile(r"-?(\d{1,15}|\d{1,3}(,\d{3}){1,4})(\.\d{1,8})?", re.ASCII)
_NAMED_MAX = 5


Format = Literal["table", "json"]


class AccountChoice(NamedTuple):
    # The firm, account and customer. A name that is None fits any account.
    names: Sequence[str | None]
    collateral: Amount | None = None

    def among(self, file: PositionFile) -> list[Account]:
        fitting = [
            each for each in file.accounts if all(a in (None, b) for a, b in zip(self.names, key_of(each), strict=True))
        ]
        # An omnibus account's name alone means its own positions, if it has any.
        own = [each for each in fitting if not each.customer and each.positions]
        return own if self.names[1] is not None and own else fitting

    def one_of(self, file: PositionFile) -> Account:
        if len(fitting := self.among(file)) == 1:
            return fitting[0]
        names = "; ".join(label(key_of(each)) for each in (fitting or file.accounts)[:_NAMED_MAX])
        if fitting:
            cause = f"has {len(fitting):,} accounts that fit; choose with --account, --customer and --firm, as: {names}"
        else:
            cause = f"has no such account; its first are: {names}" if names else "has no accounts"
        raise InputError(cause, file.name)

    def prepare(self, file: PositionFile, marks: Marks) -> Prepared:
        (portfolio,) = funded_portfolios(file, [self.one_of(file)], marks, self.collateral)
        return Prepared(marks.version, portfolio, marks)


def _account_choice(
    account: Annotated[str | None, setting("account", "Which account, if the file has several.")] = None,
    customer: Annotated[str | None, setting("customer", "A customer of an omnibus account.")] = None,
    firm: Annotated[str | None, setting("firm", "Its firm, if several have that account.")] = None,
    collateral: Annotated[
        str | None,
        setting(
            "collateral",
            "What the account has posted, in the currency of its results. It replaces the files' cash and balances.",
            metavar="AMOUNT",
        ),
    ] = None,
) -> AccountChoice:
    names = [name and canonical_name(name) for name in (firm, account, customer)]
    if collateral is None:
        return AccountChoice(names)
    if not _AMOUNT.fullmatch(text := collateral.strip()):
        raise typer.BadParameter(f"{text!r} is not an amount such as 25,000,000 or 1200.50", param_hint="--collateral")
    return AccountChoice(names, (Decimal if "." in text else int)(text.replace(",", "")))


AccountFlags = Annotated[AccountChoice, _account_choice]
