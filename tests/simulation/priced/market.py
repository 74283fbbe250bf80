"""Four days of parameter sets, an intraday and a closing one for each, whose prices and house rules differ."""

from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

from marginstream.messages.times import microseconds
from marginstream.methods import Version
from tests.reference.alerts import Thresholds
from tests.reference.marks import Listed
from tests.reference.var import VarMarket
from tests.simulation.market import PERIOD
from tests.support.changes import OPENING
from tests.support.priced_market import CONTRACTS, load_priced_market

DAYS, DAY_S = 4, 86_400
# The day's cut-off, which is 15:45 in Tokyo.
CUTOFF_S = 24_300
# By contract, the days on which it is listed, if that is not all of them.
LISTED_ON = {"DEC": (1, 2, 3), "MINI": (0, 1), "CALL": (0, 1, 2)}
_PRICES_PER_CENT = (100, 99, 101, 96, 97, 100, 103, 102)
# Each day's house rules, and what the reference makes of them: the multiplier, and the thresholds.
_RULES = (
    ("loss_cut_at = 1.25", 1, Thresholds(loss_cut_at=Fraction("1.25"))),
    (
        "loss_cut_at = 1\nalert_at = [0.7, 1.2]\nrepeat_at = 2\nclear_gap = 0.1\nclosing_meets_call = true",
        1,
        Thresholds((Fraction("0.7"), Fraction("1.2")), Fraction(1), Fraction("0.1"), Fraction(2)),
    ),
    ("loss_cut_at = 1.4\n[[house_rules.rule]]\nmultiplier = 2", 2, Thresholds(loss_cut_at=Fraction("1.4"))),
    ("closing_meets_call = true", 1, Thresholds()),
)


class PricedMarket(NamedTuple):
    version: Version
    reference: VarMarket
    # These three are as in `Market`.
    codes: dict
    multiplier: int
    thresholds: Thresholds
    # By code.
    listings: dict
    day: int
    closing_meets_call: bool

    def owed(self, positions):
        """Returns the total after house rules, or None if some of the positions cannot be margined."""
        if not positions.keys() <= self.listings.keys():
            return None
        return self.multiplier * sum(silo.requirement for silo in self.reference.margins(positions).values())


def write_priced_markets(folder):
    """Returns them in order of time, so that the closing set of day `n` is at `2 * n + 1`."""
    return [_write(folder / str(number), *divmod(number, 2)) for number in range(2 * DAYS)]


def _write(folder, day, is_closing):
    contracts = {
        code: one._replace(price=round(one.price * _PRICES_PER_CENT[2 * day + is_closing] / 100, 2))
        for code, one in CONTRACTS.items()
        if day in LISTED_ON.get(code, [day])
    }
    rules, multiplier, thresholds = _RULES[day]
    date, priced_at = f"{OPENING + timedelta(days=day):%Y%m%d}", day * DAY_S + (CUTOFF_S if is_closing else 0)
    version = load_priced_market(folder, contracts=contracts, date=date, house_rules=rules)
    silos = version.parameters.silos
    version = version._replace(
        intraday_silos=frozenset(() if is_closing else silos),
        priced_at=dict.fromkeys(silos, microseconds(OPENING + timedelta(seconds=priced_at))),
    )
    listings = {code: listed(one)._replace(priced_at=priced_at) for code, one in contracts.items()}
    codes, reference = {(code, PERIOD): code for code in contracts}, VarMarket(sorted(folder.glob("*.csv")))
    return PricedMarket(version, reference, codes, multiplier, thresholds, listings, day, "closing_meets" in rules)


def listed(one):
    return Listed(one.group, one.period, one.size, Fraction(str(one.price)), one.right, one.strike, bool(one.right))


# For what needs only a contract's size and style, which never change.
EVERY_LISTING = {code: listed(one) for code, one in CONTRACTS.items()}
