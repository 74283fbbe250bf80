"""The image's build step, which compiles every kernel into the install so that a container starts at once."""

import asyncio
import os
import tempfile
from pathlib import Path

from marginstream.image.kernels import BUILT, choose_processor


def _ignore(_: str) -> None:
    pass


def compile_every_kernel(scratch: Path) -> None:
    """Fills numba's cache, by putting synthetic files of each kind through the worker's own loader."""
    # numba reads its settings when it is imported, so it must not be imported before the caller has made them.
    from marginstream.book.warm_up import compile_kernels
    from marginstream.kafka.protocol import batches
    from marginstream.messages import DEFAULT_HOUSE
    from marginstream.parameters import CACHE_BYTES_MAX, Loader, make_event
    from marginstream.synthetic import write_var
    from marginstream.synthetic.span.dataset import write_span

    compile_kernels()
    batches.compile_kernels()
    write_var(scratch / "var", "small", 1)
    write_span(scratch / "span", "small", 1)
    loader = Loader([], scratch / "cache", CACHE_BYTES_MAX, 1)
    for path in (scratch / "var" / "parameters", *(scratch / "span" / "parameters").iterdir()):
        event = make_event(
            [str(path)], house=DEFAULT_HOUSE, options={}, date=None, cycle=None, update_of=None,
            warn=_ignore, note=_ignore,
        )  # fmt: skip
        asyncio.run(loader.load(event))


if __name__ == "__main__":
    choose_processor()
    os.environ["NUMBA_CACHE_DIR"] = str(BUILT)
    with tempfile.TemporaryDirectory() as folder:
        compile_every_kernel(Path(folder))
