"""Loads the set that a parameter event names, without holding up the caller's event loop."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from marginstream.errors import InputError
from marginstream.messages import ParameterEvent
from marginstream.methods import Version
from marginstream.parameters.cache.store import Cache
from marginstream.parameters.checks.holds import Profile
from marginstream.parameters.checks.verification import check_against_published, profile_of
from marginstream.parameters.loading.assembly import assemble
from marginstream.parameters.loading.child_process import FetchSettings, LoadJob
from marginstream.parameters.loading.parser import ParsedFile
from marginstream.parameters.loading.warm_up import warm_up
from marginstream.parameters.publishing.events import source_of
from marginstream.parameters.selection.contents import labels_in
from marginstream.parameters.selection.labels import are_house_rules, kind_of
from marginstream.parameters.sources.addresses import Roots, file_name
from marginstream.parameters.sources.downloads import FETCH_SECONDS_MAX
from marginstream.parameters.sources.references import open_reference


class Loaded(NamedTuple):
    version: Version
    warnings: list[str]
    # How many lots we margin above the clearing house's own figures, if the event includes those.
    higher_than_published: int
    # True if no file had to be fetched.
    from_cache: bool
    profile: Profile


class _Kept(NamedTuple):
    """A version in memory, with what it was built from. Both mappings of files are keyed by SHA-256."""

    loaded: Loaded
    options: Mapping[str, str]
    files: Mapping[str, ParsedFile]
    # A version's hash does not cover the names, but the dates in them decide whether a file is out of date.
    names: Mapping[str, str]


class Loader:
    """Keeps each clearing house's last versions in memory. The files that they have in common are held once."""

    def __init__(
        self,
        roots: Sequence[str],
        cache_folder: Path | None,
        cache_bytes_max: int,
        versions_kept: int,
        fetch_seconds_max: float = FETCH_SECONDS_MAX,
        kept_under: str | None = None,
    ) -> None:
        """A file is looked for by its hash in `kept_under`, where `keep_files` put it, before its own address."""
        self._fetching = FetchSettings(Roots(roots), kept_under, cache_folder, fetch_seconds_max)
        self._cache = Cache(cache_folder, cache_bytes_max)
        self._versions_kept = versions_kept
        # Each clearing house's versions, with the one that was last asked for at the end.
        self._kept: defaultdict[str, dict[str, _Kept]] = defaultdict(dict)
        self._build_locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    @property
    def has_roots(self) -> bool:
        return bool(self._fetching.roots.uris)

    async def load(self, event: ParameterEvent) -> Loaded:
        """Raises InputError for an event that can never load, and FetchError for one that is worth another try."""
        # The files are checked even for a version in memory, so that an event means the same to every replica.
        await asyncio.to_thread(self._admit, event)
        if (kept := self._in_memory(event)) is None:
            async with self._build_locks[event.house]:
                kept = self._in_memory(event) or await self._build(event)
        versions = self._kept[event.house]
        versions.pop(event.version, None)
        versions[event.version] = kept._replace(loaded=kept.loaded._replace(from_cache=True))
        while len(versions) > self._versions_kept:
            del versions[next(iter(versions))]
        return kept.loaded

    def _admit(self, event: ParameterEvent) -> None:
        for file in event.files:
            if file.content_gzip:
                # Content is under no root. Were any file allowed, whoever can send an event could make up scenarios.
                with open_reference(file, self._fetching.roots.admit) as content:
                    if not are_house_rules(labels_in(content, file_name(file.uri))):
                        raise InputError("is not house rules, so it may not travel in an event", file_name(file.uri))
            elif self._fetching.kept_under is None:
                self._fetching.roots.admit(file.uri)

    def _in_memory(self, event: ParameterEvent) -> _Kept | None:
        kept = self._kept[event.house].get(event.version)
        return kept if kept is not None and (kept.options, kept.names) == (event.options, _names(event)) else None

    async def _build(self, event: ParameterEvent) -> _Kept:
        in_memory = {
            sha256: parsed
            for versions in self._kept.values()
            for kept in versions.values()
            for sha256, parsed in kept.files.items()
        }
        job = LoadJob()
        try:
            return await asyncio.to_thread(self._build_in_thread, event, in_memory, job)
        except asyncio.CancelledError:
            job.cancel()
            raise

    def _build_in_thread(self, event: ParameterEvent, in_memory: Mapping[str, ParsedFile], job: LoadJob) -> _Kept:
        warnings: list[str] = []
        references = {file.sha256.lower(): file for file in event.files}
        files = {
            sha256: parsed for sha256 in references if (parsed := in_memory.get(sha256) or self._cache.get(sha256))
        }
        wanted = [file for sha256, file in references.items() if sha256 not in files]
        if wanted:
            for file, packed in zip(wanted, job.parse(wanted, self._fetching), strict=True):
                files[file.sha256.lower()] = self._cache.put(file.sha256.lower(), packed, warnings.append)
        job.stop_if_cancelled()

        names = _names(event)
        named = [files[sha256].named(name) for sha256, name in names.items()]
        warnings += [warning for parsed in named for warning in parsed.warnings]
        records = [record for parsed in named for record in parsed.records]
        version, published = assemble(event.version, records, event.options, warnings.append)
        version, parameters = version._replace(cycle=_cycle(event)), version.parameters
        job.stop_if_cancelled()
        warm_up(parameters)
        job.stop_if_cancelled()
        higher = check_against_published(parameters, published, event.options, warnings.append) if published else 0
        loaded = Loaded(version, list(dict.fromkeys(warnings)), higher, not wanted, profile_of(parameters, files))
        return _Kept(loaded, event.options, files, names)


def _cycle(event: ParameterEvent) -> str:
    labels = (label for file in event.files for label in source_of(file).labels)
    return "+".join(sorted({label.cycle for label in labels if label.cycle and kind_of(label).lists_instruments}))


def _names(event: ParameterEvent) -> dict[str, str]:
    return {file.sha256.lower(): file_name(file.uri) for file in event.files}
