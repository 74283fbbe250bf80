"""Says how old each clearing house's prices are, and whether its latest close has made its calls."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from marginstream.book.valuation.marks import Marks
from marginstream.desk.api.as_of import LatestPrice, Notice
from marginstream.messages.times import datetime_of
from marginstream.state.records import StateSummary

# These notices cast doubt on equity, and on nothing else.
PRICE_NOTICES = ("prices_stale", "not_valued")
# These say that calls are missing. Only an answer about calls is the worse for that.
CLOSE_NOTICES = ("close_waiting", "close_running")


def latest_price(house: str, marks: Marks, now: datetime) -> LatestPrice:
    if marks.latest_time is None:
        return LatestPrice(house, None, None, marks.is_stale)
    time = datetime_of(marks.latest_time)
    return LatestPrice(house, time, round(max(0.0, (now - time).total_seconds()), 3), marks.is_stale)


def silence_notice(price: LatestPrice) -> Notice:
    since = f"since {price.time:%Y-%m-%dT%H:%M:%SZ}" if price.time else "yet"
    return Notice("prices_stale", f"{price.house} has had no price {since}, so the equity of its accounts is stale")


def close_notices(house: str, summaries: Iterable[StateSummary]) -> Iterator[Notice]:
    """Yields a notice unless every partition has made its calls for the latest close that any of them has taken."""
    closings = [summary.closings[house] for summary in summaries if house in summary.closings]
    if unfinished := [closing for closing in closings if closing.next_account is not None]:
        close = f"the close of {house} for {unfinished[0].close.day}"
        if any(closing.parameters is None for closing in unfinished):
            yield Notice("close_waiting", f"{close} is waiting for that day's closing parameter set to make its calls")
        else:
            yield Notice("close_running", f"{close} has not made all its calls yet")
