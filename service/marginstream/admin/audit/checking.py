"""Rebuilds a published result, valuation, call or decision, and gives the verdict on it."""

import asyncio
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from msgspec.structs import replace

from marginstream.admin.audit.calls import CallRebuild, close_of
from marginstream.admin.audit.decisions import TAKEN_AS_PUBLISHED, DecisionRebuild
from marginstream.admin.audit.figures import differences
from marginstream.admin.audit.rebuilding import Published, Rebuild, earlier_times, time_of
from marginstream.admin.audit.valuations import PriceLog, rebuild_valuation
from marginstream.admin.history import History, Log, Record, milliseconds
from marginstream.errors import InputError
from marginstream.messages import Call, Decision, MarginResult, Refusal, Valuation, decode_close, decode_decision
from marginstream.methods import Version

Verdict = Literal["confirmed", "not_confirmed", "differs"]

LISTED_MARKS = "The marks are those that the valuation lists, since `prices` no longer has all the quotes behind them."
# A close may be sent a day ahead of its cut-off's business date.
_CLOSE_SENT_AHEAD = timedelta(days=2)


class Audit(NamedTuple):
    verdict: Verdict
    # The verdict in words.
    text: str
    rebuilt: Published | None
    rebuild: Rebuild
    # Says where the prices are from.
    basis: str | None
    # Whether changes that may matter are missing from the log.
    is_partial: bool


async def audit_message(history: History, published: Published, version: Version | None, remember: timedelta) -> Audit:
    """The message must have a partition and an offset. The input is read from as far back as it needs to be."""
    at, partition, offset = time_of(published), published.partition, published.offset
    assert partition is not None
    assert offset is not None
    for since in earlier_times(at, remember):
        log = await history.open(history.cluster.position_changes, partition, at, since, published.account_id())
        if offset >= log.end and log.complete_until_ms < milliseconds(at):
            raise InputError("the archive does not reach the time of the message", log.topic)
        if offset >= log.end:
            cause = f"partition {partition} has not reached offset {offset}, so the result is not of this log"
            raise InputError(cause, log.topic)
        if offset < log.first and log.has_older:
            continue
        if offset < log.first:
            cause = f"the log no longer reaches back to offset {offset}: partition {partition} begins at {log.first}"
            raise InputError(cause, log.topic)
        if isinstance(published, Decision):
            audit = await _audit_decision(history, log, since, published, version, remember)
        else:
            audit = await _audit_figures(history, log, published, version, remember)
        # No snapshot covers a working order, so one that is older than what was read may explain a decision.
        may_need_more = audit.is_partial or (isinstance(published, Decision) and audit.verdict != "confirmed")
        if not (may_need_more and log.has_older):
            break
    return audit


async def _give_input(rebuild: Rebuild, log: Log, published: Published) -> None:
    assert published.offset is not None
    await asyncio.to_thread(rebuild.take_all, log, await log.records(published.offset + 1))


async def _controls_behind(history: History, published: Published) -> list[Record]:
    """A restriction holds until it is lifted, and an expiry for good, so the topic is read from its start."""
    if (last := published.controls_offset) is None:
        return []
    if last >= (controls := await history.open(history.cluster.controls, 0, time_of(published))).end:
        raise InputError(f"has not reached offset {last}, which the message names", controls.topic)
    return await controls.records(last + 1)


async def _audit_figures(
    history: History, log: Log, published: MarginResult | Valuation | Call, version: Version | None, remember: timedelta
) -> Audit:
    if isinstance(published, Call):
        rebuild: Rebuild = CallRebuild(published, version, remember)
    else:
        rebuild = Rebuild(published.account_id(), version, remember, with_money=isinstance(published, Valuation))
    rebuild.take_expiries(await _controls_behind(history, published))
    await _give_input(rebuild, log, published)
    rebuilt, basis, lacking = await _rebuilt(history, published, rebuild, version)
    if rebuild.house.instruments.expiries.offset != published.controls_offset:
        lacking = f"{history.cluster.controls} has no expiry at offset {published.controls_offset}"
    gap = rebuild.gap()
    verdict: Verdict = "not_confirmed"
    if gap or lacking:
        text = f"not confirmed: {gap or lacking}"
    elif rebuilt is None:
        text = "not confirmed: the log holds no snapshot with cash and no transfer of this account"
    elif differing := differences(published, rebuilt):
        verdict, text = "differs", f"the figures differ: {', '.join(differing)}"
    elif not rebuild.message_count:
        text = "not confirmed: the log holds no change of this account"
    else:
        verdict = "confirmed"
        text = "confirmed: the figures agree" + ", at the marks that the valuation lists" * (basis == LISTED_MARKS)
    return Audit(verdict, text, rebuilt, rebuild, basis, gap is not None)


