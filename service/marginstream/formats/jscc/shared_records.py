"""Reads and checks what several of JSCC's files have in common: contracts, offset trees and multipliers."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from marginstream.errors import Report
from marginstream.formats.jscc import layouts
from marginstream.formats.jscc.layouts import Field
from marginstream.formats.jscc.lines import Lines
from marginstream.messages import Contract
from marginstream.methods.var.files import Multiplier, OffsetLimit, Ratio


def contract(lines: Lines, values: Sequence[str]) -> Contract:
    product, contract_type, right, period, underlying_period, strike = values
    if contract_type == "FUT":
        if right:
            raise lines.error(f"a future cannot be {right!r}", layouts.PUT_CALL)
        return Contract(product, contract_type, period, underlying_period=underlying_period)
    if not (right and strike):
        raise lines.error("it is blank for an option", layouts.STRIKE if right else layouts.PUT_CALL)
    return Contract(product, contract_type, period, right, strike, underlying_period)


def multipliers(lines: Lines, fields: Sequence[Field], values: Sequence[Any]) -> tuple[Multiplier, ...]:
    """Reads the pairs of a group and its multiplier with which a record ends."""
    fields = fields[-len(values) :]
    levels: list[Multiplier] = []
    for place in range(0, len(values), 2):
        group, value = values[place : place + 2]
        if group and value == "":
            raise lines.error(f"it is blank for the group {group}", fields[place + 1])
        if group and place == 2 * len(levels):
            levels.append(Multiplier(group, value))
        elif group or value:
            raise lines.error("it is blank, but a later field is filled in", fields[2 * len(levels)])
    return tuple(levels)


def put_ratio(lines: Lines, ratios: dict[str, Ratio], values: Sequence[Any], warn: Report) -> None:
    """Stores one group of an offset tree, with its limit if it has one."""
    _level, group, parent, group_type, count, *pairs = values
    limit = None
    if group_type == "OFFSET_LIMIT":
        filled = [(name.lower(), value) for name, value in (pairs[:2], pairs[2:]) if value != ""]
        given = dict(filled)
        if not count == len(filled) == len(given.keys() & {"a", "b"}):
            raise lines.error("an OFFSET_LIMIT needs two parameters, a and b, each with its value", layouts.PARAM_COUNT)
        # Each default is the value that grants no offset.
        limit = OffsetLimit(given.get("a", Fraction(0)), given.get("b", Fraction(1)))
        if count < 2:
            lacking = " or ".join(name for name in "ab" if name not in given)
            cause = f"the OFFSET_LIMIT {group} has no {lacking}, so its children get no offset; margins may be too high"
            warn(str(lines.error(cause, layouts.PARAM_COUNT)))
    elif count:
        raise lines.error("a GROUP has no parameters", layouts.PARAM_COUNT)
    lines.put(ratios, layouts.GROUP, group, Ratio(parent, limit, lines.number))
