"""Says which alerts are due when what an account owes is set against its collateral or its equity."""

from fractions import Fraction
from typing import NamedTuple


class Thresholds(NamedTuple):
    """Each threshold is a share of what the account is worth."""

    alert_at: tuple = (Fraction("0.8"), Fraction(1))
    loss_cut_at: Fraction | None = None
    clear_gap: Fraction = Fraction("0.02")
    repeat_at: Fraction = Fraction("1.5")


class Alerts:
    """What one account has been told so far."""

    def __init__(self):
        # The (level, threshold) pairs whose last alert was up, and the shortfall at the last alert.
        self.raised, self._shortfall = set(), 0

    def due(self, owed, worth, thresholds, *, may_clear=True, may_cut=False):
        """Returns (level, threshold, direction) triples: those that go up, the lowest first, then the highest down."""
        warnings = [threshold for level, threshold in self.raised if level == "warning"]
        ups = [("warning", one) for one in thresholds.alert_at if one not in warnings and reaches(owed, worth, one)]
        if may_cut and not self.is_cut and is_loss_cut(owed, worth, thresholds):
            ups.append(("loss_cut", thresholds.loss_cut_at))
        # A shortfall is told again when it has grown by `repeat_at`, and by a hundredth of what is owed.
        enough = max(self._shortfall * thresholds.repeat_at, self._shortfall + Fraction(owed, 100))
        if warnings and not ups and owed > worth and owed - worth >= enough:
            ups.append(("shortfall", max(warnings)))
        downs = [one for one in self.raised if may_clear and _is_clear(owed, worth, one[1] - thresholds.clear_gap)]
        downs = [one for one in downs if one[0] != "loss_cut" or not is_loss_cut(owed, worth, thresholds)]
        return [
            *((*one, "up") for one in sorted(ups, key=lambda one: one[1])),
            *((*one, "down") for one in sorted(downs, key=lambda one: (-one[1], one[0]))),
        ]

    def note_sent(self, alerts, owed, worth):
        for level, threshold, _ in alerts:
            self.raised ^= set() if level == "shortfall" else {(level, threshold)}
            self._shortfall = max(0, owed - worth)

    @property
    def is_cut(self):
        return any(level == "loss_cut" for level, _ in self.raised)

    def standing(self, owed, worth):
        return "loss_cut" if self.is_cut else "short" if owed > worth else "warning" if self.raised else "ok"


def reaches(owed, worth, threshold):
    return owed >= threshold * worth if owed else worth < 0


def is_loss_cut(owed, worth, thresholds):
    """An account that owes no margin has nothing left to cut."""
    return thresholds.loss_cut_at is not None and owed > 0 and reaches(owed, worth, thresholds.loss_cut_at)


def _is_clear(owed, worth, share):
    return worth > 0 and owed < share * worth if owed else worth >= 0
