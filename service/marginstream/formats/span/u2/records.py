"""The records of the expanded positional file: Osaka's layout, with CME's extensions in its fillers."""

from typing import NamedTuple

from marginstream.formats.span.columns import Exponent, Number, Record, Text, Whole
from marginstream.formats.span.values import currency, period
from marginstream.formats.values import compact_date, one_of

FORMAT = "U2"
DELTA_DECIMALS = 4
VALUE_FACTOR_DECIMALS = 7
# These records hold daily adjustments, the legs of combinations and debt securities, and move no amount.
IGNORED_TYPES = frozenset({"V ", "X ", "Y ", "Z ", "91", "92"})

_SIDE = one_of("A", "B")
_SIGN = one_of("+", "-")
_YES_NO = one_of("Y", "N")


class Header(Record):
    ID = "0 "
    complex = Text(3, 8, required=True)
    business_date = Text(9, 16, required=True, check=compact_date)
    settlement = Text(17)
    file_id = Text(18, 19)
    business_time = Text(20, 23)
    creation_date = Text(24, 31)
    creation_time = Text(32, 35)
    format = Text(36, 37)
    gross_or_net = Text(38)
    cap_option_value = Text(39)


class Exchange(Record):
    ID = "1 "
    acronym = Text(3, 5)
    code = Text(8, 9)


class Products(Record):
    ID = "2 "
    exchange = Text(3, 5, required=True)
    commodity = Text(7, 12, required=True)
    risk_exponent = Whole(13)
    currency = Text(14, 16, required=True, check=currency)
    option_style = Text(18)
    cap_option_value = Text(19, check=_YES_NO)
    product = Text(23, 32, every=16, times=6, required=True)
    type = Text(33, 35, every=16, times=6, required=True)
    array_locator = Exponent(36, 37, every=16, times=6)


class OfCommodity(Record):
    commodity = Text(3, 8, required=True)


class IntraTiers(OfCommodity):
    ID = "3 "
    method = Text(9, 10)
    tier = Whole(11, 12, every=14, times=4, required=True)
    first_month = Text(13, 18, every=14, times=4, required=True, check=period)
    last_month = Text(19, 24, every=14, times=4, required=True, check=period)
    initial_ratio = Number(69, 72, 3, every=4, times=3)
    first_day = Text(81, 82, every=4, times=4)
    last_day = Text(83, 84, every=4, times=4)


class Charges(OfCommodity):
    ID = "4 "
    method = Text(9, 10)
    month_count = Whole(11, 12)
    month_number = Whole(13, 14, every=22, times=2)
    month = Text(15, 20, every=22, times=2, required=True, check=period)
    spread_rate = Number(21, 27, every=22, times=2)
    outright_rate = Number(28, 34, every=22, times=2)
    day = Text(57, 58, every=2, times=2)
    # Under method 11 these two stand in place of the months.
    spot_product = Text(11, 20, required=True)
    basis_rate = Number(21, 27, required=True)
    short_option_rate = Number(63, 69)
    maintenance_factor = Number(70, 72, 2, every=3, times=3)
    short_option_method = Text(79)


class Group(Record):
    ID = "5 "
    group = Text(3, 5)
    commodity = Text(13, 18, every=6, times=10)


class InterSpread(Record):
    ID = "6 "
    group = Text(3, 5)
    priority = Whole(6, 9, required=True)
    rate = Number(10, 16, 4)
    exchange = Text(17, 19, every=18, times=4)
    required = Text(20, every=18, times=4)
    commodity = Text(21, 26, every=18, times=4, required=True)
    ratio = Number(27, 33, 4, every=18, times=4)
    side = Text(34, every=18, times=4, required=True, check=_SIDE)
    method = Text(89, 90)
    target_exchange = Text(91, 93)
    target_required = Text(94)
    target = Text(95, 100, required=True)
    credit_method = Text(101)
    tier = Whole(102, 103, every=2, times=4)
    stage = Text(110)
    target_ratio = Number(111, 117, 4)
    legs_min = Whole(118, 121)
    rates_by_leg = Text(122, check=_YES_NO)
    leg_rate = Number(123, 129, 4, every=7, times=4)
    restriction = Text(151)


class Array(Record):
    exchange = Text(3, 5, required=True)
    product = Text(6, 15, required=True)
    underlying = Text(16, 25)
    type = Text(26, 28, required=True)
    right = Text(29, check=one_of("C", "P"))
    futures_period = Text(30, 37, check=period)
    option_period = Text(39, 46, check=period)
    strike = Whole(48, 54)


class FirstHalf(Array):
    ID = "81"
    loss = Whole(55, 59, every=6, times=9, required=True)
    loss_sign = Text(60, every=6, times=9, check=_SIGN)
    long_price = Whole(109, 122)
    long_price_flag = Text(123, check=_YES_NO)


