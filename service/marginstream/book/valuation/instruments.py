"""Finds the mark of each of a book's instruments under one parameter set."""

from collections.abc import Callable, Iterable

from marginstream.book.instruments import InstrumentRecord
from marginstream.book.records import Pricing
from marginstream.book.valuation import units
from marginstream.book.valuation.contracts import NO_SLOT
from marginstream.book.valuation.marks import Mark, Marks
from marginstream.methods import UNKNOWN


class MarkedInstruments:
    """`record_of` gives the record of an instrument's number. `marks` is None until there is a parameter set.

    A book under its set in force passes `note_unsaved`. Each record then keeps the pricing that the set gives it, so
    that a contract can still be valued and closed after it has expired.
    """

    def __init__(
        self,
        record_of: Callable[[int], InstrumentRecord],
        marks: Marks | None,
        note_unsaved: Callable[[int], None] | None = None,
    ) -> None:
        self.marks = marks
        # The slot in `marks` of each instrument that has been asked about.
        self.slots: dict[int, int] = {}
        self._lot_margins: dict[int, int] = {}
        self._record_of = record_of
        self._note_unsaved = note_unsaved

    def row(self, number: int) -> int:
        """Returns the instrument's row in the parameter set, which is negative if the set lacks it."""
        if (slot := self.slots.get(number, NO_SLOT)) != NO_SLOT and self.marks is not None:
            return self.marks.contracts.listed[slot].row
        return UNKNOWN if self.marks is None else self.marks.version.parameters.find(self._record(number).identifier)

    def slot(self, number: int) -> int:
        if (slot := self.slots.get(number)) is None:
            slot = self.slots[number] = NO_SLOT if self.marks is None else self.marks.contracts.slot(self.row(number))
            if self._note_unsaved and (pricing := self.pricing(number)) != self._record_of(number).pricing:
                self._record_of(number).pricing = pricing
                self._note_unsaved(number)
        return slot

    def pricing(self, number: int) -> Pricing | None:
        """Returns what this set says of the instrument, or else what the last set that had it said."""
        if (slot := self.slot(number)) != NO_SLOT and self.marks is not None:
            return self.marks.contracts.listed[slot].pricing
        return self._record_of(number).pricing or self._record(number).pricing

    def mark(self, number: int, *, confirmed: bool = False) -> Mark | None:
        """Returns None if the set does not price the instrument."""
        if (slot := self.slot(number)) == NO_SLOT or self.marks is None:
            return None
        return (self.marks.confirmed if confirmed else self.marks.latest).mark(slot)

    def is_in_other_units(self, number: int, price: int) -> bool:
        if (slot := self.slot(number)) == NO_SLOT or self.marks is None:
            return False
        row, _, _, pricing, _ = self.marks.contracts.listed[slot]
        if not units.is_suspect(pricing, price):
            return False
        if slot not in self._lot_margins:
            self._lot_margins[slot] = units.margin_of_short_future(self.marks.version, row, pricing.currency)
        return units.is_in_other_units(pricing, price, self._lot_margins[slot])

    def forget(self, numbers: Iterable[int]) -> None:
        """Must be told of the numbers that have been dropped, since they will be given to other instruments."""
        for number in numbers:
            self.slots.pop(number, None)

    def _record(self, number: int) -> InstrumentRecord:
        record = self._record_of(number)
        return record if record.merged_into is None else self._record(record.merged_into)
