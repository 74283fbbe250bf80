"""One file into records, and records into a parameter set."""

import io
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

from msgspec.structs import replace

from marginstream.errors import InputError
from marginstream.formats.house_rules import RulesFile, check_silos
from marginstream.methods import Version, span, var
from marginstream.methods.span.files import SpanFile
from marginstream.methods.var.files import AllInstruments, ParameterFile
from marginstream.parameters.checks.dates import date_doubts, has_closed, out_of_date
from marginstream.parameters.loading.garbage_collection import collector_paused
from marginstream.parameters.selection.contents import contents

Record = ParameterFile | AllInstruments | SpanFile | RulesFile

# An option of the set: what a worker does when it comes out below JSCC's All-Instruments-VaR file.
LOWER_OPTION = "lower_than_published"
_LOWER_CHOICES = ("reject", "warn")
_WARNINGS_MAX = 100


class ParsedFile(NamedTuple):
    name: str
    # One for each parameter file that it holds.
    records: tuple[Record, ...]
    warnings: tuple[str, ...]

    def named(self, name: str) -> "ParsedFile":
        """The same content under another name, as an unchanged VPF is each day. Arrays are shared."""
        if name == self.name:
            return self
        return ParsedFile(
            name,
            tuple(replace(record, name=record.name.replace(self.name, name, 1)) for record in self.records),
            tuple(warning.replace(self.name, name, 1) for warning in self.warnings),
        )


def parse(file: BinaryIO, name: str, skipped: Collection[str] = ()) -> ParsedFile:
    """Parts of the `skipped` kinds are not read."""
    try:
        return _parse(file, name, skipped)
    except InputError:
        # zipfile takes any failed read for bad content, which is final. A file that changed says so again here.
        file.seek(0, io.SEEK_END)
        raise


def _parse(file: BinaryIO, name: str, skipped: Collection[str]) -> ParsedFile:
    parts, unrelated = contents(file, name)
    warnings = [f"{other}: not a parameter file; passed over" for other in unrelated]
    records = []
    for part in parts:
        if part.label.kind in skipped:
            continue
        with part.member.open() as stream:
            try:
                records.append(part.reader.read(part.kind, stream, part.name, warnings.append))
            except InputError:
                # Damage to an archive first shows as a bad line. Its checksum gives the true cause, if it is near.
                stream.read(1 << 24)
                raise
            while stream.read(1 << 20):
                pass
    if len(warnings) > _WARNINGS_MAX:
        warnings[_WARNINGS_MAX:] = [f"{name}: {len(warnings) - _WARNINGS_MAX:,} more warnings"]
    return ParsedFile(name, tuple(records), tuple(warnings))


@collector_paused()
def assemble(
    name: str, records: Sequence[Record], options: Mapping[str, str], warn: Callable[[str], None]
) -> tuple[Version, AllInstruments | None]:
    """The set, and JSCC's own figures for it if they are among the records."""
    if options.get(LOWER_OPTION, "reject") not in _LOWER_CHOICES:
        raise InputError(f"the option {LOWER_OPTION} is {' or '.join(_LOWER_CHOICES)}")
    method_options = {name: value for name, value in options.items() if name != LOWER_OPTION}
    # The version does not depend on the order of the files, so neither may the set.
    ordered: list[Any] = sorted(records, key=lambda record: record.name)
    span_files = [record for record in ordered if isinstance(record, SpanFile)]
    var_files = [record for record in ordered if not isinstance(record, SpanFile | RulesFile)]
    rules = [record for record in ordered if isinstance(record, RulesFile)]
    if len(rules) > 1:
        raise InputError(f"a set has one file of house rules, and {rules[0].name} is another", rules[1].name)
    house_rules = rules[0].rules if rules else None
    if span_files and var_files:
        raise mixed_methods(span_files[0].name, var_files[0].name)
    if span_files:
        span_set = span.build(span_files, method_options)
        if rules:
            check_silos(rules[0], span_set.silos, warn, is_var=False)
        intraday = frozenset(each.code for file in span_files if not file.is_settlement for each in file.complexes)
        return Version(name, span_set, rules=house_rules, intraday_silos=intraday), None
    published = [record for record in var_files if isinstance(record, AllInstruments)]
    if len(published) > 1:
        raise InputError(
            f"a set has one All-Instruments-VaR file, and {published[0].name} is another", published[1].name
        )
    files = [record for record in var_files if not isinstance(record, AllInstruments)]
    extra_holidays = house_rules.holidays if house_rules else ()
    parameters = var.build(files, method_options, out_of_date(files, extra_holidays))
    if rules:
        check_silos(rules[0], parameters.silos, warn, is_var=True)
    for doubt in (*date_doubts(files, extra_holidays), *var.omissions(files)):
        warn(doubt)
    intraday = frozenset(() if has_closed(files, parameters.business_date) else parameters.silos)
    return Version(name, parameters, rules=house_rules, intraday_silos=intraday), published[0] if published else None


def mixed_methods(span_name: str, var_name: str) -> InputError:
    return InputError(f"a set is of one method, but {span_name} is for SPAN and {var_name} for VaR")
