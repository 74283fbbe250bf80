"""Keeps an account's latest totals for its chart. Every account has them, so they are packed into bytes."""

from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from struct import Struct

from marginstream.desk.api.accounts import HistoryPoint
from marginstream.desk.view.summaries import SiloResult

POINTS_MAX = 100
# In a large book each account has fewer points, so that all of them together take about 200 MB at most.
_ALL_POINTS_MAX, _POINTS_MIN = 10**7, 5

# A point is a time, a total, a currency, whether it is complete, and a cause. A double holds 15 digits exactly.
_POINT = Struct("<dd3s?B")
_CAUSES = ("other", "trade", "snapshot", "collateral", "parameters", "reject")
_CAUSE_NUMBERS = {cause: number for number, cause in enumerate(_CAUSES)}


def points_max(account_count: int) -> int:
    return max(_POINTS_MIN, min(POINTS_MAX, _ALL_POINTS_MAX // account_count))


def extended(history: bytes, latest: SiloResult, results: Iterable[SiloResult], count_max: int) -> bytes:
    """Adds a point for the account's total in the currency of its `latest` result. `results` has every silo's."""
    if latest.time is None or latest.currency is None:
        return history
    total, complete, time = 0.0, True, latest.time.timestamp()
    for result in results:
        complete &= result.status == "complete"
        if result.currency == latest.currency:
            total += float(result.owed)
    currency = latest.currency.encode()
    if history:
        # The results of one transaction share a time, and make one point between them.
        last_time, _, last_currency, _, _ = _POINT.unpack_from(history, -_POINT.size)
        if (last_time, last_currency) == (time, currency):
            history = history[: -_POINT.size]
    history += _POINT.pack(time, total, currency, complete, _CAUSE_NUMBERS.get(latest.cause, 0))
    return history[-count_max * _POINT.size :]


def points(history: bytes) -> list[HistoryPoint]:
    return [
        HistoryPoint(
            datetime.fromtimestamp(time, UTC),
            int(total) if total.is_integer() else Decimal(f"{total:.15g}"),
            currency.decode(errors="replace"),
            complete,
            _CAUSES[cause],
        )
        for time, total, currency, complete, cause in _POINT.iter_unpack(history)
    ]
