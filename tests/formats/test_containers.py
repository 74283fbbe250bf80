import gzip
import io
import struct
import zipfile
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from marginstream.errors import InputError
from marginstream.formats import containers
from tests.parameters.deliveries import zipped

TEXT = b"".join(b"3,HSPL,%d\r\n" % number for number in range(20_000))


def unpacked(content):
    held = {}
    for member in containers.members(io.BytesIO(content), "file"):
        head = member.head()
        with member.open() as stream:
            held[member.inner_name] = stream.read()
        assert head == held[member.inner_name][: 64 * 1024]
        assert member.checksum() == zlib.crc32(held[member.inner_name])
    return held


def with_directory_field(archive, offset, layout, value):
    changed = bytearray(archive)
    start = 0
    while (start := archive.find(b"PK\x01\x02", start + 1)) > 0:
        struct.pack_into(layout, changed, start + offset, value)
    return bytes(changed)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TEXT, {"": TEXT}),
        (b"", {"": b""}),
        (gzip.compress(TEXT[:100]) + gzip.compress(TEXT[100:]), {"": TEXT}),
        (zipped({"a": TEXT}, zipfile.ZIP_STORED), {"a": TEXT}),
        (zipped({"d/": b"", "d/a": TEXT, "b": b"b", "__MACOSX/d/._a": b"x"}), {"d/a": TEXT, "b": b"b"}),
    ],
    ids=["plain", "empty", "gzip", "stored", "several"],
)
def test_content_is_unpacked(content, expected):
    assert unpacked(content) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a": TEXT})[:-30], "damaged or cut short"),
        (gzip.compress(TEXT)[:-4], "damaged or cut short"),
        (zipped({"a": TEXT}, zipfile.ZIP_STORED).replace(b"19999", b"19990"), "damaged or cut short"),
        (with_directory_field(zipped({"a": TEXT}), 24, "<I", 100), "damaged or cut short"),
        (with_directory_field(zipped({"a": TEXT}), 8, "<H", 1), "password"),
        (zipped({"a": TEXT}, zipfile.ZIP_BZIP2), "Deflate"),
        (with_directory_field(zipped(dict.fromkeys("abc", b"")), 24, "<I", 3_000_000_000), "limit of 8 GB"),
        (zipped({str(number): b"" for number in range(1001)}), "the limit is 1,000"),
    ],
    ids=["cut zip", "cut gzip", "changed byte", "understated size", "password", "bzip2", "9 GB", "1001 files"],
)
def test_a_bad_archive_is_refused(content, cause):
    with pytest.raises(InputError, match=f"^file: .*{cause}"):
        unpacked(content)


def test_a_plain_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "sparse").open("w+b") as file:
        file.truncate(8_000_000_001)
        with pytest.raises(InputError, match="limit of 8 GB"):
            containers.members(file, "file")


def test_gzip_states_no_size_so_it_is_counted(monkeypatch):
    monkeypatch.setattr(containers, "PARAMETER_FILE_BYTES_MAX", 100_000)
    assert unpacked(gzip.compress(bytes(100_000))) == {"": bytes(100_000)}
    with pytest.raises(InputError, match="larger than the limit"):
        unpacked(gzip.compress(bytes(100_001)))


@given(st.sampled_from([zipped({"a": TEXT[:200]}), gzip.compress(TEXT[:200], mtime=0)]), st.data())
def test_a_changed_byte_is_refused_or_harmless(archive, data):
    changed = bytearray(archive)
    changed[data.draw(st.integers(4, len(archive) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        held = unpacked(bytes(changed))
    except InputError:
        return
    assert list(held.values()) in ([TEXT[:200]], [])
