"""The accounts that every kind of position file is read into."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from msgspec import Struct

from marginstream.messages import DEFAULT_HOUSE, AccountType, Position, Snapshot


class Balances(Struct, frozen=True, gc=False):
    """What a SPAN portfolio file says that an account holds, in the currency of its results."""

    ledger: Decimal
    open_trade_equity: Decimal
    securities: Decimal

    def total(self) -> Decimal:
        return self.ledger + self.open_trade_equity + self.securities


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


class PositionFile(Struct, frozen=True):
    """A file's accounts. Each firm, account and customer occurs once, and one with no positions is flat."""

    name: str
    accounts: Sequence[Account]
    # The header part is keyed by JSCC's column name, such as RequestID. BusinessDate is YYYY-MM-DD.
    header: Mapping[str, str] = {}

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
            )
