"""Reads and checks a broker's house rules file, which is TOML with everything under [house_rules]."""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal
from difflib import get_close_matches
from typing import Any, BinaryIO
from zoneinfo import available_timezones

import msgspec

from marginstream.errors import InputError, Report
from marginstream.formats.text import decode, head_text
from marginstream.messages import canonical_name
from marginstream.messages.limits import HOUSE_RULES_BYTES_MAX, PRICE_MAX, QUANTITY_MAX
from marginstream.methods.house_rules import (
    HouseRules,
    OrderLimits,
    Rule,
    ThresholdRule,
    Thresholds,
    fits,
    limits_in,
    session_of,
)

RULES_MAX = 1000
THRESHOLDS_MAX = 10
SESSIONS_MAX = 10
CHARGE_MAX = 10**9
_TABLE = re.compile(r"^\s*\[+\s*house_rules\b", re.MULTILINE)
_PATTERN_KEYS = ("firm", "account", "customer", "silo", "product")
_AMOUNT_KEYS = ("multiplier", "short_option_charge")
_LOSS_CUT_MEANING = 'It is margin divided by equity, so "equity at 70% of margin" is 1.43'
# A Japanese keyboard types these in full width.
_WILDCARDS = str.maketrans("＊？", "*?")

AnyRule = Rule | ThresholdRule | OrderLimits


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    house_rules: HouseRules


class RulesFile(msgspec.Struct, frozen=True):
    name: str
    rules: HouseRules


def sniff(head: bytes) -> str | None:
    return "house-rules" if _TABLE.search(head_text(head)) else None


def read(kind: str, stream: BinaryIO, name: str, warn: Report) -> RulesFile:
    """Reads a rules file. It takes `kind` only so that it can be called like a parameter reader."""
    content = stream.read(HOUSE_RULES_BYTES_MAX + 1)
    if len(content) > HOUSE_RULES_BYTES_MAX:
        raise InputError(f"is larger than the limit of {HOUSE_RULES_BYTES_MAX:,} bytes for house rules", name)
    try:
        rules = msgspec.convert(_with_seconds(_parse(decode(content))), _Document).house_rules
    except UnicodeError:
        raise InputError("is not UTF-8; save it again as UTF-8", name) from None
    except RecursionError:
        raise InputError("is nested too deeply", name) from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(str(error), name) from None
    tables = {key: getattr(rules, key) for key in ("rule", "threshold_rules", "limits")}
    if max(map(len, tables.values())) > RULES_MAX:
        raise InputError(f"has more than {RULES_MAX:,} rules", name)
    canonical = {key: tuple(map(_with_canonical_names, table)) for key, table in tables.items()}
    rules = msgspec.structs.replace(rules, **canonical)
    for number, rule in enumerate(rules.rule, 1):
        _check_rule(rule, name, f"rule {number}")
    for number, limits in enumerate(rules.limits, 1):
        _check_limits(limits, name, f"limits {number}")
    _check_thresholds(rules, name, warn)
    _check_times(rules, name)
    _check_reachable(rules.rule, name, "rule")
    _check_reachable(rules.threshold_rules, name, "thresholds")
    _check_reachable(rules.limits, name, "limits")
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


def check_products(file: RulesFile, products: Collection[tuple[str, str]], warn: Report) -> None:
    """Does for the set's (silo, product) pairs what `check_silos` does for silos. No method knows all its products."""
    by_silo_pattern: dict[str, list[str]] = {}
    patterns = {f"rule {number}": (rule.silo, rule.product) for number, rule in enumerate(file.rules.rule, 1)}
    patterns |= {f"limits {number}": ("*", rule.product) for number, rule in enumerate(file.rules.limits, 1)}
    for place, (silos, product) in patterns.items():
        if silos not in by_silo_pattern:
            by_silo_pattern[silos] = sorted({code for silo, code in products if fits(silo, silos)})
        codes, field = by_silo_pattern[silos], f"product of {place}"
        if not codes or any(fits(code, product) for code in codes):
            continue
        if meant := next((code for code in codes if fits(code.upper(), product.upper())), None):
            cause = f"{product!r} fits no product, because letter case counts; the product is {meant}"
            raise InputError(cause, file.name, field=field)
        near = ", ".join(get_close_matches(product.upper(), codes))
        where = "this set" if silos == "*" else f"the silo {silos}"
        cause = f"{product!r} fits no product of {where}, so it is idle{near and f'; the nearest are {near}'}"
        warn(f"{file.name}, {field}: {cause}")


