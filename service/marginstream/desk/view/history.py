"""Keeps an account's latest totals for its chart. Every account has them, so they are packed into a bytearray."""

from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from struct import Struct

from marginstream.desk.api.accounts import HistoryPoint
from marginstream.desk.view.summaries import SiloResult

POINTS_MAX = 100

# A point is a time, a total, a currency, whether it is complete, and a cause. A double holds 15 digits exactly.
_POINT = Struct("<dd3s?B")
_CAUSES = ("other", "trade", "snapshot", "collateral", "parameters", "reject")
_CAUSE_NUMBERS = {cause: number for number, cause in enumerate(_CAUSES)}


def append(history: bytearray, latest: SiloResult, results: Iterable[SiloResult]) -> None:
    """Adds a point for the account's total in the currency of its `latest` result. `results` has every silo's."""
    if latest.time is None or latest.currency is None:
        return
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
            del history[-_POINT.size :]
    history += _POINT.pack(time, total, currency, complete, _CAUSE_NUMBERS.get(latest.cause, 0))
    del history[: -POINTS_MAX * _POINT.size]


def points(history: bytearray) -> list[HistoryPoint]:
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
