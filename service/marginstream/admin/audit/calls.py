"""Rebuilds a margin call: the account as it was valued at the close, and what it has paid or closed since."""

from datetime import date, timedelta

from msgspec.structs import replace

from marginstream.admin.audit.rebuilding import Rebuild
from marginstream.book.records import Closing, OwedCalls
from marginstream.errors import InputError
from marginstream.messages import Call, Close
from marginstream.messages.times import Stamp, microseconds
from marginstream.methods import Version


def close_of(call: Call) -> Close:
    try:
        return Close(
            house=call.house, time=call.time, due=call.due, business_date=date.fromisoformat(call.business_date)
        )
    except ValueError as error:
        raise InputError(f"no close can have made this call: {error}") from None


class CallRebuild(Rebuild):
    """Its snapshot and its positions are those from which the call's `amount` was worked out."""

    def __init__(self, published: Call, version: Version | None, remember: timedelta) -> None:
        super().__init__(published.account_id(), version, remember)
        self._call, self._close = published, close_of(published)
        if published.valued_offset is None or published.valued_offset > (published.offset or 0):
            raise InputError("the call's `valued_offset` is missing or after its `offset`, so it cannot be rebuilt")
        if version is None or not Closing(self._close).accepts(version):
            raise InputError(f"the parameters are not a closing set of {self._close.day}, which the call needs")
        self._valued_offset = published.valued_offset
        self.close_cutoff: Stamp = microseconds(published.time), 0
        # A worker with a backlog holds its clock back, so a call may be open after its deadline.
        self._now = min(published.updated, published.due) if published.state == "open" else published.updated
        self._at_close: dict[int, int] | None = None
        self._gap_at_close: str | None = None

    def take(self, payload: bytes, key: bytes | None, offset: int, arrival_ms: int) -> None:
        if self._at_close is None and offset > self._valued_offset:
            self._apply_close()
        kept = self.snapshot, self.cutoff
        super().take(payload, key, offset, arrival_ms)
        if self._at_close is not None:
            self.snapshot, self.cutoff = kept

    def call(self) -> Call | None:
        """Returns the call to compare with the published one. It may be called once, after the last message."""
        if self._at_close is None:
            self._apply_close()
        if (owed := self.account.calls) is None:
            return None
        # Only a later close can have kept a change from correcting the call, and that is not replayed here.
        owed.needs_valuing, owed.needs_freeing = False, owed.needs_freeing or owed.needs_valuing
        self.book.report(self._now)
        return owed.calls[-1]

    def gap(self) -> str | None:
        return self._gap_at_close or super().gap()

    def _held(self) -> dict[int, int]:
        assert self._at_close is not None
        return self._at_close

    def _apply_close(self) -> None:
        house, account, now = self.house, self.account, self._now
        self._gap_at_close = super().gap()
        self._at_close = held = house.positions(account)
        for _, fill in house.window.first_made_after(account, self.close_cutoff):
            key = house.instruments.current_key(fill.key)
            held[key] = held.get(key, 0) - fill.quantity
        if account.is_marked:
            # With a call for nothing to correct, an account that is not short gets a withdrawn call, and not none.
            nothing = dict.fromkeys(
                ("amount", "outstanding", "equity", "owed", "margin_shortfall", "cash_shortfall"), 0
            )
            account.calls = OwedCalls([replace(self._call, state="withdrawn", freed=0, **nothing)])
            self.book.close(self._close)
            self.book.advance(now)
            self.book.report(now)