def check_time_zone(file: RulesFile, has_own_clock: bool) -> None:
    """Refuses times of day without a zone, unless we know the clearing house's clock."""
    for key in ("trading_hours", "settlement_time"):
        if getattr(file.rules, key) is not None and file.rules.time_zone is None and not has_own_clock:
            raise InputError('needs a `time_zone` beside it, such as "America/Chicago"', file.name, field=key)


def _parse(text: str) -> dict[str, Any]:
    """Names a character that only looks like TOML's, such as a full-width space or a curly quote."""
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        if place := re.search(r"at line (\d+), column (\d+)", str(error)):
            found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
            if not found.isascii():
                what = unicodedata.name(found, ascii(found))
                raise ValueError(f"{error}: it has the character {what}, which TOML allows only in quotes") from None
        raise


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


def _check_rule(rule: Rule, name: str, place: str) -> None:
    if rule.multiplier is not None:
        _check(rule.multiplier, "1", "100", name, f"multiplier of {place}")
    elif rule.on is not None:
        raise InputError("needs a `multiplier` in the same rule", name, field=f"on of {place}")
    elif rule.short_option_charge is None:
        raise InputError("has neither a `multiplier` nor a `short_option_charge`", name, field=place)
    if (charge := rule.short_option_charge) is not None and not _is_within(charge, "0", str(CHARGE_MAX)):
        cause = f"{charge} is not an amount from 0 to {CHARGE_MAX:,} with at most 4 decimal places"
        raise InputError(cause, name, field=f"short_option_charge of {place}")


def _check_limits(rule: OrderLimits, name: str, place: str) -> None:
    if not limits_in(rule):
        raise InputError("has no `max_order`, `max_position`, `price_band` or `price_band_points`", name, field=place)
    # A `max_order` of 0 would keep an account from closing, and some systems read it as no limit.
    for key, least in (("max_order", 1), ("max_position", 0)):
        if (lots := getattr(rule, key)) is not None and not least <= lots <= QUANTITY_MAX:
            cause = f"{lots} is not a number of lots from {least} to {QUANTITY_MAX:,}"
            raise InputError(f"{cause} (`max_position = 0` allows only closing)", name, field=f"{key} of {place}")
    if (share := rule.price_band) is not None and not _is_within(share, "0", "0.9999"):
        cause = f"{share} is not a share from 0 to 0.9999 with at most 4 decimal places (write 5% as 0.05)"
        raise InputError(cause, name, field=f"price_band of {place}")
    if (points := rule.price_band_points) is not None and not _is_within(points, "0", str(PRICE_MAX), places=9):
        cause = f"{points} is not from 0 to {PRICE_MAX:,} with at most 9 decimal places"
        raise InputError(cause, name, field=f"price_band_points of {place}")
    if (share, points) != (None, None) and not (share or points):
        raise InputError(
            "has a band of 0, which allows no price but the mark; leave it out for no band", name, field=place
        )


def _check_thresholds(rules: HouseRules, name: str, warn: Report) -> None:
    _check(rules.repeat_at, "1.0001", "100", name, "repeat_at")
    tables = {f" of thresholds {number}": rule for number, rule in enumerate(rules.threshold_rules, 1)}
    for place, rule in {"": ThresholdRule(alert_at=rules.alert_at, loss_cut_at=rules.loss_cut_at), **tables}.items():
        if rule.alert_at is None and rule.loss_cut_at is None:
            raise InputError("has neither `alert_at` nor `loss_cut_at`", name, field=place.removeprefix(" of "))
        if len(rule.alert_at or ()) > THRESHOLDS_MAX:
            raise InputError(f"has more than {THRESHOLDS_MAX} thresholds", name, field=f"alert_at{place}")
        for threshold in rule.alert_at or ():
            _check(threshold, "0.01", "10", name, f"alert_at{place}")
        if (level := rule.loss_cut_at) is True or (isinstance(level, Decimal) and not _is_within(level, "0.01", "10")):
            cause = f"{level} is not a factor from 0.01 to 10 with at most 4 decimal places"
            raise InputError(f"{cause}. {_LOSS_CUT_MEANING}", name, field=f"loss_cut_at{place}")
    _check_together(rules.thresholds_under([]), name, "", warn)
    for place, rule in tables.items():
        wider = [other for other in rules.threshold_rules if _covers_rule(other, rule)]
        _check_together(rules.thresholds_under(wider), name, place, warn if rule.loss_cut_at else None)


