import errno

import pytest

from marginstream.cli.output.destination import Destination
from marginstream.errors import InputError


def test_a_write_that_fails_half_way_leaves_the_old_file_and_nothing_else(tmp_path):
    def chunks():
        yield b"half"
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "result.csv"
    path.write_text("old")
    with pytest.raises(InputError, match=r"result\.csv: was not written: No space"):
        Destination(str(path), overwrite=True, inputs=[]).write(chunks(), ".csv")
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    path = tmp_path / "result.csv"
    destination = Destination(str(path), overwrite=False, inputs=[])
    path.write_text("another job's")
    with pytest.raises(InputError, match="already exists"):
        destination.write([b"ours"], ".csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["another job's"]


@pytest.mark.parametrize("output", ["missing/", "missing/result.csv"])
def test_a_missing_folder_is_refused_before_the_work(output, tmp_path):
    with pytest.raises(InputError, match="folder"):
        Destination(f"{tmp_path}/{output}", overwrite=False, inputs=[])
