"""Follows docs/guides/a-day-at-a-broker.md from top to bottom, on real Kafka. A block's language says what it is:

| `csv`, `toml` | A file, whose name is the last that the text before it gives           |
| `sh`, `sql`   | Commands. Each exits with 0, unless its comment says otherwise         |
| none          | Lines that those commands print, in which … stands for any text        |
| `text`        | Lines of notifications                                                 |
"""

import os
import re
import shlex
import subprocess
import time
from contextlib import ExitStack
from fractions import Fraction
from math import ceil
from pathlib import Path
from typing import NamedTuple

import duckdb

from marginstream.local_kafka import free_port
from tests.examples.contract import ROOT
from tests.reference.var import VarMarket
from tests.support.commands import MARGINSTREAM
from tests.support.in_process import command
from tests.support.receivers import WebServer
from tests.support.waiting import wait_until

PAGE = (ROOT / "docs/guides/a-day-at-a-broker.md").read_text(encoding="utf-8")
SERVICES = {"worker", "desk", "notify", "archive"}
# A reader would run these again if the services had not caught up yet.
REPEATABLE = ("curl", "marginstream tail", "marginstream reconcile", "marginstream audit", "SELECT")


class Block(NamedTuple):
    prose_before: str
    language: str
    text: str


BLOCKS = [Block(*found) for found in re.findall(r"(.*?)^```(\w*)\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE)]


def lines_missing(expected, output):
    patterns = {line: ".*".join(map(re.escape, line.split("…"))) for line in expected.splitlines()}
    return [line for line, pattern in patterns.items() if not re.search(rf"^{pattern}\s*$", output, re.MULTILINE)]


class Terminal(ExitStack):
    """Runs the page's commands on this test's own ports and topics. Leaving it kills the services."""

    def __init__(self, prefix, monkeypatch):
        super().__init__()
        self.prefix, self.monkeypatch, self.desk_port, self.services = prefix, monkeypatch, free_port(), {}

    def run(self, line):
        """Returns what the command prints."""
        if line.startswith("SELECT"):
            with duckdb.connect() as database:
                return str(database.sql(line.replace("/margin.", f"/{self.prefix}")))
        if assignment := re.match(r"(\w+)=\$\((.*)\)$", line):
            # The page's times are in whole seconds, and all that has happened so far must come before them.
            next_second = int(time.time()) + 1
            wait_until(lambda: time.time() > next_second + 0.05)
            self.monkeypatch.setenv(assignment[1], subprocess.check_output(assignment[2].split(), text=True).strip())
            return ""
        program, *arguments = shlex.split(os.path.expandvars(line), comments=True)
        if program == "curl":
            arguments = [argument.replace(":8080", f":{self.desk_port}") for argument in arguments]
            return subprocess.run(
                [program, "--noproxy", "*", *arguments], capture_output=True, text=True, check=False
            ).stdout
        assert program == "marginstream"
        if arguments[0] in SERVICES:
            return self.start(arguments)
        status = re.search(r"# exits with (\d)", line)
        try:
            return "".join(command(*arguments, status=int(status[1]) if status else 0, terminal=True))
        except AssertionError as wrong_status:
            if not line.startswith(REPEATABLE):
                raise
            return repr(wrong_status)

    def start(self, arguments):
        ports = {"MARGINSTREAM_OPS_PORT": str(free_port()), "MARGINSTREAM_PORT": str(self.desk_port)}
        with Path(f"{arguments[0]}.log").open("wb") as log:
            process = subprocess.Popen([*MARGINSTREAM, *arguments], stdout=log, stderr=log, env=os.environ | ports)
        self.services[arguments[0]] = self.enter_context(process)
        self.callback(process.kill)
        return ""

    def until_shown(self, expected, read):
        output = ""

        def is_shown():
            nonlocal output
            for name, process in self.services.items():
                assert process.poll() is None, Path(f"{name}.log").read_text()
            output = read()
            return not lines_missing(expected, output)

        wait_until(is_shown, lambda: f"{lines_missing(expected, output)} in:\n{output}")


def test_each_command_does_what_the_page_says(bootstrap, prefix, tmp_path, monkeypatch, _compiled):
    monkeypatch.chdir(tmp_path)
    with WebServer() as receiver, Terminal(prefix, monkeypatch) as terminal:
        settings = {"BOOTSTRAP": bootstrap, "TOPIC_PREFIX": prefix, "NOTIFY_URL": receiver.address}
        for name, value in (settings | {"INTERVAL_SECONDS": "0.2"}).items():
            monkeypatch.setenv(f"MARGINSTREAM_{name}", value)
        last_command = output = ""
        for prose_before, language, text in BLOCKS:
            if language in ("csv", "toml"):
                Path(re.findall(rf"`([\w-]+\.{language})`", prose_before)[-1]).write_text(text)
            elif language in ("sh", "sql"):
                for last_command in text.splitlines() if language == "sh" else [text]:
                    output = terminal.run(last_command)
            elif language == "text":
                terminal.until_shown(text, lambda: "\n".join(receiver.bodies))
            elif lines_missing(text, output):
                assert last_command.startswith(REPEATABLE), f"{lines_missing(text, output)} not in:\n{output}"
                terminal.until_shown(text, lambda again=last_command: terminal.run(again))


def test_the_amounts_on_the_page_are_those_of_the_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in BLOCKS[0].text.splitlines():
        command(*line.split()[1:])
    thursday, friday = (VarMarket([tmp_path / day / "parameters"]) for day in ("thursday", "friday"))

    def owed(market, multiplier="1", june=0, minis=0, gold=0):
        held = {("NK225F", "202506"): june, ("NK225MF", "202503"): minis, ("GOLDF", "202504"): gold}
        positions = {market.code({"product": p, "type": "FUT", "period": m}): n for (p, m), n in held.items() if n}
        (silo,) = market.margins(positions).values()
        return ceil(silo.requirement * Fraction(multiplier))

    june_loss = 1_000 * (50_000 - 49_000) + 1_000 * (49_900 - 49_000)
    morning_loss, expiry_loss = june_loss + 20 * 100 * (50_000 - 49_000), 20 * 100 * (50_000 - 48_000)
    morning_owed, morning_equity = owed(thursday, "1.2", june=2, minis=20), 10_000_000 - morning_loss
    closing_equity = 10_000_000 - expiry_loss + 1_000 * (50_000 - 49_900)
    c002 = {
        *(morning_loss, morning_equity, morning_owed, morning_owed - morning_equity, owed(thursday, june=2, minis=20)),
        *(expiry_loss, expiry_loss + june_loss, 10_000_000 - expiry_loss - june_loss, owed(thursday, "1.2", june=2)),
        *(closing_equity, owed(friday, "1.2", june=2) - closing_equity),
        *(owed(friday, june=2), owed(friday, "1.5", june=2)),
    }
    c001_equity = 13_000_000 - 2 * 1_000 * (50_000 - 49_000) - 1_000 * (49_800 - 49_000)
    c001 = {owed(thursday, june=1), owed(thursday, "1.2", june=3), c001_equity, owed(friday, "1.5", june=4)}

    said = "\n".join(block.prose_before + block.text * (block.language in ("", "text")) for block in BLOCKS)
    amounts = re.findall(r"\b\d{3},\d{3}\b(?!,\d)|\b\d{1,2},\d{3},\d{3}|\b\d{7,}", said)
    assert {int(amount.replace(",", "")) for amount in amounts} == c001 | c002 | {owed(thursday, gold=2)}