async def _rebuilt(
    history: History, published: MarginResult | Valuation | Call, rebuild: Rebuild, version: Version | None
) -> tuple[Published | None, str | None, str | None]:
    """Returns the message to compare, a sentence on where its prices are from, and what the topics lack, if any."""
    cluster = history.cluster
    if isinstance(published, MarginResult):
        return rebuild.results([published], published.time)[published.silo], None, None
    if isinstance(published, Call):
        assert isinstance(rebuild, CallRebuild)
        if (offset := await _offset_of_close(history, published)) is None:
            return rebuild.call(), None, f"{cluster.controls} has no close with this business date, `time` and `due`"
        return rebuild.call(), f"The close is at offset {offset} of `controls`, and the prices are its set's.", None
    prices = await _prices_behind(history, published, version)
    basis = "The worker had read no prices."
    if prices and published.prices_offset is not None:
        basis = f"The marks are worked out from `prices`, up to offset {published.prices_offset}."
    valuation, marks_from = rebuild_valuation(rebuild, published, prices)
    lacking = f"{cluster.prices} no longer has all the quotes, and the valuation has too many marks to list them"
    return valuation, LISTED_MARKS if marks_from == "valuation" else basis, lacking if marks_from == "missing" else None


async def _prices_behind(history: History, published: Valuation | Decision, version: Version | None) -> PriceLog | None:
    if version is None:
        return None
    prices = PriceLog(published.house, version, published.prices_offset)
    await prices.read(history, published.time)
    return prices


async def _offset_of_close(history: History, call: Call) -> int | None:
    """Returns the offset in `controls` of a close with the call's business date, cut-off and deadline."""
    since = min(call.time, call.updated) - _CLOSE_SENT_AHEAD
    log, wanted = await history.open(history.cluster.controls, 0, call.updated, since), close_of(call)
    for record in await log.records():
        with suppress(Refusal):
            if replace(decode_close(record.value or b"").with_business_date(), revision=0) == wanted:
                return record.offset
    return None


async def _audit_decision(
    history: History, log: Log, since: datetime, published: Decision, version: Version | None, remember: timedelta
) -> Audit:
    rebuild = shown = await _rebuild_decision(history, log, since, published, version, remember)
    basis = [
        f"The {what} up to offset {offset} of `{topic}`." if offset is not None else f"The worker had read no {topic}."
        for what, topic, offset in (
            ("marks are worked out", "prices", published.prices_offset),
            ("restrictions and expiries are those", "controls", published.controls_offset),
        )
    ]
    basis.append("The account's earlier orders keep the decisions that were published for them.")
    if rebuild.decided_offset not in (None, published.offset):
        basis.append(
            f"This repeats the decision of offset {rebuild.decided_offset}, and the account is shown as it was then."
        )
        first = replace(published, offset=rebuild.decided_offset)
        shown = await _rebuild_decision(history, log, since, first, version, remember)
    gap, differing = shown.gap(), ", ".join(differences(published, rebuild.rebuilt))
    verdict: Verdict = "not_confirmed"
    if gap:
        text = f"not confirmed: {gap}"
    elif rebuild.rebuilt is None:
        text = f"not confirmed: offset {published.offset} holds no order of this account that gets a decision"
    elif differing and (unknowns := "; ".join(rebuild.unknowns())):
        text = f"not confirmed: the figures differ ({differing}), but {unknowns}"
    elif differing:
        verdict, text = "differs", f"the figures differ: {differing}"
    else:
        given = f", if `{published.reason}` is taken as published" * (published.reason in TAKEN_AS_PUBLISHED)
        verdict, text = "confirmed", f"confirmed: the figures agree{given}"
    return Audit(verdict, text, rebuild.rebuilt, shown, "\n".join(basis), gap is not None)


async def _rebuild_decision(
    history: History, log: Log, since: datetime, published: Decision, version: Version | None, remember: timedelta
) -> DecisionRebuild:
    cluster, at = history.cluster, published.time
    rebuild = DecisionRebuild(published, await _prices_behind(history, published, version), remember)
    rebuild.take_expiries(controls := await _controls_behind(history, published))
    for record in controls:
        rebuild.take_control(record.value or b"", record.offset, record.arrival_ms)
    assert published.partition is not None
    decisions = await history.open(cluster.decisions, published.partition, at, since, published.account_id())
    for record in await decisions.records():
        with suppress(ValueError):
            rebuild.take_published(decode_decision(record.value or b""))
    await _give_input(rebuild, log, published)
    return rebuild
