"""State that other calculation code wrote is margined again. N1 costs 1,000 a lot in IDX, and J1 70 in JGB."""

import shutil
from pathlib import Path

import pytest

import marginstream
from marginstream.calculation_code import calculation_digest
from tests.support.books import Bench, load
from tests.support.changes import trade
from tests.support.markets import FUTURES

EVERY_RESULT = {"IDX": ("complete", 2000), ("B", "JGB"): ("complete", 210)}


def written(tmp_path):
    book = Bench()
    book.use(load(tmp_path, FUTURES))
    assert book.send(trade("a", "N1", 2), trade("b", "J1", 3, account="B")) == EVERY_RESULT
    return book


@pytest.fixture
def upgraded(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("marginstream.state.saver.calculation_digest", lambda: "an earlier release")
        book = written(tmp_path)
    book.restart()
    return book


def test_a_restart_of_the_same_release_publishes_nothing(tmp_path):
    book = written(tmp_path)
    book.restart()
    assert book.send() == {}


def test_another_release_publishes_every_result_once_under_the_same_event(upgraded):
    assert upgraded.send() == EVERY_RESULT
    assert {(result.cause, result.parameters_offset) for result in upgraded.last.values()} == {("parameters", 0)}
    upgraded.restart()
    assert upgraded.send() == {}


def test_a_restart_in_the_middle_does_not_end_it(upgraded):
    assert len(upgraded.send(remargin=1)) == 1
    upgraded.restart()
    assert upgraded.send() == EVERY_RESULT


@pytest.mark.parametrize(
    ("edited", "changes"),
    [
        ("methods/var/rules.py", True),
        ("methods/span/parameter_set.py", True),
        ("messages/limits.py", True),
        ("formats/jscc/bpf.py", True),
        ("book/rules/trades.py", True),
        ("native/jit.py", True),
        ("parameters/__init__.py", True),
        ("cli/__init__.py", False),
    ],
)
def test_the_digest_follows_the_code_that_amounts_rest_on(tmp_path, edited, changes):
    source = Path(marginstream.__file__).parent
    copy = shutil.copytree(source, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / edited).write_text((copy / edited).read_text() + "EDITED = 1\n")
    assert (calculation_digest(copy) != calculation_digest()) == changes
