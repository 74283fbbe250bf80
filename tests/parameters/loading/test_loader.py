import asyncio
import gc
import os
import ssl
import subprocess
import sys
import weakref
from contextlib import suppress
from pathlib import Path

import pytest
import trustme
from msgspec.structs import replace

from marginstream.errors import InputError
from marginstream.messages import FileReference, ParameterEvent, encode
from marginstream.parameters import FetchError, Loader, keep_files, load_local, make_event
from marginstream.parameters.sources.addresses import locate
from tests.parameters.deliveries import amounts, bpf, bundle, cached, deliver, event_for, published, reference, vpf


@pytest.fixture
def cache_folder():
    return Path(os.environ["MARGINSTREAM_CACHE_DIR"])


@pytest.fixture
def loader(tmp_path, cache_folder):
    return Loader([str(tmp_path)], cache_folder, 10**8, 2)


def served(root, files):
    return ParameterEvent(files=tuple(reference(file, f"{root}/{file.name}") for file in files))


def unending(site):
    return ParameterEvent(files=(FileReference(f"{site.url}/slow", "0" * 64),)), *site.never_end("/slow")


async def test_a_restart_needs_no_fetch_and_survives_a_damaged_cache(tmp_path, site, cache_folder):
    files = [vpf(tmp_path), bpf(tmp_path, extra=["9,NEWS,1"])]
    event = served(site.url, files)

    async def start():
        loaded = await Loader([site.url], cache_folder, 10**8, 3).load(event)
        assert (amounts(loaded.version).margin, len(loaded.warnings), loaded.version.offset) == (44, 1, None)
        return loaded.from_cache, len(site.requests)

    assert await start() == (False, 2)
    assert await start() == (True, 2)
    entry = next(cache_folder.glob(f"{event.files[1].sha256}*"))
    entry.unlink()
    entry.write_bytes(b"damaged")
    assert await start() == (False, 3)
    assert event.version == load_local(files, warn=print, note=print).name


async def test_https_is_served_and_its_certificate_checked(tmp_path, start_site, monkeypatch):
    authority = trustme.CA()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    site = start_site(tls)
    loader, event = Loader([site.url], None, 0, 1), served(site.url, deliver(tmp_path))
    with pytest.raises(FetchError, match="Certificate"):
        await loader.load(event)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    assert amounts((await loader.load(event)).version).margin == 44


def test_s3_from_publishing_to_loading(tmp_path, monkeypatch):
    from moto.server import ThreadedMotoServer
    from s3fs import S3FileSystem

    def publish(key):
        choices = {"house": "JSCC", "options": {}, "date": None, "cycle": None, "update_of": None}
        return make_event([f"s3://risk/jscc/{key}"], warn=pytest.fail, note=print, **choices)

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        store = S3FileSystem(skip_instance_cache=True)
        store.mkdir("risk")
        store.pipe("risk/jscc/the day.zip", bundle(tmp_path / "day.zip", deliver(tmp_path)).read_bytes())
        kept = keep_files(publish("the day.zip"), "s3://risk/kept/", locate, pytest.fail)
        store.rm("risk/jscc/the day.zip")
        assert kept.files[0].uri == f"s3://risk/kept/{reference(tmp_path / 'day.zip').sha256}/the day.zip"
        loaded = asyncio.run(Loader(["s3://risk/kept"], None, 0, 1).load(kept))
        assert amounts(loaded.version).margin == 44
        with pytest.raises(FetchError, match=r"^s3://risk/jscc/absent\.zip: not found$"):
            publish("absent.zip")
    finally:
        server.stop()


async def test_a_missing_or_wrongly_hashed_file_is_worth_another_try(tmp_path, loader):
    files = cached(vpf(tmp_path), bpf(tmp_path))
    event = event_for([files[0], bpf(tmp_path, scale=3)])
    files[1].unlink()
    with pytest.raises(FetchError, match=r"BPF_IDX_20261224_1600\.csv: not found"):
        await loader.load(event)
    files[1].write_bytes(b"0,DATE,2026")
    with pytest.raises(FetchError, match="SHA-256 is not the one") as failure:
        await loader.load(event)
    assert reference(files[1]).sha256[:8] not in str(failure.value)
    bpf(tmp_path, scale=3)
    assert amounts((await loader.load(event)).version).margin == 130


async def test_bad_content_is_final_and_names_its_place(tmp_path, loader):
    files = [vpf(tmp_path), bpf(tmp_path)]
    files[1].write_bytes(files[1].read_bytes()[:-2])
    with pytest.raises(InputError, match="no line break") as refusal:
        await loader.load(event_for(files))
    assert (refusal.value.file, refusal.value.line) == (files[1].name, 10)


