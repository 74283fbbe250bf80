"""Parameter events into versions, for a worker whose event loop must keep its pace."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from marginstream.errors import InputError
from marginstream.messages import ParameterEvent
from marginstream.methods import ParameterSet, Version
from marginstream.methods.var.files import AllInstruments
from marginstream.parameters.cache.store import Cache
from marginstream.parameters.checks.holds import Profile
from marginstream.parameters.checks.profiles import profile_of
from marginstream.parameters.checks.verification import compare
from marginstream.parameters.loading.child_process import Request
from marginstream.parameters.loading.job import Job
from marginstream.parameters.loading.parser import LOWER_OPTION, ParsedFile, assemble
from marginstream.parameters.loading.warm_up import warm_up
from marginstream.parameters.sources.addresses import Roots, file_name
from marginstream.parameters.sources.downloads import FETCH_SECONDS_MAX

_EXAMPLES_MAX = 3


class Loaded(NamedTuple):
    version: Version
    warnings: list[str]
    # Lots for which our margin is above that of the event's All-Instruments-VaR file.
    higher_than_published: int
    # Whether it took no fetch.
    from_cache: bool
    profile: Profile


class _Kept(NamedTuple):
    loaded: Loaded
    options: Mapping[str, str]
    # By hash.
    files: Mapping[str, ParsedFile]
    # By hash. A version does not cover the names, but the dates in them decide whether a file is out of date.
    names: Mapping[str, str]


class Loader:
    """Keeps each house's last versions in memory, with the files that they have in common held once."""

    def __init__(
        self,
        roots: Sequence[str],
        cache_folder: Path | None,
        cache_bytes_max: int,
        versions_kept: int,
        fetch_seconds_max: float = FETCH_SECONDS_MAX,
    ) -> None:
        self._roots = Roots(roots)
        self._cache = Cache(cache_folder, cache_bytes_max)
        self._spool_folder = None if cache_folder is None else str(cache_folder)
        self._versions_kept = versions_kept
        self._fetch_seconds_max = fetch_seconds_max
        # By house and version, the one last asked for at the end.
        self._kept: defaultdict[str, dict[str, _Kept]] = defaultdict(dict)
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    @property
    def has_roots(self) -> bool:
        return bool(self._roots.uris)

    async def load(self, event: ParameterEvent) -> Loaded:
        """Raises InputError for an event that can never load, and FetchError for one that is worth another try."""
        # Even a version in hand is refused under a forbidden address, so that an event means the same to every replica.
        await asyncio.to_thread(lambda: [self._roots.admit(file.uri) for file in event.files])
        if (kept := self._recall(event)) is None:
            async with self._turns[event.house]:
                kept = self._recall(event) or await self._build(event)
        versions = self._kept[event.house]
        versions.pop(event.version, None)
        versions[event.version] = kept._replace(loaded=kept.loaded._replace(from_cache=True))
        while len(versions) > self._versions_kept:
            del versions[next(iter(versions))]
        return kept.loaded

    def _recall(self, event: ParameterEvent) -> _Kept | None:
        kept = self._kept[event.house].get(event.version)
        return kept if kept is not None and (kept.options, kept.names) == (event.options, _names(event)) else None

    async def _build(self, event: ParameterEvent) -> _Kept:
        in_memory = {
            sha256: parsed
            for versions in self._kept.values()
            for kept in versions.values()
            for sha256, parsed in kept.files.items()
        }
        job = Job()
        try:
            return await asyncio.to_thread(self._build_in_thread, event, in_memory, job)
        except asyncio.CancelledError:
            job.cancel()
            raise

    def _build_in_thread(self, event: ParameterEvent, in_memory: Mapping[str, ParsedFile], job: Job) -> _Kept:
        warnings: list[str] = []
        references = {file.sha256.lower(): file for file in event.files}
        files = {
            sha256: parsed for sha256 in references if (parsed := in_memory.get(sha256) or self._cache.get(sha256))
        }
        wanted = [file for sha256, file in references.items() if sha256 not in files]
        if wanted:
            request = Request(wanted, self._roots.uris, self._spool_folder, self._fetch_seconds_max)
            for file, packed in zip(wanted, job.parse(request), strict=True):
                files[file.sha256.lower()] = self._cache.put(file.sha256.lower(), [packed], warnings.append)
        job.stop_if_cancelled()

        names = _names(event)
        named = [files[sha256].named(name) for sha256, name in names.items()]
        warnings += [warning for parsed in named for warning in parsed.warnings]
        records = [record for parsed in named for record in parsed.records]
        version, published = assemble(event.version, records, event.options, warnings.append)
        parameters = version.parameters
        job.stop_if_cancelled()
        warm_up(parameters)
        job.stop_if_cancelled()
        higher_count = _check(parameters, published, event.options, warnings.append) if published else 0
        loaded = Loaded(version, list(dict.fromkeys(warnings)), higher_count, not wanted, profile_of(parameters, files))
        return _Kept(loaded, event.options, files, names)


def _names(event: ParameterEvent) -> dict[str, str]:
    return {file.sha256.lower(): file_name(file.uri) for file in event.files}


def _check(
    parameters: ParameterSet, published: AllInstruments, options: Mapping[str, str], warn: Callable[[str], None]
) -> int:
    """Refuses a set on which we come out lower than JSCC, and returns the number of lots on which we are higher."""
    comparison = compare(parameters, published)
    for word, differences in (("lower", comparison.lower), ("higher", comparison.higher)):
        if differences:
            text = (
                f"our margin is {word} than JSCC's for {len(differences):,} of {comparison.lot_count:,} lots "
                f"({'; '.join(map(str, differences[:_EXAMPLES_MAX]))})"
            )
            if word == "lower" and options.get(LOWER_OPTION) != "warn":
                raise InputError(
                    f"{text}. `marginstream verify` lists them; the option {LOWER_OPTION}=warn accepts the set",
                    published.name,
                )
            warn(f"{published.name}: {text}")
    if comparison.failed:
        code, side, reason = comparison.failed[0]
        warn(f"{published.name}: {len(comparison.failed):,} lots cannot be margined ({code} {side}: {reason})")
    return len(comparison.higher)
