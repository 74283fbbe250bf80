"""Four parameter sets between which contracts come, go, change silo and have their code reused."""

from decimal import Decimal
from typing import NamedTuple

from marginstream.methods import Version
from marginstream.methods.house_rules import HouseRules, Rule
from tests.reference.alerts import Thresholds
from tests.reference.var import VarMarket
from tests.support.books import load
from tests.support.markets import Future

ALWAYS_LISTED = [f"N{number}" for number in range(12)] + ["J1", "J2"]
# By the sets that list them.
SOMETIMES_LISTED = {"EXPIRES": (0, 1), "NEW": (1, 2, 3), "E1": (0, 2, 3), "NEVER": ()}
# This code is one contract in the first two sets, and another in the last two.
REUSED = "R"
PERIOD, LATER_PERIOD = "202703", "203703"


def described(code, period=PERIOD):
    return {"product": code, "type": "FUT", "period": period}


class Market(NamedTuple):
    version: Version
    reference: VarMarket
    # By contract, for those that are listed. A contract is named by its product and period.
    codes: dict
    reused_means: tuple
    multiplier: int
    thresholds: Thresholds = Thresholds()


def _futures(number):
    listed = ALWAYS_LISTED + [code for code, sets in SOMETIMES_LISTED.items() if number in sets]
    silos = {"J1": "JGB", "J2": "ENG" if number == 3 else "JGB", "E1": "ENG"}
    # No two are alike, so that a lot in the wrong contract or under the wrong set shows.
    futures = {
        code: Future(101 + 37 * place + 1009 * number, silos.get(code, "IDX")) for place, code in enumerate(listed)
    }
    return futures | {REUSED: Future(53 + number, period=PERIOD if number < 2 else LATER_PERIOD)}


def write_markets(folder):
    markets = []
    for number in range(4):
        futures, multiplier = _futures(number), 2 if number == 1 else None
        version = load(folder / str(number), futures)
        reference = VarMarket([folder / str(number)])
        codes = {(code, one.period): reference.code(described(code, one.period)) for code, one in futures.items()}
        if multiplier:
            version = version._replace(rules=HouseRules((Rule(Decimal(multiplier)),)))
        markets.append(Market(version, reference, codes, (REUSED, futures[REUSED].period), multiplier))
    return markets
