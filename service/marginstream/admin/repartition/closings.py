"""Carries closes and calls to new partitions, although the old ones may have stopped at different places."""

from collections import Counter
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from marginstream.book.records import Closing, OwedCalls
from marginstream.state.reader import StateReader
from marginstream.state.records import StateSummary


def last_close_taken(summary: StateSummary) -> int:
    """Returns the offset in `controls` of the last close that the partition took, or -1."""
    return max(summary.progress.closes_taken.values(), default=-1)


def common_closings(olds: Sequence[StateSummary], event_offsets: Mapping[int, int]) -> dict[str, Closing]:
    """Returns the closings of the partition that has taken the fewest closes.

    The later closes are copied to the new `controls`. To take one again changes no call that it has already made.
    """
    slowest = min((old for old in olds if old.sequence), key=last_close_taken, default=StateSummary())
    closings = {}
    for house, closing in slowest.closings.items():
        same = [one for old in olds if (one := old.closings.get(house)) and one.close == closing.close]
        chosen = max(same, key=lambda one: -1 if one.parameters_offset is None else one.parameters_offset)
        closings[house] = replace(chosen, parameters_offset=_moved(chosen.parameters_offset, event_offsets))
    return closings


def unreached_accounts(state: StateReader, closings: Mapping[str, Closing]) -> set[int]:
    """Returns the numbers of an old partition's accounts that those closings are still to value."""
    unreached, places = set(), Counter[str]()
    for number in sorted(state.accounts):
        header = state.accounts[number].header
        common, own = closings.get(house := header.id[0]), state.summary.closings.get(house)
        if common and own and own.close == common.close:
            if own.next_account is not None and places[house] >= own.next_account:
                unreached.add(number)
        elif header.calls:
            # This work is for a later close, which will ask for it again.
            header.calls.needs_valuing = header.calls.needs_freeing = False
        places[house] += 1
    return unreached


def move_calls(owed: OwedCalls, event_offsets: Mapping[int, int]) -> None:
    """Drops the calls' places in the old input, which would name other changes in the new."""
    for call in owed.calls:
        call.partition = call.offset = call.valued_offset = call.controls_offset = None
        call.parameters_offset = _moved(call.parameters_offset, event_offsets)


def _moved(offset: int | None, event_offsets: Mapping[int, int]) -> int | None:
    return None if offset is None else event_offsets.get(offset)
