"""One synthetic account's orders, with which to try `replay --decisions`."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from marginstream.messages import Change, Order, OrderEnd, Restriction, Snapshot, Trade
from marginstream.synthetic.accounts import FIRM

# This covers six lots of the Nikkei 225 future, and not ten.
_CASH = 20_000_000


def order_lines(future: str, price: Decimal, start: datetime) -> list[Change | Restriction]:
    times = (start + timedelta(seconds=seconds) for seconds in range(60))

    def next_line() -> dict[str, Any]:
        return {"time": next(times), "firm": FIRM, "account": f"{FIRM}ORDERS"}

    def order(order_id: str, quantity: int) -> Order:
        return Order(**next_line(), id=order_id, instrument=future, quantity=quantity, price=price)

    return [
        Snapshot(**next_line(), positions=[], cash=_CASH),
        order("O-1", 5),
        order("O-2", 5),
        Trade(**next_line(), id="T-1", order_id="O-1", instrument=future, quantity=1, price=price),
        OrderEnd(**next_line(), id="O-1", filled=1),
        order("O-3", 5),
        Restriction(**next_line(), level="close_only"),
        order("O-4", 1),
        order("O-5", -1),
    ]
