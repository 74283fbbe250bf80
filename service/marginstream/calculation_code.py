"""Identifies the code that turns parameter files and position changes into amounts."""

import functools
from pathlib import Path

from xxhash import xxh3_64

_PACKAGES = ("book", "formats", "messages", "methods", "native", "parameters", "plugins")


@functools.cache
def calculation_digest(package: Path = Path(__file__).parent) -> str:
    """Hashes that code's source, so the digest changes with a release without anyone having to raise a number."""
    digest = xxh3_64()
    for name in _PACKAGES:
        for source in sorted((package / name).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()
