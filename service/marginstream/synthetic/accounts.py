"""Synthetic accounts, and an endless flow of trades in them, over any list of instruments."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.messages import DEFAULT_HOUSE, AccountId, Instrument, Position, Snapshot, Trade, encode_lines

BUSINESS_DATE = date(2026, 12, 24)

Size = Literal["small", "full"]
Integers = NDArray[np.int64]

FIRM = "99999"
ACCOUNT_COUNTS: dict[Size, int] = {"small": 100, "full": 100_000}
TRADE_COUNTS: dict[Size, int] = {"small": 1_000, "full": 200_000}

_BLOCK = 4096
_TRADE_INTERVAL = timedelta(milliseconds=10)
# An account mostly holds neighbours in the list, which are related and so offset each other. This is the share of
# its positions that are drawn from the whole list instead.
_STRAY_SHARE = 0.15


class Account(NamedTuple):
    id: AccountId
    # All positions are net, and no two are in the same instrument.
    positions: list[Position]

    def snapshot(self, time: datetime) -> Snapshot:
        return Snapshot(time=time, **self.id._asdict(), positions=self.positions)


def make_accounts(
    instruments: Sequence[Instrument],
    account_count: int,
    seed: int,
    *,
    house: str = DEFAULT_HOUSE,
    weights: Sequence[float] | None = None,
) -> list[Account]:
    """Makes accounts of very different sizes.

    Most hold 1 to 10 positions, one in 50 holds 30, one in 200 holds 200, and one in 20,000 holds 5,000.
    List related instruments next to each other. `weights` says how popular each is; by default all are alike.
    """
    random = np.random.default_rng([seed, 1])
    popularity = np.ones(len(instruments)) if weights is None else np.array(weights, float)
    cumulative = np.cumsum(popularity) / popularity.sum()
    accounts = []
    for number in range(account_count):
        held = _choose(random, cumulative, min(_position_count(random, number), len(instruments)))
        # One account in 100 is an institution, large enough to meet the charges on concentrated positions.
        lots = draw_lots(random, len(held)) * (200 if number % 100 == 20 else 1)
        positions = [Position(instruments[place], net) for place, net in zip(held, lots.tolist(), strict=True)]
        accounts.append(Account(account_id(house, number), positions))
    return accounts


def trade_flow(accounts: Sequence[Account], seed: int, times: Iterable[datetime]) -> Iterator[Trade]:
    """Yields one trade for each of `times`; `iter(clock, None)` gives a live flow.

    Each is in an instrument that its account started with, so the mix of sizes lasts however long the flow runs.
    Larger accounts trade more often. Ids differ from seed to seed.
    """
    for number, (time, (account, place, quantity)) in enumerate(zip(times, _draws(accounts, seed), strict=False), 1):
        instrument = account.positions[place].instrument
        yield Trade(id=f"T{seed}-{number}", time=time, **account.id._asdict(), instrument=instrument, quantity=quantity)


def draw_trades(random: np.random.Generator, sizes: Integers, trade_count: int) -> tuple[Integers, Integers, Integers]:
    """Draws trades in accounts of those sizes. Returns each one's account, index among its positions, and quantity."""
    chosen = random.choice(len(sizes), trade_count, p=np.sqrt(sizes) / np.sqrt(sizes).sum())
    return chosen, random.integers(sizes[chosen]), draw_lots(random, trade_count)


def write_changes(path: Path, accounts: Sequence[Account], trade_count: int, seed: int, start: datetime) -> None:
    trades = trade_flow(accounts, seed, (start + step * _TRADE_INTERVAL for step in range(trade_count)))
    with path.open("wb") as out:
        while block := list(islice(trades, _BLOCK)):
            out.write(encode_lines(block))


def account_id(house: str, number: int) -> AccountId:
    if number % 10 == 9:
        return AccountId(house, FIRM, f"{FIRM}OMNIBUS", f"C{number + 1:06}")
    return AccountId(house, FIRM, f"{FIRM}A{number + 1:06}")


def _position_count(random: np.random.Generator, number: int) -> int:
    for every, place, positions in ((20_000, 500, 5_000), (200, 40, 200), (50, 20, 30)):
        if number % every == place:
            return positions
    return min(int(random.geometric(0.3)), 10)


def _choose(random: np.random.Generator, cumulative: NDArray[np.float64], wanted: int) -> list[int]:
    """Draws different indexes into the list of instruments, given their cumulative popularity."""
    popular = np.minimum(cumulative.searchsorted(random.random(wanted)), len(cumulative) - 1)
    width = min(3 * wanted, len(cumulative))
    first = min(max(int(popular[0]) - width // 2, 0), len(cumulative) - width)
    strays = popular[: 1 + random.binomial(wanted - 1, _STRAY_SHARE)]
    candidates = strays.tolist() + (first + random.permutation(width)).tolist()
    return sorted(islice(dict.fromkeys(candidates), wanted))


def draw_lots(random: np.random.Generator, size: int) -> Integers:
    return random.geometric(0.3, size) * np.where(random.random(size) < 0.5, -1, 1)


def _draws(accounts: Sequence[Account], seed: int) -> Iterator[tuple[Account, int, int]]:
    random = np.random.default_rng([seed, 2])
    sizes = np.array([len(account.positions) for account in accounts])
    while True:
        chosen, places, lots = draw_trades(random, sizes, _BLOCK)
        yield from zip(map(accounts.__getitem__, chosen.tolist()), places.tolist(), lots.tolist(), strict=True)
