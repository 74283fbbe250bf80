"""Computes the headroom that an account would have after closing some lots, and counts the work that this takes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal

from marginstream.analysis.answers import AccountMargin
from marginstream.analysis.marked import MarkedPortfolio
from marginstream.analysis.prepared import Prepared
from marginstream.book.positions import key_of, lots_of
from marginstream.messages import Amount
from marginstream.messages.limits import QUANTITY_MAX
from marginstream.messages.money import from_billionths
from marginstream.methods import Kind, Margin
from marginstream.methods.holding import Holding, Key, Trial

# How many lots of each position are closed, whether by buying or by selling.
Closed = Mapping[Key, int]
# The headroom of an account whose margin would not be certain. It is lower than any other.
UNCERTAIN = Decimal("-Infinity")
# Work is counted in trials of one small change. Each of these numbers of positions takes about as long as one.
_CHANGED_PER_TRIAL = 10
_MARGINED_PER_TRIAL = 4
_WORK_PER_CALL = 4
# Trials that would repeat more changes than this start from the positions that those changes leave.
_CHANGES_MAX = 5000


class Closing:
    """Serves an account that has a headroom, so its margin is complete and all in the currency of its collateral."""

    def __init__(self, account: Prepared) -> None:
        assert account.collateral is not None
        self.work = 0
        self._account, self._collateral = account, account.collateral
        self._holdings = {key: one for one in account.holdings for key in one.positions if key[1] <= Kind.SHORT}
        self._left: dict[Holding, tuple[Trial, bool, Holding]] = {}
        self._held = {key: lots for key, one in self._holdings.items() if (lots := one.closable(key))}
        self.everything = {key: min(abs(lots), QUANTITY_MAX) for key, lots in self._held.items()}
        self._may_ignore_loss = account.marked is not None and any(
            (mark := account.marked.mark_at(row)) and mark.pricing.is_premium_style and mark.change < 0
            for (row, kind), lots in self._held.items()
            if lots > 0 and kind != Kind.SHORT
        )
        self._lot_premiums = {} if account.marked else self._premiums_by_lot()
        # Both the ignored loss and house rules by product go through all the positions again in each trial.
        by_product = any(one.sole_multiplier is None for one in map(account.rules_of, account.holdings) if one)
        self.work_per_trial = 1 + (2 * self._may_ignore_loss + by_product) * len(self._held) // _MARGINED_PER_TRIAL

    def trades(self, closed: Closed) -> dict[Key, int]:
        return {key: -lots if self._held[key] > 0 else lots for key, lots in closed.items() if lots}

    def by_silo(self, closed: Closed) -> dict[Holding, dict[Key, int]]:
        silos: defaultdict[Holding, dict[Key, int]] = defaultdict(dict)
        for key, lots in closed.items():
            silos[self._holdings[key]][key] = lots
        return silos

    def margin(self, closed: Closed) -> AccountMargin:
        trades = self.trades(closed)
        return self._account.total(self._margins([trades], {}, rough=False)[0], {}, trades)

    def premium(self, closed: Closed) -> Amount:
        """Returns what an account that is not marked pays for the options, less what it gets, but at least 0.

        Its margin counts a short option's value, so without this a purchase would seem to free the option's own price.
        Premium that comes in covers nothing until the account's collateral is raised.
        """
        return from_billionths(max(0, self._net_premium(closed)))

    def leaves_out_premium(self, closed: Closed) -> bool:
        """Whether an option is bought whose premium is not counted."""
        listing = self._account.version.parameters.listing
        return not self._account.marked and any(
            lots_of(key_of(*key), lots) > 0 and key not in self._lot_premiums and listing(key[0]).is_premium_style
            for key, lots in self.trades(closed).items()
        )

    def headrooms(self, choices: Sequence[Closed], after: Closed | None = None, *, rough: bool = False) -> list[Amount]:
        """Returns the headroom once each choice, by itself, has been added to `after`. Negative lots take some back.

        A `rough` one is only good for ranking the choices. It leaves out the house rules and any ignored option loss.
        """
        account, done = self._account, self.trades(after or {})
        trials = [self.trades(choice) for choice in choices]
        margins = self._margins(trials, done, rough)
        self.work += _WORK_PER_CALL + (len(done) // 4 + sum(map(len, trials))) // _CHANGED_PER_TRIAL
        self.work += len(trials) * (1 if rough else self.work_per_trial)
        if self._may_ignore_loss and not rough:
            totals = (account.total(own, {}, _sum(done, trial)) for own, trial in zip(margins, trials, strict=True))
            return [UNCERTAIN if total.headroom is None else total.headroom for total in totals]
        worth, paid = self._collateral.amount - account.cost_of(done), self._net_premium(after or {})
        premiums = (from_billionths(max(0, paid + self._net_premium(choice))) for choice in choices)
        return [
            worth - premium - account.cost_of(trial, done) - sum(self._owed(*pair) for pair in own.items())
            for own, trial, premium in zip(margins, trials, premiums, strict=True)
        ]

    def _premiums_by_lot(self) -> dict[Key, int]:
        """Returns what it costs to close one lot of each option, in billionths. A sale's cost is negative.

        Returns none if any has no price in the collateral's currency, since one leg of a spread would then count alone.
        """
        listing = self._account.version.parameters.listing
        mark_at = MarkedPortfolio(self._account.portfolio, self._account.marks).mark_at
        premiums = {}
        for (row, kind), lot in self.trades(dict.fromkeys(self._held, 1)).items():
            if listing(row).is_premium_style:
                if (mark := mark_at(row)) is None or mark.pricing.currency != self._collateral.currency:
                    return {}
                premiums[row, kind] = lots_of(key_of(row, kind), lot) * mark.value
        return premiums

    def _net_premium(self, closed: Closed) -> int:
        return sum(lots * self._lot_premiums.get(key, 0) for key, lots in closed.items()) if self._lot_premiums else 0

    def _margins(self, trials: Sequence[Trial], done: Trial, rough: bool) -> list[dict[Holding, Margin]]:
        margins: list[dict[Holding, Margin]] = [{} for _ in trials]
        done_in, by_silo = self.by_silo(done), [self.by_silo(trial) for trial in trials]
        for holding in self._account.holdings:
            before = done_in.get(holding, {})
            own = [{}, *(silos[holding] for silos in by_silo if holding in silos)]
            if rough or len(before) * len(own) > _CHANGES_MAX:
                unchanged, *changed = self._left_of(holding, before, with_rules=not rough).margins(own)
            elif before or len(own) > 1:
                unchanged, *changed = holding.margins([_sum(before, trial) for trial in own])
            else:
                unchanged, changed = holding.margin, []
            for found, silos in zip(reversed(margins), reversed(by_silo), strict=True):
                found[holding] = changed.pop() if holding in silos else unchanged
        return margins

    def _left_of(self, holding: Holding, trades: Trial, *, with_rules: bool) -> Holding:
        """Returns what the trades leave of a holding, and keeps it until other trades are asked about."""
        if (kept := self._left.get(holding)) is None or kept[:2] != (trades, with_rules):
            if kept:
                kept[2].__exit__()
            left = self._account.holding_after(holding, trades, with_rules=with_rules)
            kept = self._left[holding] = trades, with_rules, left
        return kept[2]

    def _owed(self, holding: Holding, margin: Margin) -> Amount:
        owed = holding.owed(margin)
        if owed is None or margin.status != "complete" or (owed and margin.currency != self._collateral.currency):
            return -UNCERTAIN
        return owed


def _sum(first: Trial, second: Trial) -> Trial:
    return {**first, **{key: first.get(key, 0) + lots for key, lots in second.items()}}
