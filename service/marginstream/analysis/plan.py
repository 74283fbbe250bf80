"""Makes the plan that covers an account's shortfall: which lots to close, in which order, and what that leaves."""

from collections.abc import Iterator
from datetime import UTC, datetime

from msgspec.structs import asdict

from marginstream import messages
from marginstream.analysis.answers import CloseOuts, PlanOutcome, PlanReason
from marginstream.analysis.closing import Closed, Closing
from marginstream.analysis.plan_search import PlanSearch
from marginstream.analysis.prepared import Prepared
from marginstream.messages import AccountId
from marginstream.methods.holding import Holding, Key, Trial

# A plan with more trades, or that would take more of `Closing.work` to put in order, has one step for each silo.
_ORDERED_MAX = 50
_ORDERING_WORK_MAX = 50_000
_REASONS: dict[PlanReason, str] = {
    "not_short": "the account is not short",
    "no_collateral": "the account has neither cash nor collateral on record",
    "not_complete": "the account's margin or equity is not complete, so its shortfall is not known",
    "other_currency": "the account owes in another currency than that of its collateral",
    "deficit": "closing every position would still leave a debt",
    "not_closable": "the rest is owed on spreadable quantities, or on more lots than one order can close",
}


def plan(account: Prepared) -> tuple[list[tuple[Holding, Trial]], PlanOutcome]:
    """Returns the steps, each as its trades in one silo, and their outcome."""
    headroom = account.margin.headroom
    if headroom is None or headroom >= 0:
        code = _why_no_plan(account)
        return [], PlanOutcome("no_plan", code, _REASONS[code], None, headroom)
    closing = Closing(account)
    # If nothing covers the shortfall, the plan does as well as closing everything, with no more lots than that takes.
    target = min(0, *closing.headrooms([closing.everything]))
    search = PlanSearch(closing, target) if target > headroom else None
    closed = search.best if search else {}
    premium, after = closing.premium(closed), closing.margin(closed).headroom
    assert after is not None
    after -= premium
    assert account.collateral is not None
    cause: PlanReason | None = None
    if after < 0:
        owes = any(total.owed for total in closing.margin(closing.everything).totals)
        cause = "not_closable" if owes else "deficit"
    outcome = PlanOutcome(
        "still_short" if cause else "covered",
        cause,
        cause and _REASONS[cause],
        account.collateral.currency,
        after,
        search is None or search.is_minimal,
        premium,
        closing.leaves_out_premium(closed),
    )
    steps = [silo for step in _in_order(closing, closed) for silo in closing.by_silo(step).items()]
    return [(holding, closing.trades(own)) for holding, own in steps], outcome


def plan_orders(account: AccountId, answer: CloseOuts, time: datetime) -> list[messages.Order]:
    """Returns the plan as market orders, in its order. Each id has the time, the step and the place in the step."""
    stamp = f"{time.astimezone(UTC):%Y%m%dT%H%M%S.%f}"[:-3]
    return [
        messages.Order(time=time, id=f"close-out-{stamp}-{number}.{place}", **account._asdict(), **asdict(trade))
        for number, step in enumerate(answer.plan, 1)
        for place, trade in enumerate(step.trades, 1)
    ]


def _why_no_plan(account: Prepared) -> PlanReason:
    margin = account.margin
    if margin.headroom is not None:
        return "not_short"
    if account.portfolio.collateral is None and account.portfolio.marked is None:
        return "no_collateral"
    is_valued = account.collateral is not None and not (margin.equity and margin.equity.status == "incomplete")
    return "other_currency" if margin.status == "complete" and is_valued else "not_complete"


def _in_order(closing: Closing, closed: Closed) -> Iterator[Closed]:
    """Yields each trade that does no harm alone, the best first, and then together those that hedge each other."""
    done: dict[Key, int] = {}
    left = dict(closed)
    while left and len(closed) <= _ORDERED_MAX and len(closed) ** 2 * closing.work_per_trial <= _ORDERING_WORK_MAX:
        now, *headrooms = closing.headrooms([{}, *({key: lots} for key, lots in left.items())], done)
        headroom, key = max(zip(headrooms, left, strict=True), key=lambda pair: pair[0])
        if headroom < now:
            break
        done[key] = left.pop(key)
        yield {key: done[key]}
    yield left
