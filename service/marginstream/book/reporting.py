"""Turns what the houses owe into results and alerts."""

from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from marginstream.book.accounts import Accounts, holding_at
from marginstream.book.alerts import alerts_of
from marginstream.book.houses import House
from marginstream.book.margining import Owed, figures_owed
from marginstream.book.resolving import resolve_doubt
from marginstream.book.store import gathering, settling, writing
from marginstream.book.store.layout import NONE
from marginstream.book.store.settling import INCOMPLETE, STATUSES
from marginstream.messages import (
    UNRESOLVED,
    Alert,
    MarginResult,
    Status,
    VarDetail,
    decode_result,
    encode,
    result_key,
)
from marginstream.methods import Figures, Outcome, Version
from marginstream.native.packed import Packed


def _hole(kind: int) -> Any:
    return msgspec.Raw(bytes([kind]))


_NAME, _AMOUNT = _hole(writing.NAME), _hole(writing.AMOUNT)
_SILO, _CAUSE, _CHANGE_ID, _OFFSET, _ASKED = map(
    _hole, (writing.SILO, writing.CAUSE, writing.CHANGE_ID, writing.OFFSET, writing.HOUSE_REQUIREMENT)
)


class Report:
    """The results of one transaction, as they are published, and its alerts."""

    def __init__(self, now: datetime, partition: int | None, accounts: Accounts) -> None:
        self.alerts: list[Alert] = []
        self._parts: list[Packed] = []
        self._counts = np.zeros(len(STATUSES), np.int64)
        self._now = now
        self._partition = partition
        self._accounts = accounts

    @cached_property
    def records(self) -> Packed:
        return Packed.joined(self._parts)

    @cached_property
    def results(self) -> list[MarginResult]:
        return [decode_result(record.value or b"") for record in self.records]

    @property
    def statuses(self) -> Mapping[Status, int]:
        return {status: count for status, count in zip(STATUSES, self._counts.tolist(), strict=True) if count}

    def add(self, house: House) -> None:
        store, accounts, doubts = house.store.address, self._accounts, []
        for account, cause, trade_id in house.in_doubt.values():
            house.watch(account)
            if result := resolve_doubt(house, account, cause, trade_id, self._partition, self._now):
                doubts.append((result_key(account.key, UNRESOLVED), encode(result)))
                self._counts[STATUSES.index(result.status)] += 1
        house.in_doubt.clear()
        while house.watched and (cramped := gathering.owe_for_totals(store, house.address)) != NONE:
            house.make_room(accounts[cramped])
        if house.owed:
            for owed, figures in figures_owed(house, accounts):
                self._add_figures(house, owed, figures)
            house.owed.clear()
        for number in settling.restless(store, house.address).tolist() if house.watched else ():
            self.alerts += alerts_of(house, accounts[number], self._partition, self._now)
        if doubts:
            self._parts.append(Packed.of(doubts))

    def _add_figures(self, house: House, owed: Owed, figures: Figures) -> None:
        assert house.version is not None
        assert house.calculator is not None
        store = house.store
        if house.unpriced:
            self._mark_unresolved(house, owed, figures)
        templates, forms = bytearray(), []
        for outcome in figures.outcomes:
            start, unit = len(templates), store.units.number((outcome.currency, outcome.decimals))
            templates += self._template(house.version, figures, outcome)
            forms.append((start, len(templates), outcome.decimals, STATUSES.index(outcome.status), unit))
        rows = (store.address, owed, figures.amounts, figures.outcome_of, np.array(forms, np.int64))
        self._parts.append(Packed(*writing.write_results(*rows, bytes(templates))))
        store.heads.reserve(len(owed))
        for slot in settling.settle(*rows, self._counts).tolist():
            house.calculator.release(slot)

    def _mark_unresolved(self, house: House, owed: Owed, figures: Figures) -> None:
        places: dict[Outcome, int] = {}
        for place in settling.unresolved_among(house.store.address, owed).tolist():
            outcome = figures.outcomes[figures.outcome_of[place]]
            if outcome.status == "complete":
                account = self._accounts[holding_at(house.store, owed.item(place)).account]
                outcome = replace(outcome, status=STATUSES[INCOMPLETE], reason=account.reason)
                figures.outcome_of[place] = places.setdefault(outcome, len(figures.outcomes) + len(places))
        figures.outcomes = [*figures.outcomes, *places]

    def _template(self, version: Version, figures: Figures, outcome: Outcome) -> bytes:
        result = MarginResult(
            _NAME, _NAME, _NAME, _NAME, _SILO, outcome.currency, outcome.status, None, version.name, version.offset,
            version.parameters.business_date, _CAUSE, _CHANGE_ID, self._partition, _OFFSET, self._now,
            assumed=outcome.assumed, reason=outcome.reason,
        )  # fmt: skip
        if outcome.status != "failed":
            detail: Any = figures.detail(*[_AMOUNT] * len(figures.detail.__struct_fields__))
            result.requirement = _AMOUNT
            result.var, result.span = (detail, None) if figures.detail is VarDetail else (None, detail)
            result.house_requirement = None if version.rules is None else _ASKED
        return encode(result) + writing.ENDING
