"""Joins spreads that run over several records, and builds the intercommodity spreads."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import TypeVar

from marginstream.formats.span.columns import Column, Number, Record, Whole
from marginstream.formats.span.u2 import records
from marginstream.methods.span.files import ONE, Commodity, InterLeg, InterSpread, Side

R = TypeVar("R", bound=Record)

_WHOLE, _BY_TIER, _SCANNING = "01", "20", "04"
_CRUSH = ("02", "03")


def side_of(text: str) -> Side:
    return "A" if text == "A" else "B"


def ratio_of(leg: Record, column: Number) -> Decimal:
    if not (ratio := column.read(leg)):
        raise leg.error(column, "a leg's ratio must be above 0")
    return ratio


def join_continuations(
    given: Sequence[R], priority: Whole, leg_columns: Sequence[Column[object]], legs_min: int = 2
) -> list[tuple[list[R], list[R]]]:
    """Returns the records and the legs of each spread, in order of priority. The last of `leg_columns` is the side.

    A record continues the one before it if they have the same priority, unless that one had room left and this one
    could stand alone.
    """
    spreads: list[tuple[list[R], list[R]]] = []
    heading, full = None, False
    for record in given:
        legs = list(record.each(*leg_columns))
        own_heading = record.text[: priority.end]
        if own_heading == heading and (full or len({leg_columns[-1].raw(leg) for leg in legs}) < 2):
            spreads[-1][0].append(record)
            spreads[-1][1].extend(legs)
        else:
            spreads.append(([record], legs))
        heading, full = own_heading, len(legs) == leg_columns[0].times
    for (first, *_), legs in spreads:
        if len(legs) < legs_min:
            raise first.error(leg_columns[0], "the spread has too few legs")
    return sorted(spreads, key=lambda spread: priority.read(spread[0][0]))


def inter_spreads(
    given: Sequence[records.InterSpread],
    code_of: Callable[[str, str], str],
    commodities: Mapping[str, Commodity],
    from_osaka: bool,
) -> Iterator[InterSpread]:
    """Builds the spreads of the records 6. `code_of` turns an exchange and a code into a combined commodity."""
    layout = records.InterSpread
    for (first, *_), legs in join_continuations(
        given, layout.priority, (layout.commodity, layout.ratio, layout.side), 1
    ):
        method = first.method.zfill(2)
        # Osaka's layout says that a method it does not know is 01.
        if method == "00" or (from_osaka and method not in (_BY_TIER, _SCANNING, *_CRUSH)):
            method = _WHOLE
        flat = first.credit_method == "F"
        # The same digits are a percentage with four decimals, or money with two.
        unit = Decimal(100) if flat else Decimal("0.01")
        faults = [
            method not in (_WHOLE, _BY_TIER, _SCANNING) and f"intercommodity spread method {method}",
            first.credit_method not in ("", "W", "F") and f"intercommodity credit method {first.credit_method}",
            first.stage not in ("", "N", "S") and f"intercommodity spread stage {first.stage}",
        ]
        target = None
        if method == _SCANNING:
            built = [_scanning_leg(code_of(leg.exchange, leg.commodity), leg.ratio, leg.required) for leg in legs]
            code = code_of(first.target_exchange, first.target)
            target = _scanning_leg(code, first.target_ratio, first.target_required)
            faults.append((flat or first.rates_by_leg == "Y") and "a scanning-based spread with flat or leg rates")
        else:
            if len({leg.side for leg in legs}) < 2:
                raise first.error(layout.side, "the spread needs a leg on each side")
            built = [
                InterLeg(
                    code_of(leg.exchange, leg.commodity),
                    side_of(leg.side),
                    ratio_of(leg, layout.ratio),
                    leg.tier if method == _BY_TIER else 0,
                    leg.leg_rate * unit if first.rates_by_leg == "Y" else None,
                )
                for leg in legs
            ]
            faults += [_tier_fault(leg, commodities.get(leg.commodity)) for leg in built]
        rate = first.rate * unit
        if not flat and max([rate, *(leg.rate or 0 for leg in built)]) > 1:
            raise first.error(layout.rate, "the spread has a rate of over 100 %")
        yield InterSpread(
            rate,
            tuple(built),
            is_super=first.stage == "S",
            flat=flat,
            members_only=first.restriction in ("N", "H"),
            target=target,
            legs_min=first.legs_min or 2,
            unsupported=next(filter(None, faults), "") or "",
        )


def _scanning_leg(code: str, ratio: Decimal, required: str) -> InterLeg:
    return InterLeg(code, ratio=ratio or ONE, required=required != "N")


def _tier_fault(leg: InterLeg, commodity: Commodity | None) -> str:
    if not leg.tier or not commodity or commodity.tiers_by_month:
        return ""
    defined = any(tier.number == leg.tier for tier in commodity.inter_tiers)
    return "" if defined else f"a spread on tier {leg.tier} of {leg.commodity}, which no record S defines"
