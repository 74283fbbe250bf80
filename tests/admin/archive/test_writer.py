"""Chains of files, in a folder and in S3."""

import json
from decimal import Decimal

import pyarrow.dataset
import pytest

from marginstream.admin.archive.columns import table_of
from marginstream.admin.archive.files import Chain, opened, records_in
from marginstream.admin.archive.store import Store
from marginstream.admin.archive.writer import Overtaken, Writer
from marginstream.admin.history import Record, milliseconds
from marginstream.errors import InputError
from tests.support.archives import DAY, at
from tests.support.changes import trade


@pytest.fixture(params=["folder", "s3"])
def store(request, tmp_path, monkeypatch):
    if request.param == "folder":
        yield Store(str(tmp_path))
        return
    from moto.server import ThreadedMotoServer
    from s3fs import S3FileSystem

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    request.addfinalizer(server.stop)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.setenv(f"AWS_{name}", "dummy")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    S3FileSystem(skip_instance_cache=True).mkdir("records")
    yield Store("s3://records/archive/")


def records(*seconds):
    return [Record(offset, milliseconds(at(time)), None, b"%d" % offset) for offset, time in enumerate(seconds)]


def offsets_in(chain, path):
    with opened(chain.store, path) as (_, file):
        return [record.offset for record in records_in(file, None)]


def offsets_by_file(chain):
    return [(day, offsets_in(chain, path)) for day in chain.days() for _, path in chain.files(day)]


def test_of_two_writers_only_one_writes_each_record(store):
    store.prepare("marker", b"")
    chain, all_four = Chain(store, "t", "_ID", 0), records(1, DAY - 0.001, DAY, 5)
    first, longer, after_compaction = (Writer(chain, "position-changes") for _ in range(3))
    first.add(all_four[:1])
    first.flush(1, 0)
    for writer, given in (longer, all_four[:2]), (after_compaction, all_four[2:3]):
        writer.add(given)
        with pytest.raises(Overtaken):
            writer.flush(given[-1].offset + 1, 0)
    resumed = Writer(chain, "position-changes")
    resumed.add(all_four[resumed.position :])
    resumed.flush(4, 0)
    assert offsets_by_file(chain) == [("2025-01-06", [0]), ("2025-01-06", [1]), ("2025-01-07", [2, 3])]


def test_a_store_that_would_overwrite_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("os.link", lambda source, target: source.replace(target))
    with pytest.raises(InputError, match="two archivers could write a record twice"):
        Store(str(tmp_path)).prepare("marker", b"")


def test_a_backlog_is_cut_into_files_that_read_as_one_table(tmp_path, monkeypatch):
    monkeypatch.setattr("marginstream.admin.archive.writer.FILE_BYTES_MAX", 2)
    writer = Writer(chain := Chain(Store(str(tmp_path)), "t", "_ID", 0), "results")
    writer.add(records(1, 2, 3))
    writer.flush(3, 0)
    writer.flush(4, 0)
    assert [offsets for _, offsets in offsets_by_file(chain)] == [[0, 1], [2], []]
    table = pyarrow.dataset.dataset(tmp_path / "t", partitioning="hive").to_table()
    assert table["payload"].to_pylist() == [b"0", b"1", b"2"]


def test_the_whole_of_controls_is_made_again_if_a_kill_left_it_behind(tmp_path):
    writer, whole = Writer(chain := Chain(Store(str(tmp_path)), "t", "ID", 0), "controls"), []
    for record in records(1, DAY, 2 * DAY):
        writer.add([record])
        writer.flush(record.offset + 1, 0)
        assert offsets_in(chain, chain.whole_path()) == list(range(record.offset + 1))
        whole.append((tmp_path / chain.whole_path()).read_bytes())
        (tmp_path / chain.whole_path()).write_bytes(whole[0])


@pytest.mark.parametrize(
    ("price", "expected"),
    [("134.25", Decimal("134.25")), ("0.30000000000000004", Decimal("0.3")), ("1e300", None), ('"NaN"', None)],
)
def test_a_price_that_fits_no_column_holds_up_nothing(price, expected):
    payload = json.dumps(trade("T", "N1", 2, "9999-12-31T23:59:59-09:00", price="P")).replace('"P"', price).encode()
    (row,) = table_of("position-changes", "ID", 0, [Record(0, 0, None, payload)]).drop_columns("time").to_pylist()
    assert (row["account"], row["price"], row["payload"]) == ("A", expected, payload)
