"""Runs a command that talks to Kafka, until it is done or stopped."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

import typer
from aiokafka.errors import KafkaError

from marginstream.cli.output.console import REFUSED
from marginstream.errors import InputError
from marginstream.kafka.access import ExplainedError
from marginstream.kafka.errors import FatalError

T = TypeVar("T")


def run_with_kafka(bootstrap: str, work: Coroutine[Any, Any, T]) -> T:
    """Runs a command's exchange with Kafka, and words its failure for a person."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    try:
        return asyncio.run(work)
    except FatalError as error:
        raise InputError(str(error)) from None
    except ExplainedError as error:
        raise InputError(str(error), bootstrap) from None
    except (KafkaError, TimeoutError) as error:
        cause = str(error) or "no answer in time"
        raise InputError(f"{cause}. Is Kafka there, and are the security flags right?", bootstrap) from None


async def until_stopped(work: Coroutine[Any, Any, object]) -> None:
    """Runs the work until SIGTERM or Ctrl-C cancels it, and then waits for it to clean up."""
    task = asyncio.create_task(work)
    stopped = asyncio.Event()
    task.add_done_callback(lambda _: stopped.set())
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, stopped.set)
    await stopped.wait()
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()


def run_service(work: Coroutine[Any, Any, object], log: logging.Logger) -> None:
    """Runs a long-lived process until it is stopped or fails. The last line that it logs says why it ended."""
    try:
        asyncio.run(until_stopped(work))
    except (FatalError, OSError) as error:
        log.critical(str(error))
        raise typer.Exit(REFUSED) from None
    log.info("stopped")
