"""Assembles parsed files into a version."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from typing import Any

from marginstream.errors import InputError, Report
from marginstream.formats.house_rules import check_products, check_silos, check_time_zone
from marginstream.messages.times import microseconds
from marginstream.methods import Version
from marginstream.methods.house_rules import NO_RULES, HouseRules
from marginstream.native.garbage_collection import collector_paused
from marginstream.parameters.checks.verification import LOWER_CHOICES, LOWER_OPTION
from marginstream.parameters.loading.parser import Record
from marginstream.parameters.selection.labels import HOUSE_RULES, kind_of, single_method
from marginstream.plugins.interface import AssembledSet, MarginMethod, PublishedMargins


@collector_paused()
def assemble(
    name: str, records: Sequence[Record], options: Mapping[str, str], warn: Report
) -> tuple[Version, PublishedMargins | None]:
    """Returns the version, and the clearing house's own margins if they are among the records."""
    if options.get(LOWER_OPTION, "reject") not in LOWER_CHOICES:
        raise InputError(f"the option {LOWER_OPTION} is {' or '.join(LOWER_CHOICES)}")
    # A version's name does not depend on the order of its files, so neither may its content.
    records = sorted(records, key=lambda record: record.content.name)
    rules_file = _at_most_one([record for record in records if record.label == HOUSE_RULES], "file of house rules")
    method = single_method((label, content.name) for label, content in records)
    published = [record for record in records if kind_of(record.label).published]
    margins = _at_most_one(published, f"{published[0].label.kind} file") if published else None

    rules = rules_file.rules if rules_file else None
    assembled = method.assemble(
        [content for label, content in records if label != HOUSE_RULES and not kind_of(label).published],
        {option: value for option, value in options.items() if option != LOWER_OPTION},
        rules.holidays if rules else (),
        warn,
    )
    parameters = assembled.parameters
    if rules_file:
        check_time_zone(rules_file, all(method.timetable("", silo).trading_hours for silo in parameters.silos))
        check_silos(rules_file, parameters.silos, method.possible_silos, warn)
        if any(rule.product != "*" for rule in (*rules_file.rules.rule, *rules_file.rules.limits)):
            check_products(rules_file, method.products(parameters), warn)
    priced_at = {
        silo: microseconds(_priced_at(method, assembled, silo, rules or NO_RULES)) for silo in parameters.silos
    }
    return Version(name, parameters, None, rules, assembled.intraday_silos, priced_at), margins


def _priced_at(method: MarginMethod, assembled: AssembledSet, silo: str, rules: HouseRules) -> datetime:
    """An unknown time is taken to be the start of the day, since too late a time would hide newer quotes."""
    if silo in assembled.priced_at:
        return assembled.priced_at[silo]
    settled = None if silo in assembled.intraday_silos else rules.settlement_time
    day, zone = date.fromisoformat(assembled.parameters.business_date), rules.zone or method.timetable("", silo).zone
    return datetime.combine(day, settled or time.min, zone)


def _at_most_one(records: Sequence[Record], what: str) -> Any:
    if len(records) > 1:
        raise InputError(f"a set has one {what}, and {records[0].content.name} is another", records[1].content.name)
    return records[0].content if records else None
