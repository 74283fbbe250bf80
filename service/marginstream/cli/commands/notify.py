"""`marginstream notify`."""

import logging
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.event_loop import run_service
from marginstream.cli.options import service
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.errors import InputError
from marginstream.formats.text import to_utf8
from marginstream.notify.conditions import Conditions
from marginstream.notify.wording import Kind
from marginstream.worker.monitoring.logs import log_as_json

URL_VARIABLE = "MARGINSTREAM_NOTIFY_URL"

log = logging.getLogger(__name__)


def notify(
    cluster: KafkaFlags,
    # This is no Path, since Typer's error would quote an address that was given here by mistake.
    notify_url_file: Annotated[
        str | None,
        setting("notify-url-file", f"Holds Apprise addresses, one a line; or set {URL_VARIABLE}.", metavar="FILE"),
    ] = None,
    test: Annotated[bool, typer.Option("--test", help="Send one message to each receiver, and stop.")] = False,
    from_beginning: Annotated[
        bool, typer.Option("--from-beginning", help="Send a new receiver all that Kafka has kept.")
    ] = False,
    interval_seconds: Annotated[
        float, setting("interval-seconds", "The least time between messages to one receiver.", min=0.1, max=86_400)
    ] = 10,
    silent_seconds: Annotated[
        float, setting("silent-seconds", "How long workers or Kafka may be silent or behind.", min=1, max=3600)
    ] = 30,
    host: service.Host = "127.0.0.1",
    ops_port: service.OpsPort = 9465,
    *,
    loading: service.LoaderFlags,
    log_level: service.LogLevel = "info",
) -> None:
    """Send alerts, calls, breaks, and trouble with parameters, prices or workers, to chat, mail or a webhook."""
    if find_spec("apprise") is None:
        raise InputError("notify needs the notify extra: pip install 'marginstream[notify]'")
    from marginstream.notify.receivers import read_receivers
    from marginstream.notify.sender import title
    from marginstream.notify.service import Notifier

    receivers = read_receivers(*_addresses(notify_url_file))
    if test:
        failures = []
        for receiver in receivers:
            failures.append(receiver.send(title(cluster, "Test"), "This is a test. Nothing is wrong.", Kind.NOTE))
            say(f"{receiver.name}: {f'not sent: {failures[-1]}' if failures[-1] else 'sent'}")
        raise typer.Exit(NOT_ALL_WELL if any(failures) else 0)
    conditions = Conditions(cluster, loading.loader(versions_kept=1), silent_seconds)
    process = Notifier(cluster, receivers, conditions, interval_seconds, from_beginning=from_beginning)
    log_as_json(log_level)
    run_service(process.run(host, ops_port), log)


def _addresses(file: str | None) -> tuple[str, str]:
    """Returns the text that holds the addresses, and where it came from."""
    if file is None:
        if not (text := os.environ.get(URL_VARIABLE, "")):
            raise InputError(f"say whom to tell, in {URL_VARIABLE} or in the file that --notify-url-file names")
        return text, URL_VARIABLE
    try:
        content = Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror})", "--notify-url-file") from None
    return to_utf8(content, file, warn).decode(), file
