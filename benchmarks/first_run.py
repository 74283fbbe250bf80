"""The time from a new install to the first `calc` result, nearly all of which is numba compiling the kernels.

    python -m benchmarks.first_run

It runs only commands, so it measures another release if PYTHONPATH starts with that one's `service/`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness.tables import table

MARGINSTREAM = (sys.executable, "-m", "marginstream")


def first_calc_s(folder, method):
    market = folder / "market"
    subprocess.run([*MARGINSTREAM, "synth", market, "--method", method], check=True, capture_output=True)
    positions = next(path for path in sorted(market.iterdir()) if path.stem in ("positions", "portfolio"))
    empty_caches = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "MARGINSTREAM_CACHE_DIR": str(folder / "parameters")}
    started = time.monotonic()
    command = [*MARGINSTREAM, "calc", positions, "-p", market / "parameters"]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | empty_caches)
    return time.monotonic() - started


def main():
    rows = []
    for method in ("var", "span"):
        with tempfile.TemporaryDirectory() as folder:
            rows.append((method, f"{first_calc_s(Path(folder), method):.1f}"))
    table(("Method", "Seconds"), rows)


if __name__ == "__main__":
    main()
