"""Files go to a worker with `publish`, and its results come back with `tail`."""

import csv
import json
import subprocess
from decimal import Decimal

import pytest

from marginstream.local_kafka import free_port
from tests.deploy.prometheus import get
from tests.support.changes import trade
from tests.support.commands import MARGINSTREAM
from tests.support.in_process import command
from tests.support.markets import FUTURES, Future, write_market
from tests.support.waiting import wait_until


def write_changes(path, changes):
    path.write_text("".join(json.dumps(change) + "\n" for change in changes))
    return path


def test_the_real_nse_file_and_both_jscc_tables_through_one_worker(deployment, public_data, tmp_path):
    deployment.start_worker("--parameter-root", public_data, "--parameter-root", tmp_path)
    nse = public_data / "span" / "nsccl.20261109.i1.trim.spn"
    command("publish", "parameters", nse, "--house", "NSE", *deployment.flags)

    def option(right, period):
        return {"product": "NIFTY", "type": "OOP", "period": period, "right": right, "strike": "25000"}

    def future(period):
        return {"product": "NIFTY", "type": "FUT", "period": period}

    # The figures that two independent calculators agree on, rounded up to the paisa.
    portfolios = {
        "straddle": ("154742.25", [(option("C", "20261123"), -65), (option("P", "20261123"), -65)]),
        "calendar": ("29851.90", [(future("20261123"), 65), (future("20261229"), -65)]),
        "ratio": ("15715.15", [(option("C", "20261117"), -65), (option("C", "20261123"), 130)]),
    }
    trades = [
        trade(str(number), *leg, house="NSE", account=name)
        for name, (_, legs) in portfolios.items()
        for number, leg in enumerate(legs)
    ]
    command("publish", "positions", write_changes(tmp_path / "nse.jsonl", trades), "--partitions", 2, *deployment.flags)
    for name, (figure, _) in portfolios.items():
        deployment.until_result(name, "NSCCL", status="complete", requirement=Decimal(figure), currency="INR")

    tables = sorted((public_data / "jscc").glob("AS-VaR_Parameters_*.csv"))
    assert len(tables) == 2
    for table in tables:
        folder = tmp_path / table.stem
        command("synth", folder, "--as-var-table", table)
        command("publish", "parameters", folder / "parameters", "--house", table.stem, *deployment.flags)
        changes = [json.loads(line) for line in (folder / "changes.jsonl").read_text().splitlines()]
        moved = [{**change, "house": table.stem} for change in changes]
        command("publish", "positions", write_changes(folder / "moved.jsonl", moved), *deployment.flags)
        for row in csv.DictReader(table.read_text().splitlines()):
            place = (row["Product Group"], row["Combined Commodity Group"])
            deployment.until_result(*place, house=table.stem, status="complete", requirement=int(row["BPL"]))


@pytest.mark.parametrize("method", ["var", "span"])
def test_a_position_file_gives_the_same_margins_through_calc_and_a_worker(deployment, tmp_path, method):
    folder = tmp_path / "synthetic"
    command("synth", folder, "--method", method)
    (positions,), parameters = folder.glob("positions.*"), folder / "parameters"
    deployment.start_worker().until_ready()
    command("publish", "parameters", parameters, *deployment.flags)
    command("publish", "positions", positions, "--as-of", "2026-12-24T16:00+09:00", "-p", parameters, *deployment.flags)

    def amounts(lines):
        fields = ("status", "requirement", "currency", "var", "span", "assumed", "parameters")
        results = (json.loads(line, parse_float=Decimal) for line in lines.splitlines())
        return {(r["account"], r["customer"], r["silo"]): [r.get(name) for name in fields] for r in results}

    expected = amounts(command("calc", positions, "-p", parameters, "--format", "jsonl").out)
    assert len(expected) >= 100
    wait_until(lambda: expected.items() <= amounts(command("tail", "--no-follow", *deployment.flags).out).items())


def test_update_replaces_one_file_and_watch_sends_what_arrives(deployment, tmp_path):
    folder = write_market(tmp_path / "delivered")
    first = json.loads(command("publish", "parameters", folder, *deployment.flags).out)
    (corrected,) = write_market(tmp_path / "corrected", {**FUTURES, "N1": Future(5)}).glob("BPF*")
    second = json.loads(command("publish", "parameters", corrected, "--update", *deployment.flags).out)
    vpf = next(file["uri"] for file in first["files"] if "VaRParameter" in file["uri"])
    assert {file["uri"] for file in second["files"]} == {vpf, corrected.as_uri()}

    arguments = [*MARGINSTREAM, "publish", "parameters", "--watch", folder, "--settle-seconds", "1", *deployment.flags]

    def shows(name, value):
        return f'marginstream_watcher_{name}{{house="JSCC"}} {value}' in get(f"http://127.0.0.1:{port}/metrics")

    with subprocess.Popen([*arguments, "--ops-port", str(port := free_port())]) as watcher:
        write_market(folder, date="20260602")
        try:
            wait_until(lambda: len(deployment.read("parameter-files")) == 3)
            wait_until(lambda: shows("events_total", 1.0) and not shows("polled_timestamp_seconds", 0.0))
            assert shows("warnings", 0.0)
            folder.rename(tmp_path / "unmounted")
            wait_until(lambda: shows("warnings", 1.0))
        finally:
            watcher.terminate()
    assert watcher.returncode == 0
    assert all("20260602" in file["uri"] for file in deployment.read("parameter-files")[2]["files"])


def test_a_bad_line_is_sent_with_a_warning_so_that_its_account_is_marked(deployment, tmp_path):
    changes = write_changes(tmp_path / "changes.jsonl", [trade("a", "N1", 1), trade("b", "N1", None, account="B")])
    assert "line 2: invalid" in command("publish", "positions", changes, *deployment.flags, status=3).err
    wait_until(lambda: len(deployment.read("position-changes")) == 2)
    assert {record.key() for record in deployment.reader("position-changes").records} == {b"JSCC|F|A|", b"JSCC|F|B|"}


@pytest.mark.parametrize("as_of", [[], ["--as-of", "2025-01-06T06:00"], ["--as-of", "2999-01-06T06:00Z"]])
def test_a_position_file_needs_a_sound_cut_off(tmp_path, as_of):
    (tmp_path / "positions.csv").write_text("ClearingFirmID,AccountID,JSCCInstrumentCode,NetPosition\nF,A,N1,1\n")
    assert "--as-of" in command("publish", "positions", tmp_path / "positions.csv", *as_of, status=2).err


def test_a_file_of_another_day_is_refused_before_anything_is_sent(tmp_path):
    (tmp_path / "p.csv").write_text("Day,account,instrument,net\n2025-01-07,A,N1,1\n")
    flags = (
        "--as-of",
        "2025-01-09T16:00+09:00",
        "--column",
        "Day=BusinessDate",
        "--bootstrap",
        f"127.0.0.1:{free_port()}",
    )
    assert (
        "is dated 2025-01-07, which does not go"
        in command("publish", "positions", tmp_path / "p.csv", *flags, status=1).err
    )


def test_no_broker_is_said_plainly(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    assert address in command("publish", "parameters", write_market(tmp_path), "--bootstrap", address, status=1).err
