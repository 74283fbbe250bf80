"""A clearing house's final prices, and which contracts have expired without one.

A contract that has a final price is *settled*. Its lots stay in the book, at that price and with no margin, until a
snapshot replaces them. No trade is made up to close them, so its profit counts once, whichever of an expiry, a late
trade, a closing trade and a snapshot comes first.
"""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from marginstream.book.records import Pricing, Settlement
from marginstream.errors import name_list
from marginstream.messages import Contract, Expiry, Identifier, Refusal, in_words
from marginstream.messages.expiries import ExpiringProduct
from marginstream.messages.money import from_billionths, to_billionths
from marginstream.messages.times import datetime_of, microseconds
from marginstream.methods import ParameterSet

# Some contracts expire this many months before the month that they are named for.
_MONTHS_EARLY_MAX = 2
# A set may drop a contract after its last trading day, which a long weekend may part from its expiry.
_DROPPED_EARLY_MAX = timedelta(days=4)
# After this long, a code that the parameter set lacks is more likely to be a new contract's than the expired one's.
_CODES_KEPT = timedelta(days=90)
# A set may list a contract for this long after its expiry, since the money may be paid after a long weekend.
_LISTED_LATE_MAX = timedelta(days=4)
# A final price this far from the parameter set's is in other units, or is another underlying's. The limit is wide so
# that the partitions and `audit` agree, although each may have another set in force.
_MOVE_MAX = Fraction(1, 2)


class Expiries:
    """The `controls` topic holds these in place of state. Each instrument's record also keeps its own settlement."""

    def __init__(self) -> None:
        # The offset in `controls` of the last that was taken.
        self.offset: int | None = None
        # These two are by month, which is a contract with no right or strike.
        self._latest: dict[Contract, Expiry] = {}
        self._sized: dict[Contract, ExpiringProduct] = {}
        # The months that differ only in their exchange, by product, type and period.
        self._alike: dict[tuple[str, ...], list[Contract]] = {}
        self._by_code: dict[str, Contract] = {}
        # The month and revision of each withdrawal, which tell a repeat from one that comes too late.
        self._withdrawn: set[tuple[Contract, int]] = set()

    def __bool__(self) -> bool:
        return bool(self._latest)

    def take(self, expiry: Expiry) -> None:
        """For each product, the highest revision counts. It raises Refusal before it changes anything."""
        months = {one.contract(expiry.period): one for one in expiry.products}
        for month in months:
            if (last := self.of(month)) and self._is_contradicted(month, last, expiry):
                cause = f"{month_in_words(month)} has another expiry at revision {last.revision}"
                raise Refusal("conflict", f"{cause}; to replace it, send revision {last.revision + 1}")
        for month, product in months.items():
            if month not in self._latest:
                self._alike.setdefault(month[:3], []).append(month)
            if expiry.withdrawn:
                self._withdrawn.add((month, expiry.revision))
            if expiry.revision >= self._latest.get(month, expiry).revision:
                self._latest[month] = expiry
                if product.size is not None:
                    self._sized[month] = product
                self._by_code |= {code: product.contract(expiry.period, terms) for code, terms in product.codes.items()}

    def of(self, contract: Contract) -> Expiry | None:
        """Returns the latest expiry of the contract's month, which may be a withdrawal."""
        return self._latest[month] if (month := self._month_of(contract)) else None

    def contract_of(self, identifier: Identifier, business_date: str | None) -> Contract | None:
        """Returns the contract that a code or a description means, if an expiry has named its month."""
        if not isinstance(identifier, str):
            return identifier if self.of(identifier) else None
        if (contract := self._by_code.get(identifier)) is None or (expiry := self.of(contract)) is None:
            return None
        return contract if (business_date or "") <= (expiry.time.date() + _CODES_KEPT).isoformat() else None

    def settlement(self, contract: Contract) -> Settlement | None:
        """A future is settled at the final price, and an option at its intrinsic value."""
        if (month := self._month_of(contract)) is None or (expiry := self._latest[month]).price is None:
            return None
        price = to_billionths(expiry.price)
        if contract.type.startswith("OO"):
            if contract.right not in ("C", "P") or not contract.strike:
                return None
            above_strike = price - to_billionths(Decimal(contract.strike))
            price = max(0, above_strike if contract.right == "C" else -above_strike)
        pricing = None
        if (sized := self._sized.get(month)) and sized.size and sized.currency:
            pricing = Pricing(to_billionths(sized.size), price, sized.currency, sized.premium_style)
        return Settlement(microseconds(expiry.time), price, pricing)

    def _month_of(self, contract: Contract) -> Contract | None:
        """An exchange that either has left out agrees with any. Where several months agree, the highest revision's."""
        month = Contract(*contract[:3], exchange=contract.exchange)
        agreeing = filter(month.agrees_with, self._alike.get(month[:3], ()))
        return max(agreeing, key=lambda one: self._latest[one].revision, default=None)

    def _is_contradicted(self, month: Contract, last: Expiry, new: Expiry) -> bool:
        """A repeat of an earlier revision is harmless. But what is new must not be dropped without a word."""
        if new.revision == last.revision:
            return (new.price, new.time) != (last.price, last.time)
        if new.revision > last.revision:
            return False
        if last.withdrawn:
            return not new.withdrawn and new.time > last.time
        return new.withdrawn and (month, new.revision) not in self._withdrawn


