"""Compiles every kernel into the install, by putting synthetic files of each kind through the worker's own loader."""

import asyncio
import os
import tempfile
from pathlib import Path

from marginstream.image.kernels import BUILT, choose_processor


def _ignore(_: str) -> None:
    pass


def build(scratch: Path) -> None:
    choose_processor()
    os.environ["NUMBA_CACHE_DIR"] = str(BUILT)
    # numba reads its settings when it is imported.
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
    with tempfile.TemporaryDirectory() as folder:
        build(Path(folder))
