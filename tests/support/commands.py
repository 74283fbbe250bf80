"""Runs marginstream as its user does."""

import subprocess
import sys

MARGINSTREAM = (sys.executable, "-m", "marginstream")


def run(*arguments, status=0, **options):
    """Runs the command in a new interpreter, checks its exit status, and returns the finished process."""
    command = [*MARGINSTREAM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=False, **{"text": True, **options})
    assert done.returncode == status, done.stderr
    assert "Traceback" not in str(done.stderr)
    return done
