"""Runs marginstream as its user does."""

import subprocess
import sys

MARGINSTREAM = (sys.executable, "-m", "marginstream")


def run(*arguments, status=0, **options):
    """The finished process, once its exit status is checked."""
    command = [*MARGINSTREAM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=False, **{"text": True, **options})
    assert done.returncode == status, done.stderr
    assert "Traceback" not in str(done.stderr)
    return done
