"""The synthetic market's scenarios: fat-tailed history and stress, the AS-VaR grid, and SAM's stress moves."""

import zlib
from datetime import date
from itertools import product

import numpy as np

from marginstream.synthetic.var.catalogue import AsTerms, Underlying
from marginstream.synthetic.var.contracts import Floats, Moves, deviation

HISTORICAL_COUNT = 1_250
STRESS_COUNT = 172

_DEGREES_OF_FREEDOM = 4
_STRESS_SCALE = 2.2
_DEVIATIONS_MAX = 9
# Each row moves price, volatility and rate, as shares of BPL, VFR and RFR. No synthetic product has an RFR.
_AS_GRID = np.array(list(product((1, 0.5, 0, -0.5, -1), (1, 0, -1), (1, -1))))
# Each row has a price move in standard deviations, and a factor on volatility.
_SAM_GRID = np.array(list(product((-10, -7, -4, 4, 7, 10), (0.7, 1, 1.5, 2))))


def _numbered(scenario_count: int) -> list[str]:
    return [f"#{number:02}" for number in range(1, scenario_count + 1)]


AS_IDS = _numbered(len(_AS_GRID))
SAM_IDS = _numbered(len(_SAM_GRID))


def hs_keys(today: date, scenario_scale: int = 1) -> list[tuple[str, str]]:
    """Returns each Scenario ID and Type. Stress days reach into the history, so some IDs occur under both types."""

    def days(scenario_count: int, stride: int) -> list[str]:
        found = np.busday_offset([today], np.arange(-scenario_count * scenario_scale, 0) * stride, roll="backward")
        return [str(day).replace("-", "") for day in found]

    return [(day, "H") for day in days(HISTORICAL_COUNT, 1)] + [(day, "S") for day in days(STRESS_COUNT, 27)]


def hs_moves(underlying: Underlying, seed: int, scenario_scale: int = 1) -> Moves:
    """Draws moves from Student's t, correlated within a silo. Volatility rises when prices fall."""
    total = (HISTORICAL_COUNT + STRESS_COUNT) * scenario_scale
    silo, own = (
        np.random.default_rng([seed, zlib.crc32(name.encode())])
        for name in (underlying.groups[0], f"/{underlying.product_group}")
    )
    # A silo has one scale for each day, so that a volatile day is volatile for all of its products.
    scale = np.sqrt((_DEGREES_OF_FREEDOM - 2) / silo.chisquare(_DEGREES_OF_FREEDOM, total))
    scale[HISTORICAL_COUNT * scenario_scale :] *= _STRESS_SCALE
    rho = underlying.correlation
    shocks = scale * (rho * silo.standard_normal(total) + np.sqrt(1 - rho**2) * own.standard_normal(total))
    shocks = _DEVIATIONS_MAX * np.tanh(shocks / _DEVIATIONS_MAX)
    return Moves(_price_change(underlying, shocks), np.exp(0.04 * own.standard_normal(total) - 0.06 * shocks))


def as_moves(underlying: Underlying, terms: AsTerms) -> Moves:
    """Returns the AS-VaR grid of moves, in which the standard future gains or loses at most its BPL."""
    price, volatility, _ = _AS_GRID.T
    # VFR is in points of volatility; this takes the level as 20%.
    return Moves(price * terms.bpl / underlying.products[0].size, 1 + volatility * terms.vfr / 0.2)


def sam_moves(underlying: Underlying) -> Moves:
    shocks, volatility = _SAM_GRID.T
    return Moves(_price_change(underlying, shocks * np.sign(underlying.correlation)), volatility)


def _price_change(underlying: Underlying, shocks: Floats) -> Floats:
    return underlying.price * np.expm1(deviation(underlying) * shocks)