async def test_with_no_root_an_error_tells_nothing_of_another_file(tmp_path):
    (tmp_path / "key").write_text("s3cr3t\n")
    with pytest.raises(InputError, match=r"^key: is not a parameter file") as refusal:
        await Loader([], None, 0, 1).load(event_for([tmp_path / "key"]))
    assert "s3cr3t" not in repr(refusal.value)


async def test_an_address_outside_the_roots_is_refused_even_for_a_version_in_hand(tmp_path, loader, site):
    files = cached(*deliver(tmp_path))
    await loader.load(event_for(files))
    with pytest.raises(InputError, match="outside every --parameter-root"):
        await loader.load(served(site.url, files))
    assert site.requests == []


async def test_a_set_loads_with_the_disk_full(tmp_path, loader, full_disk):
    first = cached(vpf(tmp_path), bpf(tmp_path))
    await loader.load(event_for(first))
    event = event_for([first[0], bpf(tmp_path, scale=3)])
    with full_disk():
        loaded = await loader.load(event)
    assert amounts(loaded.version).margin == 130
    assert "the parameter cache cannot be written" in loaded.warnings[0]


async def test_each_houses_last_versions_stay_and_share_their_files(tmp_path, loader, cache_folder):
    files = cached(*deliver(tmp_path))
    events = [event_for(files), event_for(files[:-1]), event_for(files, add_on="max")]
    other = replace(events[1], house="OTHER")
    first, again = await asyncio.gather(loader.load(events[0]), loader.load(events[0]))
    assert first.version is again.version
    # From here on, only memory can serve.
    for path in [*files, *cache_folder.iterdir()]:
        path.unlink()
    others = (await loader.load(other)).version
    second = weakref.ref((await loader.load(events[1])).version.parameters)
    assert (await loader.load(events[0])).version is first.version
    assert amounts((await loader.load(events[2])).version).margin == 44
    gc.collect()
    assert second() is None
    assert (await loader.load(events[0])).version is first.version
    assert (await loader.load(other)).version is others


@pytest.mark.parametrize(
    ("long", "short", "options", "higher_count", "warning"),
    [
        (44, 5, {}, 0, None),
        (40, 4, {}, 2, "higher than JSCC's for 2 of 2 lots (160000018 long: 44 against JSCC's 40; "),
        (44, 6, {"lower_than_published": "warn"}, 0, "lower than JSCC's for 1 of 2 lots"),
    ],
)
async def test_published_figures_are_compared(tmp_path, loader, long, short, options, higher_count, warning):
    files = cached(*deliver(tmp_path), published(tmp_path, long, short))
    loaded = await loader.load(event_for(files, **options))
    assert loaded.higher_than_published == higher_count
    assert [warning in text for text in loaded.warnings] == ([True] if warning else [])


async def test_a_set_on_which_we_are_a_yen_lower_is_rejected(tmp_path, loader):
    files = cached(*deliver(tmp_path), published(tmp_path, long=45))
    with pytest.raises(InputError, match=r"lower than JSCC's for 1 of 2 lots \(160000018 long: 44 against JSCC's 45"):
        await loader.load(event_for(files))


async def test_a_slow_load_has_low_priority_holds_up_no_other_house_and_can_be_cancelled(
    tmp_path, site, cache_folder, monkeypatch
):
    children = []
    start = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1])
    event, begun, gone = unending(site)
    loader = Loader([site.url, str(tmp_path)], cache_folder, 10**8, 1)
    slow = asyncio.create_task(loader.load(event))
    assert await asyncio.to_thread(begun.wait, 120)
    assert os.getpriority(os.PRIO_PROCESS, children[0].pid) == min(19, os.getpriority(os.PRIO_PROCESS, 0) + 3)
    files = cached(*deliver(tmp_path))
    await loader.load(event_for(files, house="OTHER"))
    slow.cancel()
    with suppress(asyncio.CancelledError):
        await slow
    assert await asyncio.to_thread(gone.wait, 60)
    assert amounts((await loader.load(event_for(files))).version).margin == 44


async def test_a_slow_download_is_given_up(site):
    with pytest.raises(FetchError, match="took too long"):
        await Loader([site.url], None, 0, 1, fetch_seconds_max=0.2).load(unending(site)[0])


def test_the_child_ends_with_a_killed_parent(site):
    event, begun, gone = unending(site)
    program = (
        "import asyncio, sys; from marginstream import messages, parameters;"
        "asyncio.run(parameters.Loader([sys.argv[1]], None, 0, 1).load(messages.decode_event(sys.argv[2].encode())))"
    )
    with subprocess.Popen([sys.executable, "-c", program, site.url, encode(event)]) as parent:
        started = begun.wait(120)
        parent.kill()
    assert started
    assert gone.wait(60)
