import io
import zipfile

import pytest

from marginstream.parameters import FetchError
from marginstream.parameters.loading.parser import parse
from marginstream.parameters.sources.files import hashed
from tests.parameters.deliveries import bpf, zipped


@pytest.mark.parametrize(
    "replacement", [bytes(2_500_000) + b"x" + bytes(499_999), bytes(2_500_000)], ids=["byte", "cut"]
)
def test_bytes_that_change_after_hashing_are_never_returned(replacement):
    file = io.BytesIO(bytes(3_000_000))
    _, unchanged = hashed(file, "file")
    assert unchanged.read() == bytes(3_000_000)
    file.__init__(replacement)
    unchanged.seek(0)
    with pytest.raises(FetchError, match="changed while it was being read"):
        unchanged.read()


def test_a_zip_that_changes_is_a_failed_fetch_and_not_bad_content(tmp_path):
    archive = zipped({"a": bpf(tmp_path).read_bytes(), "b": bytes(2_000_000)}, zipfile.ZIP_STORED)
    file = io.BytesIO(archive)
    _, unchanged = hashed(file, "file")
    file.truncate(1_500_000)
    with pytest.raises(FetchError, match="changed while it was being read"):
        parse(unchanged, "file")
