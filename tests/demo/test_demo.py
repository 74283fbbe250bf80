import re
from datetime import UTC, datetime

from msgspec.structs import replace

from marginstream.demo.board import Board
from marginstream.messages import MarginResult
from tests.support.commands import run


def test_the_demo_trades_and_checks_itself():
    done = run("demo", "--seconds", 2)
    assert int(re.search(r"All (\d+) last results equal a from-scratch calculation", done.stdout)[1]) > 100


def test_the_check_finds_a_wrong_a_missing_a_stale_and_a_left_over_result():
    now = datetime.now(UTC)
    right = MarginResult("JSCC", "F", "A", "", "IDX", "JPY", "complete", 5, "v2", 1, "", "trade", None, 0, 0, now)
    board = Board()
    for streamed in (
        right,
        replace(right, silo="wrong", requirement=4),
        replace(right, silo="stale", parameters="v1"),
        replace(right, silo="left over"),
        replace(right, silo="flat", requirement=0),
    ):
        board.add(streamed)
    expected = [replace(right, silo=silo) for silo in ("IDX", "wrong", "stale", "missing")]
    assert [line.split("|")[-1].split(":")[0] for line in board.differences(expected, "v2")] == [
        "left over", "missing", "stale", "wrong",
    ]  # fmt: skip
