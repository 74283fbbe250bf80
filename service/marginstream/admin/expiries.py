"""Makes an expiry from what a parameter set says of the month, and reads those that `controls` already has."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from aiokafka import TopicPartition

from marginstream.book.expiries import doubts_about, last_price
from marginstream.errors import InputError, Report, name_list
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import read_all
from marginstream.messages import Contract, Expiry, Refusal
from marginstream.messages.expiries import ExpiringProduct
from marginstream.messages.money import from_billionths, to_billionths
from marginstream.methods import Maturity, ParameterSet
from marginstream.worker.control_feed import SentExpiry, read_control

# A final price that is further than this from the parameter set's is more likely to be a typing mistake.
MOVE_MAX = Fraction(1, 10)
# A product's code alone never means its other types, which are exercised into futures or are made up of them.
_PLAIN_TYPES = ("FUT", "OOP", "OOE")


class NotListedError(InputError):
    """The parameter set lacks something that was named, though an earlier one may have it."""


class Month(NamedTuple):
    """The contracts of one product, type, period and exchange."""

    product: ExpiringProduct
    maturity: Maturity
    underlying: str

    @property
    def name(self) -> str:
        return f"{self.product.product}:{self.product.type}"


class Choice(NamedTuple):
    """What the operator has named. Each of `products` is a code, or a code and a type as in "ES:OOF"."""

    period: str
    products: Sequence[str]
    underlying: str | None
    exchange: str | None


async def read_expiries(cluster: Cluster) -> list[SentExpiry]:
    """The topic must exist."""
    sent = []
    async with cluster.consumer(fetch_max_wait_ms=20) as consumer:
        async for records in read_all(consumer, TopicPartition(cluster.controls, 0)):
            for record in records:
                with suppress(Refusal):
                    if isinstance(control := read_control(record.value or b"", record.timestamp * 1000), Expiry):
                        sent.append(SentExpiry(control, record.offset))
    return sent


def chosen_months(parameters: ParameterSet, choice: Choice, warn: Report) -> list[Month]:
    """Raises InputError unless the set has all that is named, on one underlying. It warns of what is left out."""
    codes = {name.partition(":")[0] for name in choice.products}
    # Under SPAN, an underlying's name is its silo and its combined commodity. The silo may be left out.
    named = {name for name in parameters.underlyings if choice.underlying in (name, name.partition(" ")[2])}
    related = [own for name, own in parameters.underlyings.items() if name in named or codes.intersection(own)]
    months = [one for code in sorted(set().union(*related)) for one in _months_of(parameters, code, choice.period)]
    months = [one for one in months if choice.exchange in (None, one.product.exchange)]
    chosen = [
        one
        for one in months
        if one.name in choice.products
        or (one.product.type in _PLAIN_TYPES and one.product.product in choice.products)
        or (one.product.type in _PLAIN_TYPES and one.underlying in named and one.maturity.is_cash_settled)
    ]
    found = {name for one in chosen for name in (one.name, one.product.product)}
    missing = [name for name in choice.products if name not in found]
    if choice.underlying and not any(one.underlying in named for one in chosen):
        missing.append(f"product on {choice.underlying} that is known to be settled in cash")
    if missing:
        listed = f"; it has {name_list(one.name for one in months)}, for --product" if months else ""
        raise NotListedError(f"the set of {parameters.business_date} has no {missing[0]} for {choice.period}{listed}")
    if len(underlyings := {(one.underlying, one.product.exchange) for one in chosen}) > 1:
        names = name_list(sorted(" at ".join(filter(None, one)) for one in underlyings))
        raise InputError(f"one final price cannot be that of {names}: name fewer products, or give --exchange")
    if left_out := [one.name for one in months if one not in chosen]:
        warn(f"{name_list(left_out)} of {choice.period}: not named, so left as it is")
    return chosen


def not_known_as_cash(months: Sequence[Month]) -> Iterator[str]:
    for one in months:
        if one.maturity.is_cash_settled is False:
            yield f"{one.name} is delivered, or exercised into futures"
        elif one.maturity.is_cash_settled is None:
            yield f"the parameter files do not say how {one.name} is settled"


def doubts_to_force(expiry: Expiry, parameters: ParameterSet) -> list[str]:
    """Lists what may be a typing mistake. The command is stricter than workers, since its user can look again."""
    doubts = [doubt for one in expiry.products for doubt in doubts_about(expiry, one, parameters, MOVE_MAX)]
    if last_price(parameters, expiry.products[0].contract(expiry.period)) is None:
        doubts.append("the parameter set has no future's price to check --price against")
    return list(dict.fromkeys(doubts))


def _months_of(parameters: ParameterSet, code: str, period: str) -> Iterator[Month]:
    rows_by_kind: dict[tuple[str, str], dict[int, Contract]] = {}
    for row in parameters.periods_of(code).get(period, ()):
        contract = parameters.contract(row)
        rows_by_kind.setdefault((contract.type, contract.exchange), {})[row] = contract
    for (kind, exchange), contracts in rows_by_kind.items():
        listings = [(parameters.listing(row), contract) for row, contract in contracts.items()]
        codes = {
            listing.instrument: f"{contract.right} {contract.strike}".strip()
            for listing, contract in listings
            if isinstance(listing.instrument, str)
        }
        first, contract = listings[0]
        # Contracts that have been adjusted have sizes of their own, which only the workers' records can tell apart.
        is_sized = first.size and first.currency and all(listing.size == first.size for listing, _ in listings)
        size, currency = (from_billionths(to_billionths(first.size or 0)), first.currency) if is_sized else (None, None)
        product = ExpiringProduct(code, kind, exchange, size, currency, first.is_premium_style, codes)
        yield Month(product, parameters.maturity(contract), first.underlying)
