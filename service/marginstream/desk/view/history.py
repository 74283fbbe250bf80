"""An account's latest totals, packed, since every account has them."""

from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from struct import Struct

from marginstream.desk.api.accounts import HistoryPoint
from marginstream.desk.view.summaries import Figure

POINTS_MAX = 100

# A double holds an amount's 15 digits exactly.
_POINT = Struct("<dd3s?B")
_CAUSES = ("other", "trade", "snapshot", "collateral", "parameters", "reject")
_CAUSE_NUMBERS = {cause: number for number, cause in enumerate(_CAUSES)}


def record(history: bytearray, latest: Figure, figures: Iterable[Figure]) -> None:
    """The results of one transaction share a time, and make one point."""
    if latest.time is None or latest.currency is None:
        return
    total, complete, time = 0.0, True, latest.time.timestamp()
    for figure in figures:
        complete &= figure.status == "complete"
        if figure.currency == latest.currency:
            total += float(figure.asked)
    currency = latest.currency.encode()
    if history and _POINT.unpack_from(history, -_POINT.size)[:3:2] == (time, currency):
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
