import io
import mmap
import os
import time

import pytest

from marginstream.parameters import load_local
from marginstream.parameters.cache import store as cache
from marginstream.parameters.cache.serialization import pack
from marginstream.parameters.cache.store import Cache
from marginstream.parameters.loading import local
from marginstream.parameters.loading.parser import parse
from marginstream.parameters.sources.files import hashed
from tests.parameters.deliveries import DAY_AFTER, amounts, bpf, vpf

A, B, C = (letter * 64 for letter in "abc")
VALUES = [[-10, -20, 5, 7, -100, -1, 3]]


@pytest.fixture
def pieces(tmp_path):
    return pack(parse(io.BytesIO(bpf(tmp_path).read_bytes()), "bpf.csv"))


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "cache"


def values(parsed):
    return parsed.records[0].content.hs_tables[0].values


def test_arrays_are_mapped_aligned_and_read_only(folder, pieces):
    Cache(folder, 10**6).put(A, pieces, pytest.fail)
    array = owner = values(Cache(folder, 10**6).get(A))
    while not isinstance(owner, memoryview):
        owner = owner.base
    assert isinstance(owner.obj, mmap.mmap)
    assert owner.obj.size() == next(folder.iterdir()).stat().st_size
    assert (array.tolist(), array.flags.writeable, array.ctypes.data % 64) == (VALUES, False, 0)


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: entry.write_bytes(b""),
        lambda entry: entry.write_bytes(entry.read_bytes()[:-40]),
        lambda entry: entry.write_bytes(entry.read_bytes().replace(b"\x9c\xff\xff\xff", b"\x9d\xff\xff\xff")),
        lambda entry: entry.chmod(0o666),
    ],
    ids=["emptied", "cut", "one value changed", "open to all"],
)
def test_a_damaged_entry_is_a_miss_and_is_written_again(folder, pieces, damage):
    store = Cache(folder, 10**6)
    store.put(A, pieces, pytest.fail)
    damage(next(folder.iterdir()))
    assert store.get(A) is None
    store.put(A, pieces, pytest.fail)
    assert values(store.get(A)).tolist() == VALUES


def test_an_entry_serves_only_its_own_hash_and_code(folder, pieces, monkeypatch):
    Cache(folder, 10**6).put(A, pieces, pytest.fail)
    entry = next(folder.iterdir())
    entry.with_name(entry.name.replace(A, B)).hardlink_to(entry)
    assert Cache(folder, 10**6).get(B) is None
    monkeypatch.setattr(cache, "_code_tag", lambda: "0" * 16)
    assert Cache(folder, 10**6).get(A) is None


def test_the_least_recently_used_go_first_and_others_files_never(folder, pieces):
    store = Cache(folder, 2 * 4096)
    store.put(A, pieces, pytest.fail)
    in_use = store.put(B, pieces, pytest.fail)
    (folder / "theirs.parsed").write_bytes(bytes(10_000))
    (folder / "writing-killed.partial").touch()
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    store.get(A)
    store.put(C, pieces, pytest.fail)
    assert sorted(entry.name[:6] for entry in folder.iterdir()) == ["aaaaaa", "cccccc", "theirs"]
    assert values(in_use).tolist() == VALUES


def test_a_file_larger_than_the_cache_stays_in_memory(folder, pieces):
    array = values(Cache(folder, 100).put(A, pieces, pytest.fail))
    assert (array.tolist(), array.flags.writeable, folder.exists()) == (VALUES, False, False)


def test_a_full_disk_or_an_unusable_folder_is_only_a_warning(folder, pieces, full_disk):
    warnings = []
    store = Cache(folder, 10**6)
    with full_disk():
        parsed = store.put(A, pieces, warnings.append)
    assert (values(parsed).tolist(), list(folder.iterdir())) == (VALUES, [])
    (folder / "file").touch()
    assert values(Cache(folder / "file" / "cache", 10**6).put(A, pieces, warnings.append)).tolist() == VALUES
    assert len(warnings) == 2


def test_warnings_survive_the_cache_under_the_files_present_name(tmp_path, monkeypatch):
    first, second = [], []
    files = [vpf(tmp_path), bpf(tmp_path, extra=["9,NEWS,1"])]
    load_local(files, warn=first.append, note=print)
    monkeypatch.setattr(local, "parse", lambda *_: pytest.fail("parsed again"))
    renamed = files[1].rename(tmp_path / "renamed.csv")
    load_local([files[0], renamed], warn=second.append, note=print)
    assert len(first) == 1
    assert second == [first[0].replace(files[1].name, "renamed.csv")] != first


def test_a_settled_file_is_hashed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    def margin():
        return amounts(load_local(files, warn=print, note=print)).margin

    files = [vpf(tmp_path, DAY_AFTER), bpf(tmp_path, DAY_AFTER)]
    hashed_names = []
    monkeypatch.setattr(local, "hashed", lambda file, name: hashed_names.append(name) or hashed(file, name))
    monkeypatch.setattr(cache, "_SETTLED_AFTER_NS", 10**15)
    assert (margin(), margin(), len(hashed_names)) == (44, 44, 4)
    monkeypatch.setattr(cache, "_SETTLED_AFTER_NS", -time.time_ns())
    assert (margin(), margin(), len(hashed_names)) == (44, 44, 6)

    # The same size and modification time, as `cp -p` could leave it.
    before = files[1].stat()
    while files[1].stat().st_ctime_ns == before.st_ctime_ns:
        files[1].write_bytes(files[1].read_bytes().replace(b"-100", b"-120"))
        os.utime(files[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert margin() == 50
