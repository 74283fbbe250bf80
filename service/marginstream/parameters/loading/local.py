"""A parameter set from the files and folders named on the command line."""

import os
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

from marginstream.errors import InputError
from marginstream.messages import version_of
from marginstream.methods import Version
from marginstream.methods.var.files import AllInstruments, Apf, Spf
from marginstream.parameters.cache.folders import CACHE_BYTES_MAX, default_cache_folder
from marginstream.parameters.cache.serialization import pack
from marginstream.parameters.cache.store import Cache
from marginstream.parameters.checks.completeness import check_set, describe
from marginstream.parameters.loading.garbage_collection import collector_paused
from marginstream.parameters.loading.parser import ParsedFile, assemble, parse
from marginstream.parameters.selection.choice import choose
from marginstream.parameters.selection.inventory import Found, survey
from marginstream.parameters.selection.labels import APF, PUBLISHED, SPAN, SPF
from marginstream.parameters.sources.files import hashed, open_regular

# The files that each scope needs. It leaves out the others of these two.
_SCOPES = {"var": (), "addon": (APF,), "all": (APF, SPF)}
_RECORDS = {APF: Apf, SPF: Spf}


def load_local(
    paths: Sequence[str | os.PathLike[str]],
    *,
    options: Mapping[str, str] = MappingProxyType({}),
    date: str | None = None,
    cycle: str | None = None,
    scope: str | None = None,
    warn: Callable[[str], None],
    note: Callable[[str], None],
) -> Version:
    """Named files are all used; from folders, the newest complete set of the date and cycle."""
    return load_with_published(paths, options, date, cycle, scope, warn, note, spared=(PUBLISHED,))[0]


@collector_paused()
def load_with_published(
    paths: Sequence[str | os.PathLike[str]],
    options: Mapping[str, str],
    date: str | None,
    cycle: str | None,
    scope: str | None,
    warn: Callable[[str], None],
    note: Callable[[str], None],
    spared: Collection[str] = (),
) -> tuple[Version, AllInstruments | None]:
    """The set, and its All-Instruments-VaR file if it has one. A fault in a file of the `spared` kinds only warns."""
    # A file's name and its content may raise the same doubt.
    warn = _once(warn)
    if scope is not None and scope not in _SCOPES:
        raise InputError(f"the scope is one of {', '.join(_SCOPES)}, not {scope!r}")
    if any(str(path).startswith(("http:/", "https:/", "s3:/")) for path in paths):
        raise InputError("parameters are read from local files and folders here, not from addresses")
    unwanted = [kind for kind in _RECORDS if scope is not None and kind not in _SCOPES[scope]]
    named, offered = (_without(files, unwanted) for files in survey([Path(path) for path in paths], note, spared))
    chosen = choose(named, offered, date, cycle, warn)
    check_set(chosen, warn)
    note(describe(chosen))
    if other_count := sum(not found.unfinished for found in set(offered) - set(chosen)):
        note(f"{other_count:,} other parameter files in the folders were not used")
    if scope is not None:
        _check_scope(chosen, scope)

    cache = Cache(default_cache_folder(), CACHE_BYTES_MAX)
    files = dict(_read(found, cache, spared, warn) for found in chosen)
    for parsed in files.values():
        for warning in parsed.warnings:
            warn(warning)
    records = [record for parsed in files.values() for record in parsed.records]
    used = [record for record in records if not any(isinstance(record, _RECORDS[kind]) for kind in unwanted)]
    # Part of a zip gives other amounts than all of it, so it must not have the same version.
    named_by = options if len(used) == len(records) else {**options, "scope": str(scope)}
    version, published = assemble(version_of(files, named_by), used, options, warn)
    parameters = version.parameters
    note(f"version {version.name}: {parameters.business_date}, {parameters.instrument_count:,} instruments")
    return version, published


def _once(warn: Callable[[str], None]) -> Callable[[str], None]:
    given: set[str] = set()

    def warn_once(text: str) -> None:
        if text not in given:
            given.add(text)
            warn(text)

    return warn_once


def _without(files: Sequence[Found], kinds: Sequence[str]) -> list[Found]:
    rest = [(found, tuple(label for label in found.labels if label.kind not in kinds)) for found in files]
    return [found._replace(labels=labels) for found, labels in rest if labels or not found.labels]


def _check_scope(chosen: Sequence[Found], scope: str) -> None:
    kinds = {label.kind for found in chosen for label in found.labels}
    if SPAN in kinds:
        if scope != "all":
            raise InputError(f"the scope {scope} is for JSCC's VaR files, and these are SPAN files")
    elif missing := [kind for kind in _SCOPES[scope] if kind not in kinds]:
        raise InputError(f"the scope {scope} needs an {' and an '.join(missing)}, which the set lacks")


def _read(found: Found, cache: Cache, spared: Collection[str], warn: Callable[[str], None]) -> tuple[str, ParsedFile]:
    path = Path(found.place)
    with open_regular(path) as file:
        now_ns = time.time_ns()
        status = os.fstat(file.fileno())
        if (known := cache.known_hash(status)) and (parsed := cache.get(known)):
            return known, parsed.named(path.name)
        sha256, unchanged = hashed(file, path.name)
        try:
            parsed = cache.get(sha256) or cache.put(sha256, pack(parse(unchanged, path.name)), warn)
        except InputError as fault:
            needed = [label for label in found.labels if label.kind not in spared]
            if len(needed) == len(found.labels):
                raise
            # Its hash stays in the version, as in an event for the same files. The cache holds only whole files.
            unchanged.seek(0)
            parsed = parse(unchanged, path.name, spared) if needed else ParsedFile(path.name, (), ())
            warn(f"{fault}; no margin rests on that file, but `verify` and workers refuse it")
            return sha256, parsed
        cache.remember_hash(status, now_ns, sha256)
        return sha256, parsed.named(path.name)
