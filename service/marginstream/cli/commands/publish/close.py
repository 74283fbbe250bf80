"""`marginstream publish close`."""

from datetime import UTC, date, datetime
from typing import Annotated

import typer

from marginstream.cli.commands.publish.sending import House, Revision, cutoff_of, send
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.output.console import warn
from marginstream.formats.tables.cells import iso_date, time_with_offset
from marginstream.messages import DEFAULT_HOUSE, Close, Refusal, canonical_name, decode_close, encode


def close(
    cluster: KafkaFlags,
    time: Annotated[
        str, typer.Option("--time", metavar="TIME", help="The day's cut-off, such as 2026-12-25T15:45:00+09:00.")
    ],
    due: Annotated[str, typer.Option("--due", metavar="TIME", help="When the calls must be met, with its offset too.")],
    business_date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Of the closing parameter set. By default, that of --time.")
    ] = None,
    revision: Revision = 0,
    house: House = DEFAULT_HOUSE,
) -> None:
    """End a business day, so that the workers make its margin calls. The message is printed."""
    cutoff = cutoff_of(time, "--time")
    try:
        deadline = time_with_offset(due)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--due") from None
    if (day := cutoff.date().isoformat() if business_date is None else iso_date(business_date)) is None:
        raise typer.BadParameter(f"{business_date!r} is not a date such as 2026-12-25", param_hint="--business-date")
    house = canonical_name(house)
    try:
        message = Close(
            house=house, time=cutoff, due=deadline, business_date=date.fromisoformat(day), revision=revision
        )
        decode_close(payload := encode(message))
    except (ValueError, Refusal) as error:
        raise typer.BadParameter(str(error)) from None
    if deadline < datetime.now(UTC):
        warn("--due has passed, so any call that has not been met is overdue at once")
    send(cluster, cluster.controls, "closes", [(house.encode(), payload)])
    print(payload.decode())
