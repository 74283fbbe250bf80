import os
import pty
import subprocess
import sys
from contextlib import suppress

from marginstream.synthetic import write_var
from tests.support.commands import MARGINSTREAM

SCRIPT = """\
from marginstream.cli.output.compile_notice import announce_compiling
from marginstream.native.jit import kernel

@kernel
def double(number):
    return 2 * number

announce_compiling()
assert (double(1), double(1.5)) == (2, 3)
"""


def on_a_terminal(command, kernels, until=None):
    """What it writes to standard error. It is stopped once that holds `until`."""
    screen, terminal = pty.openpty()
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(kernels)}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        # Linux ends a terminal's output with an error.
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
                if until and until in shown:
                    process.kill()
    os.close(screen)
    return shown


def test_compiling_is_announced_once_and_not_on_the_next_run(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    first, second = (on_a_terminal([sys.executable, script], tmp_path / "kernels") for _ in range(2))
    assert [line.split()[0] for line in first.splitlines()] == [b"Compiling"]
    assert second == b""


def test_it_is_not_announced_to_a_program(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    assert subprocess.run([sys.executable, script], capture_output=True, check=True).stderr == b""


def test_a_first_calc_says_that_it_compiles(tmp_path):
    write_var(tmp_path / "day", "small", 1)
    command = [*MARGINSTREAM, "calc", tmp_path / "day" / "positions.csv", "-p", tmp_path / "day" / "parameters"]
    assert b"Compiling" in on_a_terminal(command, tmp_path / "kernels", until=b"Compiling")
