"""`marginstream restrict`."""

from datetime import UTC, datetime
from typing import Annotated, Literal

import typer
from aiokafka import TopicPartition

from marginstream.admin.restrictions import read_restrictions
from marginstream.book.orders.restrictions import Restrictions
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn, write_out
from marginstream.cli.output.text_table import text_table
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError
from marginstream.kafka.protocol.metadata import AclOperation
from marginstream.kafka.publisher import send_one, sent_events
from marginstream.messages import DEFAULT_HOUSE, Refusal, Restriction, RestrictionLevel, decode_control, encode


def restrict(
    cluster: KafkaFlags,
    level: Annotated[
        RestrictionLevel | None, typer.Argument(help="`none` lifts a restriction. Leave it out to list those in force.")
    ] = None,
    house: Annotated[str, setting("house", "The clearing house, as the accounts name it.")] = DEFAULT_HOUSE,
    # These three have no environment variables, since one that was left set would narrow the kill switch.
    firm: Annotated[str | None, typer.Option(help="Only this firm's accounts.")] = None,
    account: Annotated[str | None, typer.Option(help="Only this account of --firm, with its customers.")] = None,
    customer: Annotated[str | None, typer.Option(help="Only this customer of --account.")] = None,
    note: Annotated[str, typer.Option(help="Why. It is shown in each refusal.")] = "",
    format: Annotated[Literal["table", "json"], typer.Option(help="How to list those in force.")] = "table",
) -> None:
    """Block new orders, or allow only those that close positions, and list the restrictions in force."""
    wanted = None
    if level is not None:
        scope = {"house": house, "firm": firm, "account": account, "customer": customer}
        wanted = _checked({"type": "restriction", "time": datetime.now(UTC), "level": level, "note": note, **scope})
    elif note or (firm, account, customer) != (None, None, None):
        raise typer.BadParameter("say what to do: blocked, close_only or none", param_hint="LEVEL")
    restrictions, is_well = run_with_kafka(cluster.bootstrap, _send_and_read(cluster, wanted))
    in_force = sorted(restrictions.in_force(), key=lambda one: one.scope)
    if format == "json":
        write_out(encode(one) + b"\n" for one in in_force)
    else:
        rows = [(o.house, o.firm, o.account, o.customer, o.level, _in_seconds(o.time), o.note) for o in in_force]
        write_out(text_table(("house", "firm", "account", "customer", "level", "since", "note"), rows))
    if not in_force:
        say("no restriction is in force")
    if not is_well:
        raise typer.Exit(NOT_ALL_WELL)


def _in_seconds(time: datetime) -> str:
    return time.isoformat(timespec="seconds")


def _checked(fields: dict[str, object]) -> Restriction:
    try:
        restriction = decode_control(encode(fields))
    except Refusal as refusal:
        raise typer.BadParameter(refusal.detail) from None
    assert isinstance(restriction, Restriction)
    return restriction


async def _send_and_read(cluster: Cluster, wanted: Restriction | None) -> tuple[Restrictions, bool]:
    """Returns the restrictions, and whether the workers can read the one that was sent."""
    async with cluster.admin() as admin:
        await topics.require_acls(admin, {cluster.controls: [AclOperation.Read]})
        # It is never created here. A mistyped prefix must not look like a kill switch that has worked.
        if not await topics.partition_counts(admin, cluster, [cluster.controls]):
            raise FatalError(f"the topic {cluster.controls} does not exist. Is --topic-prefix that of the workers?")
        problem = (await topics.check_optional(admin, cluster, cluster.controls, AclOperation.Read)).problem
    if problem:
        warn(f"a worker that starts will refuse every order: {problem}")
    restrictions = (await read_restrictions(cluster)).restrictions
    if wanted is None:
        return restrictions, not problem
    # If this machine's clock is slow, its own stamp would lose to the restriction that this one is meant to replace.
    wanted.time = max([wanted.time, *(one.time for one in restrictions.latest() if one.scope == wanted.scope)])
    name = "/".join(wanted.scope)
    if wanted.level == "none" and not any(one.scope == wanted.scope for one in restrictions.in_force()):
        warn(f"{name} had no restriction of its own to lift")
    offset = await send_one(cluster, TopicPartition(cluster.controls, 0), None, encode(wanted))
    say(f"{wanted.level} for {name} is at offset {offset} of {cluster.controls}")
    restrictions = (await read_restrictions(cluster)).restrictions
    if restrictions.offset is None or restrictions.offset < offset:
        warn("it is not in force yet, since another producer's open transaction holds it up")
        return restrictions, False
    if await _is_unknown(cluster, wanted.house):
        warn(f"no parameters have been published for {wanted.house}. Is --house right?")
        return restrictions, False
    return restrictions, not problem


async def _is_unknown(cluster: Cluster, house: str) -> bool:
    """Returns False if the parameter events may not be read."""
    async with cluster.admin() as admin:
        found = await topics.check_optional(admin, cluster, cluster.parameter_files, AclOperation.Read)
    return bool(found.topic_id) and all(event.house != house for event in await sent_events(cluster))
