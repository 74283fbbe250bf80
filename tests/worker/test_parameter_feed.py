"""Parameter events that go wrong, while a worker takes trades."""

import hashlib
import itertools
import json
import shutil

import pytest

from marginstream.parameters import CACHE_BYTES_MAX, Loader
from tests.formats.test_containers import with_directory_field
from tests.parameters.conftest import _own_settings, site, start_site  # noqa: F401
from tests.parameters.deliveries import zipped
from tests.support.brokers import stays
from tests.support.changes import trade
from tests.support.markets import FUTURES, Future, write_market
from tests.support.threads import logged
from tests.support.waiting import wait_until

# ruff: noqa: F811


@pytest.fixture
def dearer(tmp_path):
    return write_market(tmp_path / "dearer", {**FUTURES, "N1": Future(1500)})


@pytest.fixture
def buy(deployment):
    """Buys a lot of N1, and returns the margin for each lot held."""
    counts = itertools.count(1)

    def one_more():
        count = next(counts)
        deployment.send(trade(f"T-{count}", "N1", 1))
        return deployment.until_result(change_id=f"T-{count}", status="complete")["requirement"] / count

    return one_more


def reference(file, uri=None):
    return {"uri": uri or file.as_uri(), "sha256": hashlib.sha256(file.read_bytes()).hexdigest()}


def publish(deployment, folder, bpf):
    """The folder's VPF, with the BPF that is given."""
    event = {"files": [reference(next(folder.glob("VaR*"))), bpf]}
    deployment.send(json.dumps(event).encode(), topic="parameter-files")


def until_failed(caplog, offset):
    failures = wait_until(lambda: [r for r in logged(caplog, "parameters could not") if r.offset == offset])
    return failures[0].error


def test_bad_content_is_rejected_and_the_last_good_set_stays(deployment, serve, market, dearer, site, buy):
    worker = serve(loader=Loader([str(market), str(dearer)], None, 0, 3))
    bpf = next(dearer.glob("BPF*"))
    text = bpf.read_bytes()

    def written(name, content):
        (dearer / name).write_bytes(content)
        return reference(dearer / name)

    huge = with_directory_field(zipped(dict.fromkeys("abc", b"")), 24, "<I", 3_000_000_000)
    outside = shutil.copy(bpf, dearer.parent)
    (dearer / "link.csv").symlink_to(outside)
    faults = [
        (written("cut.csv", text[:-3]), "cut.csv, line 13"),
        (written("corrupt.csv", text.replace(b"H,1500", b"H,15\x000")), "corrupt.csv, line 9"),
        (written("cut.zip", zipped({bpf.name: text})[:-30]), "cut.zip: the archive is damaged or cut short"),
        (written("huge.zip", huge), "huge.zip: is larger than the limit of 8 GB"),
        (reference(bpf, outside), "is outside every --parameter-root"),
        (reference(dearer / "link.csv"), "is outside every --parameter-root"),
        (reference(bpf, f"{site.url}/dearer/{bpf.name}"), "is outside every --parameter-root"),
    ]
    for offset, (file, said) in enumerate(faults, 1):
        publish(deployment, dearer, file)
        assert buy() == 1000
        reject = wait_until(lambda offset=offset: deployment.read("rejects")[offset - 1 :])[0]
        assert (reject["offset"], reject["reason"]) == (offset, "parameters")
        assert said in reject["detail"]
        assert buy() == 1000
        assert (worker.metric("parameters_behind"), worker.metric("parameters_offset")) == (1, 0)
    assert site.requests == []
    assert worker.ready()


def test_a_failed_fetch_is_tried_until_it_succeeds(deployment, serve, tmp_path, dearer, site, buy, caplog):
    worker = serve(loader=Loader([str(tmp_path), site.url], None, 0, 3, fetch_seconds_max=2))
    bpf = next(dearer.glob("BPF*"))
    site.never_end("/slow.csv")
    faults = [
        (reference(bpf, f"{site.url}/slow.csv?token=hunter2"), "slow.csv: the download took too long"),
        ({**reference(bpf), "sha256": "0" * 64}, "its SHA-256 is not the one that the event gives"),
        (reference(bpf, str(tmp_path / "late.csv")), "late.csv: not found"),
    ]
    for offset, (file, said) in enumerate(faults, 1):
        publish(deployment, dearer, file)
        assert said in until_failed(caplog, offset)
        assert buy() == 1000
        assert worker.metric("parameters_behind") == 1
        assert worker.metric("parameter_fetch_failures_total") >= offset
    shutil.copy(bpf, tmp_path / "late.csv")
    deployment.until_result(requirement=4500, parameters_offset=3, cause="parameters")
    assert worker.metric("parameters_behind") == 0
    assert deployment.read("rejects") == []
    assert not any("hunter2" in str(vars(record)) for record in caplog.records)


def test_an_endless_download_holds_up_neither_trades_nor_a_restart_nor_a_newer_event(
    deployment, serve, tmp_path, dearer, site, buy, monkeypatch, caplog
):
    def loader():
        return Loader([str(tmp_path), site.url], tmp_path / "cache", CACHE_BYTES_MAX, 3)

    worker = serve(loader=loader())
    begun, _ = site.never_end("/slow.csv")
    publish(deployment, dearer, reference(next(dearer.glob("BPF*")), f"{site.url}/slow.csv"))
    wait_until(begun.is_set)
    assert buy() == 1000
    worker.stop()

    monkeypatch.setattr("marginstream.worker.clearing_house_feed.FIRST_TRY_S", 0.01)
    begun, gone = site.never_end("/slow.csv")
    serve(loader=loader())
    assert "another event is tried first" in until_failed(caplog, 1)
    wait_until(begun.is_set)
    assert buy() == 1000
    deployment.publish(dearer)
    deployment.until_result(requirement=3000, parameters_offset=2)
    wait_until(gone.is_set)


def test_a_restart_takes_the_set_from_the_cache_when_its_source_is_gone(serve, market, buy, caplog):
    serve().stop()
    shutil.rmtree(market)
    serve()
    assert buy() == 1000
    assert [record.from_cache for record in logged(caplog, "parameters in force")] == [False, True]


def test_a_partition_waits_unready_rather_than_use_an_earlier_event(
    deployment, brokers, serve, start_worker, dearer, tmp_path, buy, caplog
):
    worker = serve()
    deployment.publish(dearer)
    wait_until(lambda: worker.metric("parameters_offset") == 1)
    assert buy() == 1500
    worker.stop()
    dearer.rename(tmp_path / "away")
    deployment.send(trade("waiting", "N1", 1))

    worker = start_worker(Loader([], None, 0, 3))
    assert wait_until(lambda: logged(caplog, "waiting for the parameter events"))[0].offsets == {"JSCC": 1}
    wait_until(lambda: worker.metric("oldest_unprocessed_change_age_seconds"))
    assert worker.metric("parameters_info") == 0
    assert worker.get("/healthz")[0] == 200
    stays(lambda: worker.get("/readyz")[0] == 503 and brokers.group_offset() <= 1)
    (tmp_path / "away").rename(dearer)
    deployment.until_result(requirement=3000)
    assert [result["parameters_offset"] for result in deployment.read("results")] == [1, 1]
    worker.until_ready()


def test_a_set_is_late_only_while_its_house_has_positions(deployment, serve):
    worker = serve()
    assert worker.metric("parameters_late_seconds") == 0
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    assert worker.metric("parameters_late_seconds") > 0
    deployment.send(trade("T-2", "N1", -1))
    deployment.until_result(requirement=0)
    assert worker.metric("parameters_late_seconds") == 0
