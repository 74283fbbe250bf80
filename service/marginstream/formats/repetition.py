"""Refuses an archive that unpacks to the same bytes over and over, which would keep a reader busy for hours.

A limit on size alone does not do: 9 MB of gzip holds 8 GB of line feeds, and a real parameter file may be that large.
"""

from collections.abc import Iterable, Iterator

from marginstream.errors import InputError

# A chunk is twice Deflate's window, so it holds at least two copies of anything whose repeats make an archive small.
CHUNK_BYTES = 64 * 1024
# These limits admit a spreadsheet that saves all of its 1,048,576 rows, empty ones included.
REPEATED_BYTES_MAX = 64_000_000
REPEATED_LINES_MAX = 1_100_000
# Indented JSON, and a BPF whose scenarios are all 0, pack to about a 150th of their size.
PACKING_RATIO_MAX = 300


def without_endless_repeats(chunks: Iterable[tuple[bytes, int]], name: str, member_count: int) -> Iterator[bytes]:
    """Passes on a member's chunks, each of which comes with the number of packed bytes that had been read by then.

    The members of a zip share the limits equally. Repeated chunks are held back until the repetition ends, so that a
    reader spends no time on content that is about to be refused.
    """
    held: list[bytes] = []
    unpacked_bytes = repeated_bytes = repeated_lines = 0
    for chunk, packed_bytes in chunks:
        held.append(chunk)
        unpacked_bytes += len(chunk)
        # The ratio finds repetition that is broken by an odd byte here and there.
        if not (_is_blank(chunk) or _repeats_itself(chunk) or unpacked_bytes > PACKING_RATIO_MAX * packed_bytes):
            yield from held
            held.clear()
            continue
        repeated_bytes += len(chunk)
        repeated_lines += max(chunk.count(b"\n"), chunk.count(b"\r"))
        if repeated_bytes * member_count > REPEATED_BYTES_MAX or repeated_lines * member_count > REPEATED_LINES_MAX:
            raise InputError(
                f"unpacks to the same content over and over, past the limit of {REPEATED_LINES_MAX:,} lines or "
                f"{REPEATED_BYTES_MAX // 10**6} MB of it in an archive. If the file is sound, unpack it first",
                name,
            )
    yield from held


def _is_blank(chunk: bytes) -> bool:
    return not chunk.lstrip(b" \t\r\n,;")


def _repeats_itself(chunk: bytes) -> bool:
    """Says whether a chunk is one sequence of bytes, such as a row or a few, written twice or more."""
    # The short search is much the quicker, and fails for nearly every chunk of a real file.
    if len(chunk) < CHUNK_BYTES or chunk.find(chunk[:512], 1) < 0:
        return False
    period = chunk.find(chunk[: CHUNK_BYTES // 2], 1)
    return period > 0 and chunk[period:] == chunk[:-period]
