"""Runs the benchmarks one after another on the full synthetic set: `make bench`, or `make bench ARGS="drain load"`."""

import argparse
import subprocess
import sys
import tempfile

# Whether each takes the folder of the full set.
BENCHMARKS = {
    "kernel": True,
    "remargin": True,
    "drain": True,
    "switch": True,
    "load": True,
    "calc": True,
    "span": False,
    "pre_trade": True,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--folder", help="the output of `marginstream synth FOLDER --size full`, to use again")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or scratch
        if not options.folder:
            subprocess.run([sys.executable, "-m", "marginstream", "synth", folder, "--size", "full"], check=True)
        failed = []
        for name in options.names or BENCHMARKS:
            print(f"\n== {name}", flush=True)
            command = [sys.executable, "-m", f"benchmarks.{name}", *[folder] * BENCHMARKS[name]]
            if subprocess.run(command, check=False).returncode:
                failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


main()
