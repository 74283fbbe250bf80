"""marginstream, loaded and waiting for a file to appear, so that a run does not spend its time on Python's start-up."""

import socket
import sys
import time
from importlib import import_module
from pathlib import Path

from marginstream.book.trade_kernels import compile_kernels
from marginstream.cli import main

if __name__ == "__main__":
    go, port = Path(sys.argv.pop(1)), int(sys.argv[sys.argv.index("--ops-port") + 1])
    with socket.create_server(("127.0.0.1", port)):
        import_module("marginstream.cli.worker")
        compile_kernels()
        while not go.exists():
            time.sleep(0.05)
    main()
