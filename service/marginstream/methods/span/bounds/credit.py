"""Bounds a leg's credit: what it has earned, times its weighted futures price risk W = P / D.

P is the price risk and D the size of the net delta. With the W₀ of one outcome, the credit is
earned × W₀ + (earned / D) × (P - W₀ × D). The first term is linear in what was earned. In the second, the share
earned / D is at most the credit rate, and the *excess* P - W₀ × D varies only with the ranges, whatever the position.
"""

from functools import reduce
from math import inf

import numpy as np

from marginstream.methods.span.bounds.forms import NOISE, ZERO, Form
from marginstream.methods.span.bounds.groups import DELTA, FALL, RISE, Cell, Earning, Floats, highest, linear, losses
from marginstream.methods.span.files import SCENARIO_COUNT, PriceRisk

# Column `s` turns losses into the price risk when scenario `s` is active, as `kernel.scanning.price_risk` does.
_EACH = np.eye(SCENARIO_COUNT)
_PRICE_RISKS = (_EACH + _EACH[:, [*(s ^ 1 for s in range(14)), 14, 15]] - (_EACH[:, :1] + _EACH[:, 1:2])) / 2


def credit(
    earning: Earning, sign: float, tiers: list[list[Cell]], method: int, least_range: float, most_range: float
) -> Form | None:
    """Returns None if the credit has no limit. The leg's price scan range is from `least_range` to `most_range`."""
    earned, delta = earning.form, reduce(Form.plus, (cell.delta for tier in tiers for cell in tier))
    if earning.rate == inf:
        # A delta near 0 can have any W, and this leg may earn credit on more than its delta.
        if delta.low <= 0 <= delta.high:
            return None if method == PriceRisk.NORMAL else Form.between(0, earned.high * most_range)
        sign = 1 if delta.low > 0 else -1
    delta = delta.times(sign)
    if delta.high <= 0:
        return ZERO
    least_delta = max(0.0, delta.low)

    # W₀ is taken in the middle, or at the largest delta if the delta can change sign.
    tables, down, up = zip(*(_price_risk(tier, sign, delta.low < 0, len(tiers) == 1) for tier in tiers), strict=True)
    table = np.concatenate([[sum(each[0] for each in tables)], *(each[1:] for each in tables)])
    (risk, size), (rise, fall) = table[:, :2].T, table[1:, 2:].T
    point = np.sign(size[1:]) * (delta.low < 0)
    weighted = max(0.0, float(risk[0] + point @ risk[1:]) / (delta.high if delta.low < 0 else delta.middle))
    excess = linear(float(risk[0] - weighted * size[0]), risk[1:] - weighted * size[1:], rise, fall)
    # Credit is earned only where D is positive, and there the excess is at most P.
    shortfall, surplus = max(0.0, sum(down) - excess.low), max(0.0, min(excess.high, float(highest(risk))) + sum(up))

    # These are the limits of the share, and of W.
    least_share, most_share, least, most = 0.0, earning.rate, 0.0, inf
    if least_delta:
        share = earned.middle / delta.middle
        rest = earned.plus(delta, -share)
        least_share = max(earned.low / delta.high, share + min(0.0, rest.low) / least_delta)
        most_share = min(most_share, earned.high / least_delta, share + max(0.0, rest.high) / least_delta)
        least, most = max(0.0, weighted - shortfall / least_delta), weighted + surplus / least_delta

    if least > 0 and (method == PriceRisk.NORMAL or (method == PriceRisk.CAPPED_AT_RANGE and most <= least_range)):
        # Nothing floors or caps W, so the linear part of the excess counts only as far as the share varies.
        error = abs(most_share - least_share) / 2 * max(-excess.low, excess.high)
        rest = Form.between(-error - most_share * sum(down), error + most_share * sum(up))
        return rest.plus(earned, weighted).plus(excess, (least_share + most_share) / 2)
    if method == PriceRisk.RANGE:
        # The range is lost where P is not positive, and there W₀ × D is at most the shortfall.
        lost = 0.0 if least > 0 else min(earned.high, most_share * shortfall / weighted if weighted else inf)
        return Form.between(-lost * least_range, earned.high * (most_range - least_range)).plus(earned, least_range)
    # A floor or a cap only brings W nearer to W₀.
    lost, gained = most_share * shortfall, most_share * surplus
    if method == PriceRisk.CAPPED_AT_RANGE:
        weighted, least, most = min(weighted, least_range), min(least, least_range), min(most, most_range)
        gained += earned.high * (most_range - least_range)
    lost, gained = min(lost, earned.high * (weighted - least)), min(gained, earned.high * (most - weighted))
    return Form.between(-lost, gained).plus(earned, weighted)


def _price_risk(tier: list[Cell], sign: float, at_end: bool, is_only: bool) -> tuple[Floats, float, float]:
    """Returns a tier's middle and lines, and how far another active scenario can take its price risk down and up.

    The columns are the price risk under the scenario that is active where W₀ is taken, the delta times `sign`, and
    the rise and the fall.
    """
    matrix, blur = losses(tier)
    loss, delta = matrix[:, :DELTA], matrix[:, DELTA] * sign
    blur = 2 * (blur + NOISE * float(np.abs(loss).sum(axis=0).max()))
    point = np.concatenate([[1.0], np.sign(delta[1:]) * at_end])
    active = int((point @ loss).argmax())
    risks = loss @ _PRICE_RISKS
    lead, change = loss - loss[:, active, None], risks - risks[:, active, None]
    lead[0] += blur
    rivals = highest(lead) >= 0
    lead, change = lead[:, rivals], change[:, rivals]
    # Where a rival is active its lead is not negative, so any multiple of the lead may be added to a limit. The one
    # that cancels the change at the point is exact for one contract.
    behind, changed = point @ lead, point @ change
    ratio = np.divide(changed, behind, out=np.zeros_like(behind), where=behind < 0)
    down = np.minimum(highest(np.maximum(ratio, 0) * lead - change), highest(lead - change))
    down = np.minimum(down, highest(-change))
    up = np.minimum(highest(change), highest(change - np.minimum(ratio, 0) * lead))
    if is_only and at_end:
        # Credit is earned only where the leg's delta is positive, so a multiple of that may be added too.
        up = np.minimum(up, highest(change + np.outer(delta, np.maximum(-changed / max(1.0, point @ delta), 0))))
    # If every scenario gains, scan risk is 0 and not the active loss.
    floor = max(0.0, float(highest(-loss).min())) / 2
    table = np.array([risks[:, active], delta, matrix[:, RISE], matrix[:, FALL]]).T
    return table, max(0.0, float(down.max())) + blur, max(0.0, float(up.max())) + floor + 2 * blur
