"""`marginstream publish expiry`."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from marginstream.admin.expiries import (
    Choice,
    Month,
    NotListedError,
    chosen_months,
    doubts_to_force,
    not_known_as_cash,
    read_expiries,
)
from marginstream.book.expiries import Expiries, check_expiry, months_in_words
from marginstream.cli.commands.publish.sending import House, Revision, cutoff_of, send
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options import service
from marginstream.cli.options.inputs import SetFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import say, warn
from marginstream.errors import InputError
from marginstream.formats.positions import money
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError
from marginstream.kafka.protocol.metadata import AclOperation
from marginstream.kafka.publisher import sent_events
from marginstream.messages import DEFAULT_HOUSE, Expiry, Refusal, canonical_name, decode_control, encode
from marginstream.methods import ParameterSet
from marginstream.parameters import Loader

# JSCC publishes up to five sets a day, so this reaches back over two business days.
SETS_SEARCHED_MAX = 12


def expiry(
    cluster: KafkaFlags,
    period: Annotated[str, typer.Option(help="The contract month as the parameter files write it, such as 202701.")],
    underlying: Annotated[
        str | None, typer.Option(help="All its products that are known to be settled in cash, such as NK225.")
    ] = None,
    products: Annotated[
        list[str] | None, typer.Option("--product", help="A product, such as NK225MF, or ES:OOF with a type. Repeats.")
    ] = None,
    exchange: Annotated[str | None, typer.Option(help="Where several exchanges have a product of that code.")] = None,
    price: Annotated[str | None, typer.Option(help="The underlying's final price, such as the SQ value.")] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="When it was fixed, such as 2027-01-08T09:00:00+09:00.")
    ] = None,
    revision: Revision = 0,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take back an expiry that was sent in error.")] = False,
    cash_settled: Annotated[
        bool, typer.Option("--cash-settled", help="The products are settled in cash, whatever the files say.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Send a price, month or withdrawal that looks wrong.")] = False,
    paths: Annotated[
        list[Path] | None,
        typer.Option("--parameters", "-p", help="Files that list the month, in place of the published sets. Repeats."),
    ] = None,
    house: House = DEFAULT_HOUSE,
    *,
    chosen: SetFlags,
    loading: service.LoaderFlags,
) -> None:
    """Settle a contract month in cash at its final price."""
    if not (underlying or products):
        raise typer.BadParameter("say what has expired, with --underlying or --product")
    if withdraw != (price is None):
        raise typer.BadParameter("give either the final price or --withdraw", param_hint="--price")
    when = datetime.now(UTC) if withdraw and not time else cutoff_of(time, "--time")
    try:
        final_price = None if price is None else money.price(price, decimal_comma=False)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--price") from None
    house = canonical_name(house)
    choice = Choice(period, products or (), underlying, exchange)
    earlier = run_with_kafka(cluster.bootstrap, _earlier(cluster, house))
    sets = [chosen.load(paths).version.parameters] if paths else _published_sets(cluster, house, loading.loader(1))
    parameters, months = _last_listing(iter(sets), choice)

    contracts = [one.product.contract(period) for one in months]
    before = list(filter(None, map(earlier.of, contracts)))
    if withdraw and not force and all(one.withdrawn for one in before):
        lost = f"If it was sent before {cluster.controls} was made again, give --force"
        raise InputError(f"{months_in_words(contracts)} has no expiry to withdraw. {lost}")
    if withdraw or all(one.withdrawn for one in before):
        # Neither replaces a price, so neither need be asked for as a correction.
        revision = max([revision, *(one.revision + 1 for one in before)])
    try:
        listed = [one.product for one in months]
        fields = {"house": house, "time": when, "period": period, "price": final_price, "revision": revision}
        fields |= {"withdrawn": withdraw, "checked": True, "products": listed}
        message = decode_control(encode({"type": "expiry", **fields}))
        assert isinstance(message, Expiry)
        check_expiry(message, parameters)
        if not withdraw:
            _check_doubts(message, months, parameters, cash_settled=cash_settled, force=force)
        earlier.take(message)
    except Refusal as refusal:
        raise InputError(refusal.detail) from None
    if (highest := max((one.revision for one in before), default=0)) > revision:
        raise InputError(f"{months_in_words(contracts)} is at revision {highest}; to replace it, send {highest + 1}")
    send(cluster, cluster.controls, "expiries", [(house.encode(), encode(message))])
    outcome = "no longer settled" if withdraw else f"settled at {message.price:,}"
    say(f"{months_in_words(contracts)}: {outcome} (revision {revision})")


def _check_doubts(
    message: Expiry, months: Sequence[Month], parameters: ParameterSet, *, cash_settled: bool, force: bool
) -> None:
    if not cash_settled and (doubt := next(not_known_as_cash(months), None)):
        raise InputError(f"{doubt}. If it ends in cash all the same, give --cash-settled")
    if not force and (doubts := doubts_to_force(message, parameters)):
        raise InputError(f"{'; '.join(doubts)}. If that is meant, give --force")


async def _earlier(cluster: Cluster, house: str) -> Expiries:
    async with cluster.admin() as admin:
        await topics.require_acls(admin, {cluster.controls: [AclOperation.Read]})
        if not await topics.partition_counts(admin, cluster, [cluster.controls]):
            raise FatalError(f"the topic {cluster.controls} does not exist. Is --topic-prefix that of the workers?")
    expiries = Expiries()
    for sent, _ in await read_expiries(cluster):
        with suppress(Refusal):
            if sent.house == house:
                expiries.take(sent)
    return expiries


def _published_sets(cluster: Cluster, house: str, loader: Loader) -> Iterator[ParameterSet]:
    """Yields the latest that can still be loaded, newest first."""
    events = [event for event in run_with_kafka(cluster.bootstrap, sent_events(cluster)) if event.house == house]
    for event in list({event.version: event for event in reversed(events)}.values())[:SETS_SEARCHED_MAX]:
        try:
            yield asyncio.run(loader.load(event)).version.parameters
        except (InputError, OSError) as error:
            warn(f"version {event.version} cannot be loaded: {error}")


def _last_listing(sets: Iterator[ParameterSet], choice: Choice) -> tuple[ParameterSet, list[Month]]:
    """Returns the first of the sets that lists all that is named."""
    fault = None
    for parameters in sets:
        try:
            return parameters, chosen_months(parameters, choice, warn)
        except NotListedError as error:
            fault = fault or error
    raise InputError(f"{fault or 'no parameter set could be read'}. If earlier files list the month, give them with -p")
