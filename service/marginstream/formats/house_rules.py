"""The house rules file: TOML, with everything under [house_rules]."""

import codecs
import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from typing import BinaryIO

import msgspec

from marginstream.errors import InputError
from marginstream.methods.house_rules import HouseRules

BYTES_MAX = 2**20
RULES_MAX = 1000
THRESHOLDS_MAX = 10
_TABLE = re.compile(r"^\s*\[+\s*house_rules\b", re.MULTILINE)


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    house_rules: HouseRules


class RulesFile(msgspec.Struct, frozen=True):
    name: str
    rules: HouseRules


def _encoding(content: bytes) -> str:
    return "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def sniff(head: bytes) -> str | None:
    return "house-rules" if _TABLE.search(head.decode(_encoding(head), "replace")) else None


def read(kind: str, stream: BinaryIO, name: str, warn: Callable[[str], None]) -> RulesFile:
    """Called as the readers of the clearing houses' files are."""
    content = stream.read(BYTES_MAX + 1)
    if len(content) > BYTES_MAX:
        raise InputError(f"is larger than the limit of {BYTES_MAX:,} bytes for house rules", name)
    try:
        document = tomllib.loads(content.decode(_encoding(content)), parse_float=Decimal)
        rules = msgspec.convert(document, _Document).house_rules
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
    return RulesFile(name, rules)


def _check(value: Decimal, least: str, most: str, name: str, field: str) -> None:
    if not value.is_finite() or not Decimal(least) <= value <= Decimal(most) or value != round(value, 4):
        cause = f"{value} is not a factor from {least} to {most} with at most 4 decimal places (write 120% as 1.2)"
        raise InputError(cause, name, field=field)
