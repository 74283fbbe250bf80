"""Finds the closing trades that free the most margin. Every figure is a full calculation of what would be left."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Literal, NamedTuple

from marginstream.analysis.answers import CloseOut, CloseOuts
from marginstream.analysis.plan import plan
from marginstream.analysis.portfolio import Order
from marginstream.analysis.prepared import Prepared
from marginstream.messages import Amount
from marginstream.messages.limits import QUANTITY_MAX
from marginstream.methods import Kind
from marginstream.methods.holding import Holding, Key, Trial

# A trial may take time in proportion to the silo's positions, so a larger silo has fewer of them tried.
_TRIED_TIMES_HELD_MAX = 200_000
_TRIED_MIN = 32
_PARTLY_CLOSED_MAX = 12
_PAIRED_MAX = 14
_GRID_STEPS = 6
_GROSS: Mapping[Kind, Literal["long", "short"]] = {Kind.LONG: "long", Kind.SHORT: "short"}


class Move(NamedTuple):
    """Some closing trades in one silo, with the headroom that they gain."""

    holding: Holding
    trial: Trial
    frees: Amount
    owed_after: Amount


def close_outs(account: Prepared, count: int = 10) -> CloseOuts:
    """Returns at most `count` of the best close-outs and of the hedges, and a plan if the account is short."""
    moves: list[Move] = []
    tried_count = 0
    for holding in account.holdings:
        if holding.margin.requirement is not None:
            closing = _shortlist(account, holding)
            tried_count += len(closing)
            moves += _candidate_moves(account, holding, closing)
    best = list(_one_size_each(move for move in moves if move.frees > 0))
    hedges = sorted((move for move in moves if move.frees < 0), key=lambda move: move.frees)
    held_count = sum(kind <= Kind.SHORT for holding in account.holdings for _, kind in holding.positions)
    steps, outcome = plan(account)
    return CloseOuts(
        account.margin,
        [_close_out(account, move) for move in best[:count]],
        [_close_out(account, move) for move in _one_after_another(account, steps)],
        [_close_out(account, move) for move in hedges[:count]],
        tried_count,
        held_count,
        outcome,
    )


def _shortlist(account: Prepared, holding: Holding) -> dict[Key, int]:
    """Returns the lots that close each position worth trying. The largest contributions, of either sign, come first."""
    contributions, _ = account.contributions(holding)
    keys = sorted(filter(holding.closable, contributions), key=lambda key: -contributions[key])
    count = max(_TRIED_MIN, _TRIED_TIMES_HELD_MAX // len(holding.positions))
    if len(keys) > count:
        keys = keys[: count - count // 4] + keys[-(count // 4) :]
    keys.sort(key=lambda key: min(contributions[key], -contributions[key]))
    return {key: max(-QUANTITY_MAX, min(-holding.closable(key), QUANTITY_MAX)) for key in keys}


def _candidate_moves(account: Prepared, holding: Holding, closing: Mapping[Key, int]) -> list[Move]:
    whole = {
        key: move for move in _try_all(account, holding, [{key: closing[key]} for key in closing]) for key in move.trial
    }
    return [*whole.values(), *_partial_closes(account, holding, whole), *_pairs(account, holding, whole)]


def _try_all(account: Prepared, holding: Holding, trials: Sequence[Trial]) -> list[Move]:
    """Margins each trial, and drops those that would leave the figure less certain than it was."""
    before = holding.owed(holding.margin)
    return [
        Move(holding, trial, before - after - account.cost_of(trial), after)
        for trial, margin in zip(trials, holding.margins(trials), strict=True)
        if before is not None
        and (after := holding.owed(margin)) is not None
        and margin.status in ("complete", holding.margin.status)
    ]


def _partial_closes(account: Prepared, holding: Holding, whole: Mapping[Key, Move]) -> Iterator[Move]:
    """A position whose first lot frees margin and whose last does not is partly a hedge, and best closed in part."""
    lots = {key: move.trial[key] for key, move in whole.items() if abs(move.trial[key]) > 1}
    firsts = _try_all(account, holding, [{key: 1 if each > 0 else -1} for key, each in lots.items()])
    rates = {key: move.frees for move in firsts for key in move.trial if move.frees > 0}
    all_but_one = _try_all(account, holding, [{key: lots[key] - (1 if lots[key] > 0 else -1)} for key in rates])
    overshot = [key for move in all_but_one for key in move.trial if move.frees >= whole[key].frees]
    overshot.sort(key=lambda key: -rates[key] * abs(lots[key]))
    for key in overshot[:_PARTLY_CLOSED_MAX]:
        yield from _best_part(account, holding, key, lots[key])


def _best_part(account: Prepared, holding: Holding, key: Key, lots: int) -> list[Move]:
    """Finds the size that frees most by narrowing a grid around it. A tie goes to the smallest size."""
    direction, low, high = 1 if lots > 0 else -1, 1, abs(lots) - 1
    while True:
        step = max(1, -(-(high - low) // _GRID_STEPS))
        moves = _try_all(account, holding, [{key: direction * size} for size in (*range(low, high, step), high)])
        if not moves:
            return []
        best = max(moves, key=lambda move: move.frees)
        if step == 1:
            return [best]
        size = abs(best.trial[key])
        low, high = max(low, size - step + 1), min(high, size + step - 1)


def _pairs(account: Prepared, holding: Holding, whole: Mapping[Key, Move]) -> Iterator[Move]:
    """Yields pairs of positions, such as the legs of a hedge, that free more together than they do one by one."""
    pairs = combinations(list(whole)[:_PAIRED_MAX], 2)
    for move in _try_all(account, holding, [{**whole[one].trial, **whole[other].trial} for one, other in pairs]):
        alone = [whole[key].frees for key in move.trial]
        # A gain of under a twentieth is rounding or chance, and would crowd the list with unrelated pairs.
        if move.frees > max(0, *alone) and (move.frees - sum(alone)) * 20 > move.frees:
            yield move


def _one_size_each(moves: Iterator[Move]) -> Iterator[Move]:
    """Keeps the best move for each set of positions, best first. A tie goes to the move with the fewest lots."""
    seen: set[frozenset[Key]] = set()
    for move in sorted(moves, key=lambda move: (-move.frees, sum(map(abs, move.trial.values())))):
        if (keys := frozenset(move.trial)) not in seen:
            seen.add(keys)
            yield move


def _one_after_another(account: Prepared, steps: Sequence[tuple[Holding, Trial]]) -> Iterator[Move]:
    """Yields what each step of a plan frees, from the positions that the earlier ones leave."""
    done: dict[Holding, Trial] = {}
    for holding, trial in steps:
        earlier = done.get(holding, {})
        done[holding] = {**earlier, **trial}
        before, after = (holding.owed(margin) or 0 for margin in holding.margins([earlier, done[holding]]))
        yield Move(holding, trial, before - after - account.cost_of(trial, earlier), after)


def _close_out(account: Prepared, move: Move) -> CloseOut:
    parameters, holding = account.version.parameters, move.holding
    trades = [Order(account.instrument_at(row), lots, _GROSS.get(kind)) for (row, kind), lots in move.trial.items()]
    names = [account.name_at(row) for row, _ in move.trial]
    return CloseOut(trades, names, parameters.silos[holding.silo], holding.margin.currency, move.frees, move.owed_after)
