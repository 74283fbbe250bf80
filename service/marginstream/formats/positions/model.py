"""The accounts that every kind of position file is read into."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from msgspec import Struct

from marginstream.messages import DEFAULT_HOUSE, AccountType, Amount, MarginResult, Position, Snapshot

AccountKey = tuple[str, str, str]


class Balances(Struct, frozen=True, gc=False):
    """What a SPAN portfolio file says that an account holds, in the currency of its results."""

    ledger: Decimal
    open_trade_equity: Decimal
    securities: Decimal

    def total(self) -> Decimal:
        return self.ledger + self.open_trade_equity + self.securities


class Balance(Struct, frozen=True, gc=False):
    """Either cash and securities, to which an account's profit is added, or collateral, to which nothing is."""

    cash: Amount | None = None
    securities: Amount | None = None
    collateral: Amount | None = None


class Account(Struct, gc=False):
    """One portfolio. A customer or sub-account of an omnibus account has that `account` and its own `customer`."""

    firm: str
    account: str
    customer: str = ""
    positions: list[Position] = []
    account_type: AccountType = "speculator"
    long_option_value: bool = True
    currency: str | None = None
    balances: Balances | None = None
    # Result files repeat this text. It is keyed by JSCC's column name, such as Memo or AccountName.
    text_columns: Mapping[str, str] = {}
    # It is in the currency of the account's results.
    balance: Balance | None = None


def key_of(named: Account | MarginResult) -> AccountKey:
    return named.firm, named.account, named.customer


def label(key: AccountKey) -> str:
    firm, account, customer = key
    return f"firm {firm}, account {account}" + (f", customer {customer}" if customer else "")


class PositionFile(Struct, frozen=True):
    """A file's accounts. Each firm, account and customer occurs once, and one with no positions is flat."""

    name: str
    accounts: Sequence[Account]
    # The header part is keyed by JSCC's column name, such as RequestID. BusinessDate is YYYY-MM-DD.
    header: Mapping[str, str] = {}
    # Whether every account should have a `balance`: some have cash in the file, or a file of balances has been joined.
    has_balances: bool = False

    def snapshots(self, time: datetime, house: str = DEFAULT_HOUSE) -> Iterator[Snapshot]:
        for account in self.accounts:
            yield Snapshot(
                time=time,
                house=house,
                firm=account.firm,
                account=account.account,
                customer=account.customer,
                positions=account.positions,
                account_type=account.account_type,
                long_option_value=account.long_option_value,
                currency=account.currency,
                cash=account.balance.cash if account.balance else None,
                securities=account.balance.securities if account.balance else None,
            )