def check_expiry(expiry: Expiry, parameters: ParameterSet | None) -> None:
    """Raises Refusal for an expiry that is early, or that looks like a mistake and has not been `checked`."""
    if expiry.withdrawn:
        return
    day = expiry.time.date()
    for product in expiry.products if parameters else ():
        assert parameters is not None
        month = product.contract(expiry.period)
        maturity = parameters.maturity(_listed_in(month, parameters) or month)
        if maturity.day is not None and day < maturity.day:
            raise Refusal("invalid", f"{month_in_words(month)} expires on {maturity.day}, and `time` is on {day}")
        if not expiry.checked:
            is_delivered = maturity.is_cash_settled is False
            doubts = [f"{month_in_words(month)} is delivered, or exercised into futures"] * is_delivered
            if doubts := doubts or list(doubts_about(expiry, product, parameters, _MOVE_MAX)):
                raise Refusal("invalid", f'{"; ".join(doubts)}. If that is meant, send it with `"checked":true`')
    if _month_number(expiry.period) > _month_number(f"{day:%Y%m}") + _MONTHS_EARLY_MAX:
        raise Refusal("invalid", f"`period` is {expiry.period}, which cannot have expired by {day}")


def doubts_about(
    expiry: Expiry, product: ExpiringProduct, parameters: ParameterSet, move_max: Fraction
) -> Iterator[str]:
    """Yields what may be a typing mistake, though it cannot be proved one."""
    month = product.contract(expiry.period)
    if (contract := _listed_in(month, parameters)) is None:
        if expiry.period in parameters.periods_of(product.product):
            yield f"the parameter set lists {month_in_words(month)} with another `type` or `exchange`"
    elif expiry.period[:6] > f"{expiry.time:%Y%m}" and parameters.maturity(contract).day is None:
        yield f"{expiry.period} is a later month than that of the expiry's time, and its expiry date is not known"
    if last := last_price(parameters, month):
        future, price = last
        if abs(Fraction(expiry.price or 0) - price) > move_max * abs(price):
            amount = from_billionths(to_billionths(price))
            known = f"{in_words(future.description())} was at {amount:,} on {parameters.business_date}"
            yield f"the price is more than {float(move_max):.0%} from the last known: {known}"


def last_price(parameters: ParameterSet, month: Contract) -> tuple[Contract, Fraction] | None:
    """Returns the underlying's nearest future of that month or a later one, or else its physical, with its price."""
    rows = (row for rows in parameters.periods_of(month.product).values() for row in rows)
    if (own := next((row for row in rows if month.exchange in ("", parameters.contract(row).exchange)), None)) is None:
        return None
    futures = parameters.futures_of(parameters.listing(own).underlying)
    listed = ((parameters.contract(row), parameters.listing(row).price) for row in futures)
    priced = [(contract, price) for contract, price in listed if price is not None]
    return min(priced, key=lambda one: (one[0].period[:6] < month.period[:6], one[0].period), default=None)


def _listed_in(month: Contract, parameters: ParameterSet) -> Contract | None:
    """Returns one of the month's contracts, if the set has any."""
    listed = map(parameters.contract, parameters.periods_of(month.product).get(month.period, ()))
    return next((one for one in listed if month.agrees_with(one._replace(right="", strike=""))), None)


def outlives(contract: Contract, settlement: Settlement, parameters: ParameterSet) -> bool:
    """Tells whether a settled contract that the set lists must still be trading, so that its expiry was a mistake."""
    today = date.fromisoformat(parameters.business_date)
    is_late = today - datetime_of(settlement.time).date() > _LISTED_LATE_MAX
    return is_late and (parameters.maturity(contract).day or today) >= today


def has_expired(contract: Contract, parameters: ParameterSet) -> bool:
    """Tells whether a contract that the set lacks has expired, rather than being misspelt or in a missing file."""
    periods, today = parameters.periods_of(contract.product), date.fromisoformat(parameters.business_date)
    if contract.period in periods or not (month := _month_number(contract.period)):
        return False
    if (expires := parameters.maturity(contract).day) is not None:
        return expires - today <= _DROPPED_EARLY_MAX
    months_ahead = month - _month_number(f"{today:%Y%m}")
    listed_months = filter(None, map(_month_number, periods))
    return months_ahead < 0 or (months_ahead <= 1 and month <= min(listed_months, default=0))


def month_in_words(contract: Contract) -> str:
    return f"{contract.product} {contract.period}"


def months_in_words(contracts: Iterable[Contract]) -> str:
    return name_list(sorted(set(map(month_in_words, contracts))))


def _month_number(period: str) -> int:
    """Counts months. It returns 0 for a period that is in none."""
    is_month = len(period) >= 6 and period[:6].isascii() and period[:6].isdecimal()
    return int(period[:4]) * 12 + int(period[4:6]) if is_month else 0