class SecondHalf(Array):
    ID = "82"
    loss = Whole(55, 59, every=6, times=7, required=True)
    loss_sign = Text(60, every=6, times=7, check=_SIGN)
    delta = Whole(97, 101, required=True)
    delta_sign = Text(102, check=_SIGN)
    price = Whole(111, 117)
    price_sign = Text(118, check=_SIGN)
    strike_sign = Text(119, check=_SIGN)
    value_factor = Number(138, 151)
    value_factor_exponent = Exponent(152, 154)


class WideFirstHalf(FirstHalf):
    ID = "83"
    loss = Whole(55, 62, every=9, times=9, required=True)
    loss_sign = Text(63, every=9, times=9, check=_SIGN)
    long_price = Whole(136, 149)
    long_price_flag = Text(150, check=_YES_NO)


class WideSecondHalf(SecondHalf):
    ID = "84"
    loss = Whole(55, 62, every=9, times=7, required=True)
    loss_sign = Text(63, every=9, times=7, check=_SIGN)
    delta = Whole(118, 122, required=True)
    delta_sign = Text(123, check=_SIGN)
    price = Whole(132, 138)
    price_sign = Text(139, check=_SIGN)
    strike_sign = Text(140, check=_SIGN)
    value_factor = Number(159, 172)
    value_factor_exponent = Exponent(173, 175)


class OfProduct(Record):
    exchange = Text(3, 5, required=True)
    product = Text(6, 15, required=True)
    type = Text(16, 18, required=True)


class SeriesTerms(OfProduct):
    ID = "B "
    futures_period = Text(19, 26, check=period)
    option_period = Text(28, 35, check=period)
    scan_range = Number(53, 57)
    extreme_multiple = Number(58, 62, 3)
    extreme_cover = Number(63, 67, 4)
    delta_scale = Number(86, 91, 4)
    expires = Text(92, 99)
    value_factor = Number(129, 142, VALUE_FACTOR_DECIMALS)
    value_factor_exponent = Exponent(143, 145)
    range_quotation = Text(165, check=one_of("A", "P"))
    range_exponent = Exponent(166, 168)


class SeriesKey(NamedTuple):
    exchange: str
    product: str
    type: str
    futures_period: str
    option_period: str


def series_key(record: Array | SeriesTerms) -> SeriesKey:
    return SeriesKey(record.exchange, record.product, record.type, record.futures_period, record.option_period)


class TierSpread(OfCommodity):
    ID = "C "
    method = Text(9, 10)
    priority = Whole(11, 12, required=True)
    leg_count = Whole(13, 14)
    rate = Number(15, 21, required=True)
    leg_number = Whole(22, 23, every=7, times=8)
    tier = Whole(24, 25, every=7, times=8, required=True)
    ratio = Number(26, 27, every=7, times=8, required=True)
    side = Text(28, every=7, times=8, required=True, check=_SIDE)


class PeriodSpread(OfCommodity):
    ID = "E "
    priority = Whole(9, 13, required=True)
    rate = Number(14, 20, required=True)
    month = Whole(21, 24, every=14, times=4, required=True)
    day = Text(25, 27, every=14, times=4)
    ratio = Number(28, 33, 4, every=14, times=4, required=True)
    side = Text(34, every=14, times=4, required=True, check=_SIDE)


class Pricing(OfProduct):
    ID = "P "
    product_name = Text(19, 33)
    price_locator = Exponent(34, 36)
    strike_locator = Exponent(37, 39)
    price_alignment = Text(40)
    strike_alignment = Text(41)
    value_factor = Number(42, 55, VALUE_FACTOR_DECIMALS)
    quantity_per_contract = Whole(64, 65)
    currency = Text(66, 68, check=currency)
    quotation = Text(70, 72)
    value_factor_exponent = Exponent(73, 75)
    valuation = Text(117, 121)


class Move(Record):
    ID = "R "
    exchange = Text(3, 5, required=True)
    product = Text(6, 15, required=True)
    commodity = Text(16, 21)
    new_exchange = Text(22, 24, required=True)
    new_product = Text(25, 34)
    new_commodity = Text(35, 40, required=True)


class ScanTiers(OfCommodity):
    ID = "S "
    method = Text(9, 10)
    tier_count = Whole(11, 12)
    tier = Whole(13, 14, every=14, times=5, required=True)
    first_month = Text(15, 20, every=14, times=5, required=True, check=period)
    last_month = Text(21, 26, every=14, times=5, required=True, check=period)
    price_risk = Text(83)
    first_day = Text(84, 85, every=4, times=5)
    last_day = Text(86, 87, every=4, times=5)
    short_option_rate = Number(104, 110, every=7, times=5)


class Conversion(Record):
    ID = "T "
    source = Text(3, 5, required=True, check=currency)
    target = Text(7, 9, required=True, check=currency)
    multiplier = Number(11, 20, 6)
