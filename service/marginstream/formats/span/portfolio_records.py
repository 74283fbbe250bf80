"""The records of the expanded portfolio file."""

from marginstream.formats.span.columns import Number, Record, Text, Whole
from marginstream.formats.span.values import currency, period
from marginstream.formats.values import compact_date, one_of
from marginstream.messages import AccountType

EXPANDED = "E"
ACCOUNT_TYPES: dict[str, AccountType] = {
    **dict.fromkeys("MF", "member"),
    **dict.fromkeys("HQX", "hedger"),
    **dict.fromkeys("SOR", "speculator"),
}
OMNIBUS = ("O", "Q")


class Header(Record):
    ID = "1"
    business_date = Text(4, 11, required=True, check=compact_date)
    file_id = Text(12)
    business_time = Text(13, 16)
    creation_date = Text(17, 24)
    creation_time = Text(25, 28)
    format = Text(29)


class OfAccount(Record):
    firm = Text(2, 4)
    account = Text(5, 24, required=True)


class Portfolio(OfAccount):
    ID = "2"
    account_type = Text(25, check=one_of(*ACCOUNT_TYPES))
    origin = Text(26, 30)
    omnibus_account = Text(31, 50)
    is_new = Text(51)
    ledger_balance = Number(52, 63, 2, signed=True)
    open_trade_equity = Number(64, 75, 2, signed=True)
    securities = Number(76, 87, 2, signed=True)
    scale_ups = Text(88)
    long_firm = Text(94, 98)
    currency = Text(119, 121, check=currency)
    long_option_value = Text(122)


class Position(OfAccount):
    ID = "3"
    exchange = Text(25, 27)
    commodity = Text(30, 35)
    product = Text(36, 45, required=True)
    type = Text(46, 48, required=True)
    right = Text(49, check=one_of("C", "P"))
    futures_period = Text(50, 57, check=period)
    override = Text(58, check=one_of(*ACCOUNT_TYPES))
    option_period = Text(59, 66, required=True, check=period)
    strike_sign = Text(67)
    strike = Number(68, 74, required=True)
    net = Whole(75, 82, signed=True)
    # These are the long and short of the totals, then of the intracommodity and the intercommodity spreadable parts.
    gross = Whole(83, 90, every=8, times=6)
    long_firm = Text(154, 158)
    bond_account = Text(159, 173)
    origin = Text(174, 178)


class ExpandedPosition(Position):
    """A position whose strike has a fixed decimal point. It has no account type override."""

    ID = "5"
    option_period = Text(70, 77, required=True, check=period)
    strike_sign = Text(78)
    strike = Number(79, 92, 7, required=True)
    net = Whole(93, 100, signed=True)
    gross = Whole(101, 108, every=8, times=6)
    long_firm = Text(172, 176)
    bond_account = Text(177, 191)
    origin = Text(192, 196)
