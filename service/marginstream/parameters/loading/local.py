"""Loads a parameter set from local files and folders, for the commands and the Python API."""

import os
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from types import MappingProxyType

from marginstream.errors import InputError, Report
from marginstream.messages import version_of
from marginstream.methods import Version
from marginstream.native.garbage_collection import collector_paused
from marginstream.parameters.cache.folders import CACHE_BYTES_MAX, default_cache_folder
from marginstream.parameters.cache.serialization import pack
from marginstream.parameters.cache.store import Cache
from marginstream.parameters.checks.completeness import check_scope, check_set, describe, kinds_outside
from marginstream.parameters.loading.assembly import assemble
from marginstream.parameters.loading.parser import ParsedFile, parse
from marginstream.parameters.selection.choice import choose, fault_of_undated_rules
from marginstream.parameters.selection.inventory import SourceFile, take_inventory
from marginstream.parameters.selection.labels import kind_of
from marginstream.parameters.sources.files import hashed, open_regular
from marginstream.plugins.interface import PublishedMargins


def _refuse(fault: InputError) -> None:
    raise fault


def load_local(
    paths: Sequence[str | os.PathLike[str]],
    *,
    options: Mapping[str, str] = MappingProxyType({}),
    date: str | None = None,
    cycle: str | None = None,
    scope: str | None = None,
    doubt_rules: Callable[[InputError], None] = _refuse,
    warn: Report,
    note: Report,
) -> Version:
    """Uses all the named files, and from folders the newest complete set of the date and cycle.

    House rules that may be another day's are refused, unless the caller takes that fault itself with `doubt_rules`.
    """
    return load_with_published(
        paths, options, date, cycle, scope, warn, note, tolerate_published=True, doubt_rules=doubt_rules
    )[0]


@collector_paused()
def load_with_published(
    paths: Sequence[str | os.PathLike[str]],
    options: Mapping[str, str],
    date: str | None,
    cycle: str | None,
    scope: str | None,
    warn: Report,
    note: Report,
    tolerate_published: bool = False,
    doubt_rules: Callable[[InputError], None] | None = None,
) -> tuple[Version, PublishedMargins | None]:
    """Also returns the clearing house's own margins, if the set has them.

    With `tolerate_published`, a fault in that file brings only a warning.
    """
    # A file's name and its content may bring the same warning, and the cache gives each one only once.
    warn = cache(warn)
    excluded = kinds_outside(scope)
    if any(str(path).startswith(("http:/", "https:/", "s3:/")) for path in paths):
        raise InputError("parameters are read from local files and folders here, not from addresses")
    inventory = take_inventory([Path(path) for path in paths], note, tolerate_published=tolerate_published)
    named, in_folders = (_without_kinds(files, excluded) for files in inventory)
    chosen = choose(named, in_folders, date, cycle, warn)
    check_set(chosen, warn)
    if doubt_rules and (fault := fault_of_undated_rules(chosen, named, in_folders, note)):
        doubt_rules(fault)
    note(describe(chosen))
    if unused_count := sum(not file.unfinished for file in set(in_folders) - set(chosen)):
        note(f"{unused_count:,} other parameter files in the folders were not used")
    if scope is not None:
        check_scope(chosen, scope)

    disk_cache = Cache(default_cache_folder(), CACHE_BYTES_MAX)
    files = dict(_read(source, disk_cache, tolerate_published, warn) for source in chosen)
    for parsed in files.values():
        for warning in parsed.warnings:
            warn(warning)
    records = [record for parsed in files.values() for record in parsed.records]
    used = [record for record in records if record.label.kind not in excluded]
    # Part of a zip gives other amounts than all of it, so it must not have the same version.
    hashed_options = options if len(used) == len(records) else {**options, "scope": str(scope)}
    version, published = assemble(version_of(files, hashed_options), used, options, warn)
    parameters = version.parameters
    note(f"version {version.name}: {parameters.business_date}, {parameters.instrument_count:,} instruments")
    return version, published


def _without_kinds(files: Sequence[SourceFile], kinds: Collection[str]) -> list[SourceFile]:
    """Removes the labels of those kinds, and any file that held nothing else."""
    remaining = [(file, tuple(label for label in file.labels if label.kind not in kinds)) for file in files]
    return [file._replace(labels=labels) for file, labels in remaining if labels or not file.labels]


def _read(source: SourceFile, disk_cache: Cache, tolerate_published: bool, warn: Report) -> tuple[str, ParsedFile]:
    """Returns a file's SHA-256 and its parsed content, from the cache if it is there."""
    path = Path(source.place)
    with open_regular(path) as file:
        now_ns = time.time_ns()
        status = os.fstat(file.fileno())
        if (known := disk_cache.known_hash(status)) and (parsed := disk_cache.get(known)):
            return known, parsed.named(path.name)
        sha256, unchanged = hashed(file, path.name)
        try:
            parsed = disk_cache.get(sha256) or disk_cache.put(sha256, pack(parse(unchanged, path.name)), warn)
        except InputError as fault:
            is_published = [kind_of(label).published for label in source.labels]
            if not (tolerate_published and any(is_published)):
                raise
            # The file's hash stays in the version, as in an event for the same files. The cache holds only whole files.
            unchanged.seek(0)
            nothing = ParsedFile(path.name, (), ())
            parsed = nothing if all(is_published) else parse(unchanged, path.name, skip_published=True)
            warn(f"{fault}; no margin rests on that file, but `verify` and workers refuse it")
            return sha256, parsed
        disk_cache.remember_hash(status, now_ns, sha256)
        return sha256, parsed.named(path.name)
