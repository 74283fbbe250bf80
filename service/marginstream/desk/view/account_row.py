"""One account as the desk knows it, and its line in the list of accounts."""

from decimal import Decimal

from msgspec import Struct

from marginstream.desk.api.accounts import AccountSummary, Flag
from marginstream.desk.view.figures import Figures
from marginstream.desk.view.summaries import SiloResult, summarise
from marginstream.desk.view.valuations import summarise_marked
from marginstream.messages import AccountId, Standing
from marginstream.state.accounts import account_of
from marginstream.state.records import AccountHeader, AccountRecord

_MAY_LACK_A_CHANGE = "a rejected change that named no account may have been this one's; send a later snapshot"


class AccountRow(Struct, gc=False):
    """The table makes one whenever it is asked for. It is only to be read, and only until the next `await`."""

    # This is the row's index in the table. It is not the number that the state topic gives the account.
    number: int
    id: AccountId
    partition: int
    # This is None while the desk has read the account's results but not yet its state.
    record: AccountRecord | None
    figures: Figures

    @property
    def header(self) -> AccountHeader | None:
        return self.record.header if self.record else None

    @property
    def is_marked(self) -> bool:
        return stored_standing(self.record) is not None

    @property
    def is_listed(self) -> bool:
        """A closed account is not. The row of one that has been removed stays, empty, until the desk starts again."""
        return not self.record.header.is_closed if self.record else bool(self.figures.results)

    @property
    def flags(self) -> tuple[Flag, ...]:
        if (record := self.record) is None:
            return ()
        header = record.header
        raised: dict[Flag, object] = {
            "breaks": header.breaks and header.breaks.uncleared,
            "no_snapshot_or_collateral": header.cutoff is None and account_of(record).lacks_snapshot_and_collateral,
            "expiring": header.expiring,
            "expired": header.reason and any(reason.code == "expired_instrument" for reason in header.reasons),
        }
        return tuple([flag for flag, is_raised in raised.items() if is_raised])

    def summarise(
        self, warning_at: Decimal | None, *, may_lack_a_change: bool
    ) -> tuple[AccountSummary, list[SiloResult]]:
        """Also returns the results that count in totals."""
        header, results = self.header, self.figures.briefs()
        # A silo that has gone flat keeps its result of 0, but has no part in a total.
        held = [one for one in results if one.requirement != 0 or (header and one.silo in header.silos)]
        version = _version_used(results, held)
        if header is None:
            collateral = None
            reason: str | None = "the desk has its results, but not yet its positions"
        else:
            collateral, reason = header.collateral, header.reason
            results = results if reason else held
            results += [_placeholder(silo) for silo in header.silos if silo not in self.figures.results]
            if may_lack_a_change:
                reason = with_lost_change(reason)
            if header.raised:
                # The account stays at `warning` until its alert clears, which is some way below the threshold.
                warning_at = Decimal(0)
        if (standing := stored_standing(self.record)) is None:
            return summarise(self.id, results, collateral, reason, warning_at, version), results
        valuation = self.figures.valuation
        return summarise_marked(self.id, results, valuation, standing, reason, warning_at, version), results


def stored_standing(record: AccountRecord | None) -> Standing | None:
    """The state topic holds a standing for a marked account, and for no other."""
    if record is None or record.funds is None or record.funds.opening == "none" or record.header.is_closed:
        return None
    return record.funds.standing


def with_lost_change(reason: str | None) -> str:
    """Adds to the reason why an account is incomplete, if it has one, that it may be missing a lost change."""
    return f"{reason}; {_MAY_LACK_A_CHANGE}" if reason else _MAY_LACK_A_CHANGE


def _version_used(results: list[SiloResult], held: list[SiloResult]) -> str | None:
    """Returns the oldest version behind the silos that the account holds, or for a flat account the latest version."""
    if versions := [(one.parameters_offset or 0, one.parameters) for one in held if one.parameters]:
        return min(versions)[1]
    return max([(one.parameters_offset or 0, one.parameters) for one in results if one.parameters], default=(0, None))[
        1
    ]


def _placeholder(silo: str) -> SiloResult:
    """Stands in for a result that the state topic promises, and that the desk has not read yet."""
    return SiloResult(silo, None, "incomplete", None, reason=f"the desk has read no result for {silo}")
