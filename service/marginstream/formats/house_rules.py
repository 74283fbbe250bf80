"""Reads and checks a broker's house rules file, which is TOML with everything under [house_rules]."""

import re
import tomllib
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, BinaryIO
from zoneinfo import available_timezones

import msgspec

from marginstream.errors import InputError, Report
from marginstream.formats.text import decode, head_text
from marginstream.messages import canonical_name
from marginstream.methods.house_rules import HouseRules, Rule, fits, session_of

BYTES_MAX = 2**20
RULES_MAX = 1000
THRESHOLDS_MAX = 10
SESSIONS_MAX = 10
_TABLE = re.compile(r"^\s*\[+\s*house_rules\b", re.MULTILINE)
_PATTERN_KEYS = ("firm", "account", "customer", "silo")
# A Japanese keyboard types these in full width.
_WILDCARDS = str.maketrans("＊？", "*?")


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    house_rules: HouseRules


class RulesFile(msgspec.Struct, frozen=True):
    name: str
    rules: HouseRules


def sniff(head: bytes) -> str | None:
    return "house-rules" if _TABLE.search(head_text(head)) else None


def read(kind: str, stream: BinaryIO, name: str, warn: Report) -> RulesFile:
    """Reads a rules file. It takes `kind` and `warn` only so that it can be called like a parameter reader."""
    content = stream.read(BYTES_MAX + 1)
    if len(content) > BYTES_MAX:
        raise InputError(f"is larger than the limit of {BYTES_MAX:,} bytes for house rules", name)
    try:
        document = tomllib.loads(decode(content), parse_float=Decimal)
        rules = msgspec.convert(_with_seconds(document), _Document).house_rules
    except UnicodeError:
        raise InputError("is not UTF-8; save it again as UTF-8", name) from None
    except RecursionError:
        raise InputError("is nested too deeply", name) from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(str(error), name) from None
    if len(rules.rule) > RULES_MAX or len(rules.alert_at) > THRESHOLDS_MAX:
        raise InputError(f"has more than {RULES_MAX:,} rules or {THRESHOLDS_MAX} thresholds", name)
    for number, rule in enumerate(rules.rule, 1):
        _check(rule.multiplier, "1", "100", name, f"multiplier of rule {number}")
    for threshold in rules.alert_at:
        _check(threshold, "0.01", "10", name, "alert_at")
    _check(rules.clear_gap, "0", str(min(rules.alert_at, default=Decimal(1)) / 2), name, "clear_gap")
    _check_times(rules, name)
    rules = msgspec.structs.replace(rules, rule=tuple(map(_with_canonical_names, rules.rule)))
    _check_reachable(rules.rule, name)
    return RulesFile(name, rules)


def check_silos(file: RulesFile, silos: Sequence[str], possible_silos: Sequence[str], warn: Report) -> None:
    """Refuses a rule whose silo is mistyped, since its accounts would get too low a house requirement.

    A silo that is merely absent from this set gets a warning. No requirement is computed in it, so none is too low.
    `possible_silos` are all that the method can have, and are empty if they cannot be known.
    """
    possible = sorted({*silos, *possible_silos})
    for number, rule in enumerate(file.rules.rule, 1):
        if any(fits(silo, rule.silo) for silo in silos):
            continue
        field = f"silo of rule {number}"
        if not any(fits(silo, rule.silo) for silo in possible):
            if meant := next((silo for silo in possible if fits(silo.upper(), rule.silo.upper())), None):
                cause = f"{rule.silo!r} fits no silo, because letter case counts; the silo is {meant}"
                raise InputError(cause, file.name, field=field)
            if possible_silos:
                raise InputError(f"{rule.silo!r} fits none of the silos {', '.join(possible)}", file.name, field=field)
        warn(f"{file.name}, {field}: {rule.silo!r} fits none of this set's silos ({', '.join(silos)}), so it is idle")


def check_time_zone(file: RulesFile, has_own_clock: bool) -> None:
    """Refuses times of day without a zone, unless we know the clearing house's clock."""
    for key in ("trading_hours", "settlement_time"):
        if getattr(file.rules, key) is not None and file.rules.time_zone is None and not has_own_clock:
            raise InputError('needs a `time_zone` beside it, such as "America/Chicago"', file.name, field=key)


def _with_seconds(document: dict[str, Any]) -> dict[str, Any]:
    """Lets a time be written "15:15", though TOML's and msgspec's own times need their seconds."""
    table = document.get("house_rules")
    if isinstance(table, dict) and re.fullmatch(r"\d?\d:\d\d", str(table.get("settlement_time"))):
        table["settlement_time"] = f"{table['settlement_time']:0>5}:00"
    return document


def _check_times(rules: HouseRules, name: str) -> None:
    if rules.stale_after_seconds is not None and not 1 <= rules.stale_after_seconds <= 86_400:
        raise InputError(f"{rules.stale_after_seconds:g} is not from 1 to 86,400", name, field="stale_after_seconds")
    if rules.time_zone is not None and rules.time_zone not in available_timezones():
        cause = f'{rules.time_zone!r} is not in this machine\'s time zone database, whose names are like "Asia/Tokyo"'
        raise InputError(cause, name, field="time_zone")
    if rules.settlement_time is not None and rules.settlement_time.tzinfo is not None:
        raise InputError("has an offset; give the zone as `time_zone`", name, field="settlement_time")
    if rules.trading_hours is not None and not 1 <= len(rules.trading_hours) <= SESSIONS_MAX:
        raise InputError(f"must list from 1 to {SESSIONS_MAX} sessions", name, field="trading_hours")
    for session in rules.trading_hours or ():
        try:
            session_of(session)
        except ValueError as error:
            raise InputError(str(error), name, field="trading_hours") from None


def _with_canonical_names(rule: Rule) -> Rule:
    return Rule(rule.multiplier, *(canonical_name(pattern.translate(_WILDCARDS)) for pattern in rule.patterns()))


def _check_reachable(rules: Sequence[Rule], name: str) -> None:
    """Refuses a rule that could never apply, whatever the accounts."""
    for number, rule in enumerate(rules, 1):
        for key, pattern in zip(_PATTERN_KEYS, rule.patterns(), strict=True):
            if not pattern and key != "customer":
                cause = "is blank, which fits nothing; leave it out to fit everything"
                raise InputError(cause, name, field=f"{key} of rule {number}")
        for earlier_number, earlier in enumerate(rules[: number - 1], 1):
            if earlier.multiplier < rule.multiplier and all(map(_covers, earlier.patterns(), rule.patterns())):
                cause = f"never applies: rule {earlier_number} fits all that it does, and the first that fits is taken"
                raise InputError(f"{cause}. Put the narrower rule first", name, field=f"rule {number}")


def _covers(wide: str, narrow: str) -> bool:
    """Returns True only where it is certain that the pattern `wide` fits every name that `narrow` fits."""
    if wide in ("*", narrow):
        return True
    # Only a * can stand for another *, and nothing here works out what a [...] stands for.
    comparable = "[" not in narrow and not ({"*", "?"} & set(narrow) and {"?", "["} & set(wide))
    return comparable and fits(narrow, wide)


def _check(value: Decimal, least: str, most: str, name: str, field: str) -> None:
    if not value.is_finite() or not Decimal(least) <= value <= Decimal(most) or value != round(value, 4):
        cause = f"{value} is not a factor from {least} to {most} with at most 4 decimal places (write 120% as 1.2)"
        raise InputError(cause, name, field=field)