def _check_together(thresholds: Thresholds, name: str, place: str, warn: Report | None) -> None:
    """Brokers state a loss-cut as equity over margin. Copied as it stands, that would cut accounts in good order."""
    lowest, loss_cut_at = min(thresholds.alert_at, default=Decimal(1)), thresholds.loss_cut_at
    _check(thresholds.clear_gap, "0", str(lowest / 2), name, f"clear_gap{place and ' under the alert_at'}{place}")
    if loss_cut_at is not None and loss_cut_at < lowest:
        cause = f"{loss_cut_at} is below the lowest `alert_at`, so no warning would come first. {_LOSS_CUT_MEANING}"
        raise InputError(cause, name, field=f"loss_cut_at{place}")
    if loss_cut_at is not None and loss_cut_at < 1 and warn:
        warn(f"{name}, loss_cut_at{place}: {loss_cut_at} cuts accounts that cover their margin. {_LOSS_CUT_MEANING}")


def _patterns(rule: AnyRule) -> dict[str, str]:
    return {key: getattr(rule, key) for key in _PATTERN_KEYS if hasattr(rule, key)}


def _with_canonical_names(rule: AnyRule) -> AnyRule:
    patterns = {key: canonical_name(pattern.translate(_WILDCARDS)) for key, pattern in _patterns(rule).items()}
    return msgspec.structs.replace(rule, **patterns)


def _check_reachable(rules: Sequence[AnyRule], name: str, table: str) -> None:
    """Refuses a rule with a setting that could never apply, whatever the accounts."""
    for number, rule in enumerate(rules, 1):
        for key, pattern in _patterns(rule).items():
            if not pattern and key != "customer":
                cause = "is blank, which fits nothing; leave it out to fit everything"
                raise InputError(cause, name, field=f"{key} of {table} {number}")
        for earlier_number, earlier in enumerate(rules[: number - 1], 1):
            if (lost := _setting_lost(earlier, rule)) and _covers_rule(earlier, rule):
                cause = f"never applies: {table} {earlier_number} fits all that it does, and the first that fits gives"
                raise InputError(f"{cause} `{lost}`. Put the narrower rule first", name, field=f"{table} {number}")


def _setting_lost(earlier: Any, later: Any) -> str | None:
    """Names a setting that both rules have, and in which the later one may be the stricter. Any other limit counts."""
    if isinstance(later, OrderLimits):
        given = limits_in(earlier)
        return next((key for key, value in limits_in(later).items() if given.get(key, value) != value), None)
    for key in ("alert_at", "loss_cut_at") if isinstance(later, ThresholdRule) else _AMOUNT_KEYS:
        first, second = getattr(earlier, key), getattr(later, key)
        if first is not None and second is not None:
            is_on_other = key == "multiplier" and second > 1 and (earlier.on == "risk") != (later.on == "risk")
            if is_on_other or (first < second if key in _AMOUNT_KEYS else first != second):
                return key
    return None


def _covers_rule(wide: AnyRule, narrow: AnyRule) -> bool:
    return all(_covers(getattr(wide, key, "*"), getattr(narrow, key, "*")) for key in _PATTERN_KEYS)


def _covers(wide: str, narrow: str) -> bool:
    """Returns True only where it is certain that the pattern `wide` fits every name that `narrow` fits."""
    if wide in ("*", narrow):
        return True
    # Only a * can stand for another *, and nothing here works out what a [...] stands for.
    comparable = "[" not in narrow and not ({"*", "?"} & set(narrow) and {"?", "["} & set(wide))
    return comparable and fits(narrow, wide)


def _is_within(value: Decimal, least: str, most: str, places: int = 4) -> bool:
    return value.is_finite() and Decimal(least) <= value <= Decimal(most) and value == round(value, places)


def _check(value: Decimal, least: str, most: str, name: str, field: str) -> None:
    if not _is_within(value, least, most):
        cause = f"{value} is not a factor from {least} to {most} with at most 4 decimal places (write 120% as 1.2)"
        raise InputError(cause, name, field=field)
