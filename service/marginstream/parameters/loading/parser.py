"""Parses one file or archive with the readers of whichever methods recognise its contents."""

import io
from typing import Any, BinaryIO, NamedTuple

from msgspec.structs import replace

from marginstream.errors import InputError
from marginstream.parameters.selection.contents import contents
from marginstream.parameters.selection.labels import kind_of
from marginstream.plugins.labels import Label

_WARNINGS_MAX = 100


class Record(NamedTuple):
    """One parameter file, parsed."""

    # The label has only the kind. The rest may come from the file's name, and records are cached by content.
    label: Label
    # The struct that the file's reader returned.
    content: Any


class ParsedFile(NamedTuple):
    name: str
    records: tuple[Record, ...]
    warnings: tuple[str, ...]

    def named(self, name: str) -> "ParsedFile":
        """Returns the same content under another name, as an unchanged file gets each day. Arrays are shared."""
        if name == self.name:
            return self
        records = tuple(
            Record(label, replace(content, name=content.name.replace(self.name, name, 1)))
            for label, content in self.records
        )
        return ParsedFile(name, records, tuple(warning.replace(self.name, name, 1) for warning in self.warnings))


def parse(file: BinaryIO, name: str, *, skip_published: bool = False) -> ParsedFile:
    """With `skip_published`, the clearing house's own margins are not read."""
    try:
        return _parse(file, name, skip_published)
    except InputError:
        # zipfile reports any failed read as bad content, which is never tried again. If the true cause is that the
        # file changed while it was read, this seek raises FetchError instead.
        file.seek(0, io.SEEK_END)
        raise


def _parse(file: BinaryIO, name: str, skip_published: bool) -> ParsedFile:
    parts, unrelated = contents(file, name)
    warnings = [f"{other}: not a parameter file; skipped" for other in unrelated]
    records = []
    for part in parts:
        if skip_published and kind_of(part.label).published:
            continue
        with part.member.open() as stream:
            try:
                records.append(Record(Label(part.label.kind), part.read(stream, part.name, warnings.append)))
            except InputError:
                # Damage to an archive first shows as a bad line. If the end is near, its checksum gives the true cause.
                stream.read(1 << 24)
                raise
            # An archive's checksum is verified only when its member has been read to the end.
            while stream.read(1 << 20):
                pass
    if len(warnings) > _WARNINGS_MAX:
        warnings[_WARNINGS_MAX:] = [f"{name}: {len(warnings) - _WARNINGS_MAX:,} more warnings"]
    return ParsedFile(name, tuple(records), tuple(warnings))
