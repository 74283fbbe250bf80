"""Reads a file of balances, and joins it to a position file."""

import os
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from marginstream.errors import InputError, Report, name_list
from marginstream.formats.positions import fields, money
from marginstream.formats.positions.columns import (
    ACCOUNT_NAMES,
    DATE_NAMES,
    KEY,
    MONEY,
    WEAK_NAMES,
    in_yen_too,
    lacking,
)
from marginstream.formats.positions.fields import DEFAULT_FIRM, AccountNames, BadCell
from marginstream.formats.positions.model import Account, AccountKey, PositionFile, key_of, label
from marginstream.formats.tables.files import read_document
from marginstream.formats.tables.layout import ColumnChoices, Layout
from marginstream.formats.tables.totals import Totals
from marginstream.messages.names import plain_word
from marginstream.methods import ParameterSet

_AMOUNTS = ("cash", "securities", "collateral")
_VAGUE_CASH = in_yen_too("balance", "残高")
_COLUMNS = {
    "BusinessDate": DATE_NAMES,
    **ACCOUNT_NAMES,
    "Currency": money.CURRENCY_NAMES,
    **MONEY,
    "cash": (*MONEY["cash"], *_VAGUE_CASH),
    "collateral": in_yen_too("collateral", "collateral amount", "collateral value", "担保", "担保額", "担保評価額"),
}
_DEBIT = re.compile(r"dr|debit|overdrawn|借|借方|不足")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")


class BalanceFile(NamedTuple):
    name: str
    # The accounts have no positions.
    accounts: Mapping[AccountKey, Account]
    header: Mapping[str, str]
    has_firms: bool
    titles: Collection[str]


def _lacks(columns: Collection[str]) -> str | None:
    return lacking(columns, {"account": ["AccountID"], "cash (or collateral)": ["cash", "collateral"]})


def balance_layout(choices: ColumnChoices) -> Layout:
    weak = *WEAK_NAMES, *_VAGUE_CASH
    return Layout(_COLUMNS, ["BusinessDate"], _lacks, ["balances"], choices, weak=weak, money=_AMOUNTS)


def read_balance_file(
    path: str | os.PathLike[str], parameters: ParameterSet | None, warn: Report, choices: ColumnChoices
) -> BalanceFile:
    document = read_document(path, balance_layout(choices), warn)
    names, totals, is_var = AccountNames(), Totals(), fields.is_var(parameters)
    first: dict[AccountKey, tuple[int, Account]] = {}
    # For each column that is not read, the first record in which it calls a balance a debit.
    debits: dict[str, int] = {}
    for number, columns, cells in document.records():
        firm, account, customer, currency_cell, *given = columns.pick(*KEY, "Currency", *_AMOUNTS)(cells)
        try:
            named = dict(zip(_AMOUNTS, given, strict=True))
            amounts, currency = money.amounts(named, currency_cell, document.decimal_comma)
            if totals.is_total(firm, account, cells, amounts):
                document.add_warning("total", number, None, "a row of totals, left out")
                continue
            for place in columns.unknown:
                if (amounts[0] or 0) > 0 and _DEBIT.fullmatch(plain_word(cells[place])):
                    debits.setdefault(columns.titles[place], number)
            key = names.read(columns, firm, account, customer)
            fields.check_currency(currency, is_var=is_var)
            read = Account(*key, currency=None if is_var else currency, balance=money.balance(*amounts))
            if read.balance is None:
                document.add_warning("blank", number, None, "the record has no amount, so its account has no balance")
            elif (earlier := first.setdefault(key, (number, read)))[1] != read:
                raise BadCell("AccountID", f"has another balance in {document.place(earlier[0])}; give each one row")
        except BadCell as bad:
            document.refuse(number, columns.title(bad.column), bad.cause)
    for title, number in debits.items():
        document.refuse_unread(number, title, "it may say that the cash is owed, which is written with a minus sign")
    document.finish()
    accounts = {key: account for key, (_, account) in first.items()}
    return BalanceFile(document.name, accounts, document.header, bool(names.has_firms), document.titles)


def with_balances(file: PositionFile, balances: BalanceFile) -> PositionFile:
    """Gives each account its balance. One that has a balance and no positions is added, as a flat account."""
    ours, theirs = file.header.get("BusinessDate"), balances.header.get("BusinessDate")
    if ours and theirs and ours != theirs:
        raise InputError(f"is dated {theirs}, but {file.name} is dated {ours}", balances.name)
    left = _under_firms_of(file, balances)
    accounts = [_joined(one, left.pop(key_of(one), None), file.name, balances.name) for one in file.accounts]
    # A spreadsheet drops the zeros of 007. The balance would then open an account of its own.
    unmatched = {_roughly(key_of(one)): key_of(one) for one in accounts if one.balance is None}
    for key in left:
        if alike := unmatched.get(_roughly(key)):
            raise InputError(f"has {label(key)}, where {file.name} has {label(alike)}; spell them alike", balances.name)
    header = {**balances.header, **file.header}
    return replace(file, accounts=[*accounts, *left.values()], header=header, has_balances=True)


def _under_firms_of(file: PositionFile, balances: BalanceFile) -> dict[AccountKey, Account]:
    """A file that names no firm is of the other's firm. That must not be guessed for positions, or among several."""
    firms = {account.firm for account in file.accounts}
    if balances.has_firms:
        if firms == {DEFAULT_FIRM} and all(firm != DEFAULT_FIRM for firm, _, _ in balances.accounts):
            raise InputError(f"names firms, but {file.name} does not; give both a firm, or neither", balances.name)
        return dict(balances.accounts)
    if len(firms) > 1:
        raise InputError(
            f"needs a column for the firm, since {file.name} has {name_list(sorted(firms))}", balances.name
        )
    accounts = (replace(account, firm=min(firms, default=DEFAULT_FIRM)) for account in balances.accounts.values())
    return {key_of(account): account for account in accounts}


def _joined(held: Account, funded: Account | None, positions_name: str, name: str) -> Account:
    if funded is None:
        return held
    if held.balance not in (None, funded.balance):
        raise InputError(f"{label(key_of(held))} has another balance in {positions_name}; give it once", name)
    if held.currency and funded.currency and held.currency != funded.currency:
        cause = f"is in {funded.currency}, but in {held.currency} in {positions_name}"
        raise InputError(f"{label(key_of(held))} {cause}", name)
    return replace(held, balance=funded.balance, currency=held.currency or funded.currency)


def _roughly(key: AccountKey) -> str:
    return _LEADING_ZEROS.sub("", "/".join(key)).casefold()
