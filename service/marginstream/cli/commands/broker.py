"""`marginstream broker`."""

import signal
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

from marginstream.cli.options.settings import setting
from marginstream.local_kafka import Broker


def broker(
    port: Annotated[int, setting("broker-port", "0 takes a free one.", "--port", min=0, max=65535)] = 9092,
    data: Annotated[
        Path | None,
        setting("broker-data", "Keep the log here for the next start.", "--data", file_okay=False),
    ] = None,
) -> None:
    """Run Apache Kafka on loopback, in the foreground."""
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda *_: sys.exit(0))
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="marginstream-kafka-")))
        running = stack.enter_context(Broker(folder, port))
        print(f"ready {running.address}", flush=True)
        running.wait()
