"""What the desk keeps of the messages that workers have published about one account."""

from decimal import Decimal

from msgspec import Struct
from msgspec.structs import astuple

from marginstream.desk.view import history
from marginstream.desk.view.summaries import SiloResult
from marginstream.desk.view.totals import Share
from marginstream.desk.view.version_change import LastEquity, VersionSwitch, equity_on_leaving, note_switch
from marginstream.messages import UNRESOLVED, AccountId, MarginResult, Valuation

# A message is kept as an array, and without the account's names, which its row has.
_NO_NAMES = AccountId("", "", "", "")


class _Result(MarginResult, array_like=True):
    def brief(self) -> SiloResult:
        amounts = self.silo, self.currency, self.status, self.requirement, self.time, self.cause, self.reason
        return SiloResult(*amounts, self.house_requirement, self.parameters, self.parameters_offset)


class _Valuation(Valuation, array_like=True):
    pass


class Figures(Struct, array_like=True, omit_defaults=True, gc=False):
    # These two are keyed by silo.
    results: dict[str, _Result] = {}
    switches: dict[str, VersionSwitch] = {}
    history: bytes = b""
    # These are the amounts that the account has added to the totals, kept so that they can be taken out again.
    shares: tuple[Share, ...] = ()
    # The share of its collateral at which the account is at `warning`. The patterns of house rules are slow to match,
    # so it is kept, with a number that changes whenever any house rules do.
    warning_at: Decimal | None = None
    rules_number: int = -1
    valuation: _Valuation | None = None
    # Whether the desk has worked that valuation out itself; see `recomputed.py`.
    is_own_valuation: bool = False
    last_equity: LastEquity | None = None

    def briefs(self) -> list[SiloResult]:
        """Returns the latest results in order of silo, which is the same on every desk."""
        return [self.results[silo].brief() for silo in sorted(self.results)]

    def whole_results(self, account: AccountId) -> list[MarginResult]:
        return [MarginResult(*account, *astuple(self.results[silo])[4:]) for silo in sorted(self.results)]

    def whole_valuation(self, account: AccountId) -> Valuation | None:
        return self.valuation and Valuation(*account, *astuple(self.valuation)[4:])

    def take_result(self, result: MarginResult, points_max: int) -> None:
        kept = _Result(*_NO_NAMES, *astuple(result)[4:])
        brief, last = kept.brief(), self.results.get(result.silo)
        # A complete UNRESOLVED result says that the account has nothing unresolved any more.
        if result.silo == UNRESOLVED and result.status == "complete":
            self.results.pop(UNRESOLVED, None)
        else:
            note_switch(self.switches, last.brief() if last else None, brief)
            self.results[result.silo] = kept
        self.history = history.extended(self.history, brief, self.briefs(), points_max)

    def take_valuation(self, valuation: Valuation | None, *, is_own: bool) -> None:
        if valuation is None:
            self.valuation = self.last_equity = None
        else:
            self.last_equity = equity_on_leaving(self.valuation, valuation) or self.last_equity
            self.valuation = _Valuation(*_NO_NAMES, *astuple(valuation)[4:])
        self.is_own_valuation = is_own

    def forget_results(self) -> None:
        self.results, self.switches, self.history = {}, {}, b""
