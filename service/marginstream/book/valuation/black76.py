"""Black's 1976 formula for an option on a future, without discounting.

A *deviation* is the square root of the total variance until expiry, so no expiry date is needed. `sign` is 1 for a call
and -1 for a put.
"""

import math

from marginstream.native.jit import kernel

_DEVIATION_MAX = 10.0
_BISECTIONS = 50


@kernel
def option_value(forward: float, strike: float, deviation: float, sign: float) -> float:
    """Returns the intrinsic value where the formula does not apply, such as at a negative price."""
    if deviation <= 0 or forward <= 0 or strike <= 0:
        return max(0.0, sign * (forward - strike))
    d1 = math.log(forward / strike) / deviation + deviation / 2
    scale = -sign / math.sqrt(2)
    return sign * (forward * math.erfc(scale * d1) - strike * math.erfc(scale * (d1 - deviation))) / 2


@kernel
def implied_deviation(price: float, forward: float, strike: float, sign: float) -> float:
    """Returns the deviation at which the option is worth `price`, or 0 if that price has no time value."""
    if price <= option_value(forward, strike, 0.0, sign):
        return 0.0
    low, high = 0.0, _DEVIATION_MAX
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if option_value(forward, strike, middle, sign) < price:
            low = middle
        else:
            high = middle
    return low
