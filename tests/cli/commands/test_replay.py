import base64
import gzip
import json

import pytest

from tests.support.changes import close_account, snapshot, trade
from tests.support.commands import run
from tests.support.in_process import command
from tests.support.markets import write_market

CHANGES = [trade("a", "N1", 2, account="顧客"), trade("b", "J1", 1), trade("c", "N1", 1, account="顧客")]
TEXT = "".join(json.dumps(change, ensure_ascii=False) + "\n" for change in CHANGES)
LAST = [("A", "JGB", 70, 1), ("顧客", "IDX", 3000, 2)]


def figures(output):
    return [(r["account"], r["silo"], r["requirement"], r["offset"]) for r in map(json.loads, output.splitlines())]


@pytest.fixture
def replay(tmp_path):
    def invoke(content, *flags, status=0):
        (tmp_path / "changes.jsonl").write_bytes(content)
        return command(
            "replay", tmp_path / "changes.jsonl", "-p", write_market(tmp_path / "set"), *flags, status=status
        )

    return invoke


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.rstrip().encode(),
        (TEXT + "\n \n").encode(),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
    ids=["clean", "windows", "powershell", "no last break", "blank lines", "gzip"],
)
def test_the_last_results_are_printed_however_the_file_was_saved(replay, content):
    assert figures(replay(content).out) == LAST


def test_every_change_from_standard_input(tmp_path):
    done = run("replay", "-", "--every", "-p", write_market(tmp_path), input=TEXT)
    assert figures(done.stdout) == [("顧客", "IDX", 2000, 0), *LAST]


def test_a_bad_line_is_named_kept_and_held_against_its_account(replay, tmp_path):
    bad = json.dumps(trade("d", "J1", "many")).encode()
    done = replay(TEXT.encode() + b"\n" + bad, "--rejects", tmp_path / "rejects.jsonl", status=3)
    assert "changes.jsonl, line 5: invalid: Expected `int`, got `str` - at `$.quantity`" in done.err
    assert [json.loads(line)["status"] for line in done.out.splitlines()] == ["incomplete", "incomplete", "complete"]
    assert base64.b64decode(json.loads((tmp_path / "rejects.jsonl").read_text())["payload"]) == bad


@pytest.mark.parametrize("flags", [(), ("--valuations", "/dev/null")])
def test_breaks_are_written_once_and_an_account_can_be_closed(replay, tmp_path, flags):
    changes = [snapshot(5, {"N1": 5}), trade("a", "N1", 2), snapshot(20, {}), close_account(30)]
    done = replay("\n".join(map(json.dumps, changes)).encode(), "--breaks", tmp_path / "breaks.jsonl", *flags)
    (found,) = map(json.loads, (tmp_path / "breaks.jsonl").read_text().splitlines())
    assert (found["book_lots"], found["snapshot_lots"], found["offset"]) == (7, 0, 2)
    assert [requirement for _, _, requirement, _ in figures(done.out)] == [0]
