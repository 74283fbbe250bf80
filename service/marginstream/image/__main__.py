"""The image's entry point: `marginstream`, with the kernels that were compiled when the image was built."""

import os
from pathlib import Path

from marginstream.cli import main
from marginstream.cli.output.console import run
from marginstream.errors import InputError
from marginstream.image.kernels import choose_processor, copy_built


def _prepare_kernels() -> None:
    choose_processor()
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        try:
            copy_built(Path(folder))
        except OSError as error:
            cause = f"the kernels cannot be copied here ({error.strerror}); mount a writable volume on its parent"
            raise InputError(cause, folder) from None


if __name__ == "__main__":
    run(_prepare_kernels)
    main()
