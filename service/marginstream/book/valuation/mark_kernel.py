"""Works out the mark of every contract on an underlying from the latest quotes.

A contract is marked at its own quote, unless its underlying has moved since. It then follows that move from the
parameter set's price, and its mark is *modelled*. Prices are in billionths, and times in microseconds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginstream.book.valuation.black76 import implied_deviation, option_value
from marginstream.messages.limits import PRICE_MAX
from marginstream.messages.money import BILLION
from marginstream.messages.times import NEVER
from marginstream.native.jit import inline, kernel

CONTRACT = np.dtype(
    [
        ("underlying", "i8"),
        ("set_price", "i8"),
        ("priced_at", "i8"),
        # A modelled move is rounded to a multiple of this.
        ("step", "i8"),
        # The contract month, counted in months.
        ("month", "i8"),
        # The rest is for options. `future` is the one that it follows, or -1. `deviation` is -1 until it is needed,
        # and `model_price` is then what the formula gives at the set's prices.
        ("future", "i8"),
        ("sign", "f8"),
        ("strike", "f8"),
        ("deviation", "f8"),
        ("model_price", "f8"),
    ]
)
# `moved_at` is when the contract last moved. A quote of another contract that is older than that is out of date.
QUOTE = np.dtype([("price", "i8"), ("time", "i8"), ("moved_at", "i8")])
MARK = np.dtype([("price", "i8"), ("moved_at", "i8"), ("modelled", "?")], align=True)
# An underlying's futures are consecutive contracts: the largest size first, and of those the nearest month.
UNDERLYING = np.dtype([("first", "i8"), ("end", "i8")])

# A future that has had no quote for this long, while others have, no longer leads them.
QUIET_MICROSECONDS = 60 * 10**6
_BILLIONTHS_MAX = float(PRICE_MAX * BILLION)

Records = NDArray[Any]


@inline
def _is_quoted(contract: Any, quote: Any) -> bool:
    return bool(quote.time > contract.priced_at)


@inline
def _write(mark: Any, price: int, moved_at: int, modelled: bool) -> None:
    mark.price, mark.moved_at, mark.modelled = price, moved_at, modelled


@inline
def _moved_price(contract: Any, move: float) -> int:
    move = min(max(move, -_BILLIONTHS_MAX), _BILLIONTHS_MAX)
    return int(contract.set_price + round(move / contract.step) * contract.step)


@kernel
def _mark_futures(contracts: Records, quotes: Records, marks: Records) -> None:
    """The first future that is being quoted leads. One whose quote is older follows the nearest month that is not."""
    latest = moved_at = NEVER
    for at in range(len(contracts)):
        if _is_quoted(contracts[at], quotes[at]):
            latest = max(latest, quotes[at].time)
    for at in range(len(contracts)):
        if _is_quoted(contracts[at], quotes[at]) and quotes[at].time >= latest - QUIET_MICROSECONDS:
            moved_at = quotes[at].moved_at
            break
    current = [at for at in range(len(quotes)) if _is_quoted(contracts[at], quotes[at]) and quotes[at].time >= moved_at]

    for at in range(len(contracts)):
        own = contracts[at]
        if not current:
            _write(marks[at], own.set_price, NEVER, False)
        elif at in current:
            _write(marks[at], quotes[at].price, quotes[at].moved_at, False)
        else:
            nearest = current[0]
            for other in current:
                if abs(contracts[other].month - own.month) < abs(contracts[nearest].month - own.month):
                    nearest = other
            before, now = contracts[nearest].set_price, quotes[nearest].price
            # A ratio means nothing at or below zero, so there the move is the same in points.
            scale = own.set_price / before if min(own.set_price, before, now) > 0 else 1.0
            _write(marks[at], _moved_price(own, (now - before) * scale), quotes[nearest].moved_at, True)


@inline
def _follow(option: Any, before: float, now: float) -> int:
    """Returns an option's price after its future has moved, at the variance that the parameter set's prices imply."""
    if option.deviation < 0:
        option.deviation = implied_deviation(float(option.set_price), before, option.strike, option.sign)
        option.model_price = option_value(before, option.strike, option.deviation, option.sign)
    move = option_value(now, option.strike, option.deviation, option.sign) - option.model_price
    return max(0, _moved_price(option, move))


@kernel
def mark_contracts(
    underlyings: Records, has_changed: NDArray[np.bool_], contracts: Records, quotes: Records, marks: Records
) -> None:
    """Writes the marks of the underlyings for which `has_changed` is set."""
    for number in range(len(underlyings)):
        if has_changed[number]:
            first, end = underlyings[number].first, underlyings[number].end
            _mark_futures(contracts[first:end], quotes[first:end], marks[first:end])
    for at in range(len(contracts)):
        option, quote = contracts[at], quotes[at]
        if not option.sign or not has_changed[option.underlying]:
            continue
        moved_at = NEVER if option.future < 0 else marks[option.future].moved_at
        if _is_quoted(option, quote) and quote.time >= moved_at:
            _write(marks[at], quote.price, quote.moved_at, False)
        elif moved_at == NEVER:
            _write(marks[at], option.set_price, NEVER, False)
        else:
            price = _follow(option, float(contracts[option.future].set_price), float(marks[option.future].price))
            _write(marks[at], price, moved_at, True)
