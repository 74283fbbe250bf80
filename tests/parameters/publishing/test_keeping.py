"""What was published stays readable: house rules travel in their event, and files are kept by hash."""

import asyncio
import gzip
import random

import pytest
from msgspec.structs import replace

from marginstream.errors import InputError
from marginstream.messages import ParameterEvent, Refusal, decode_event, encode
from marginstream.parameters import FetchError, Loader, Watcher, keep_files, make_event
from marginstream.parameters.sources.addresses import Roots, locate
from tests.parameters.deliveries import DAY_AFTER, amounts, bpf, deliver, event_for, names, reference, vpf, write

RULES = ["[house_rules]", "alert_at = [2]"]


def publish(*paths, update_of=None, warn=pytest.fail):
    return make_event(
        paths, house="JSCC", options={}, date=None, cycle=None, update_of=update_of, warn=warn, note=print
    )


def load(event, *roots, **more):
    return asyncio.run(Loader(list(map(str, roots)), None, 0, 1, **more).load(event)).version


def carried(event):
    return [gzip.decompress(file.content_gzip) for file in event.files if file.content_gzip]


def stored(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_only_the_rules_travel_and_an_update_keeps_them(tmp_path):
    rules = write(tmp_path / "house-rules.toml", RULES)
    files, content = [*deliver(tmp_path), rules], rules.read_bytes()
    event = publish(tmp_path)
    assert (carried(event), event.version) == ([content], event_for(files).version)
    released = replace(event, files=tuple(replace(file, content_gzip=b"") for file in event.files))
    correction = bpf(tmp_path / "later", scale=2)
    assert carried(publish(correction, update_of=released)) == [content]

    write(rules, ["[house_rules]"])
    assert carried(publish(correction, update_of=event)) == [content]
    warnings = []
    assert carried(publish(correction, update_of=released, warn=warnings.append)) == []
    assert "these house rules do not travel" in warnings[0]


def test_rules_past_the_limit_go_by_their_address(tmp_path):
    deliver(tmp_path)
    write(tmp_path / "house-rules.toml", [*RULES, f"# {random.Random(1).randbytes(17_000).hex()}"])
    warnings = []
    assert carried(publish(tmp_path, warn=warnings.append)) == []
    assert "too large to travel" in warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"[house_rules]"), "does not have the SHA-256"),
        (gzip.compress(b"[house_rules]")[:-3], "not a whole gzip"),
        (b"[house_rules]", "not a whole gzip"),
        (gzip.compress(b" " * 2**21), "unpacks to more than 1,048,576 bytes"),
    ],
    ids=["other", "cut", "plain", "huge"],
)
def test_bad_content_is_final(tmp_path, content, cause):
    rules = replace(reference(write(tmp_path / "house-rules.toml", RULES)), content_gzip=content)
    with pytest.raises(InputError, match=cause):
        load(ParameterEvent(files=(*event_for(deliver(tmp_path)).files, rules)))


def test_content_does_not_bring_scenarios_from_outside_the_roots(tmp_path):
    outside = bpf(tmp_path / "outside")
    inline = replace(reference(outside), content_gzip=gzip.compress(outside.read_bytes()), holds=("house-rules",))
    with pytest.raises(InputError, match="is not house rules"):
        load(ParameterEvent(files=(reference(vpf(tmp_path / "root")), inline)), tmp_path / "root")


@pytest.mark.parametrize(("sizes", "cause"), [([16_385], "length <= 16384"), ([1, 1], "only one file")])
def test_an_events_content_is_bounded(tmp_path, sizes, cause):
    files = [replace(reference(vpf(tmp_path)), content_gzip=b"x" * size) for size in sizes]
    with pytest.raises(Refusal, match=cause):
        decode_event(encode({"files": files}))


def test_an_event_loads_from_the_copies_before_its_own_addresses(tmp_path):
    files, kept = deliver(tmp_path / "in"), tmp_path / "kept 100%"
    event = publish(tmp_path / "in")
    copied = keep_files(event, str(kept), locate, pytest.fail)
    copies = [kept / reference(file).sha256 / file.name for file in files]
    assert stored(kept) == sorted(copies) == sorted(locate(file.uri) for file in copied.files)

    untouched = copies[0].stat().st_ino
    copies[1].write_bytes(b"damaged")
    assert keep_files(event, str(kept), locate, pytest.fail) == copied
    assert (copies[0].stat().st_ino, copies[1].read_bytes()) == (untouched, files[1].read_bytes())

    copies[0].unlink()
    for file in files[1:]:
        file.unlink()
    with pytest.raises(FetchError, match=r"not found; .* is outside every --parameter-root"):
        load(event, tmp_path / "other", kept_under=str(kept))
    assert amounts(load(event, kept_under=str(kept))).margin == 44


def test_a_file_that_is_gone_changed_barred_or_misnamed_is_not_kept(tmp_path):
    gone, changed, sound, _ = deliver(tmp_path / "in")
    event = event_for([gone, changed, vpf(tmp_path / "outside", DAY_AFTER)])
    event = replace(event, files=(*event.files, reference(sound, "https://files.example/..%2F..%2Fescaped")))
    gone.unlink()
    changed.write_bytes(b"other")
    warnings = []
    assert keep_files(event, str(tmp_path / "kept"), Roots([str(tmp_path / "in")]).admit, warnings.append) == event
    for warning, cause in zip(warnings, ["not found", "SHA-256", "outside every", "is no file's"], strict=True):
        assert cause in warning
    assert not (tmp_path / "kept").exists()


@pytest.mark.parametrize("root", ["", "https://files.example/kept", "s3://risk/kept?x=1"])
def test_a_place_that_cannot_keep_files_is_refused(tmp_path, root):
    with pytest.raises(InputError, match="in a folder, or under an s3"):
        keep_files(event_for([vpf(tmp_path)]), root, locate, pytest.fail)


def test_a_watcher_sends_nothing_until_it_has_kept_the_files(tmp_path, full_disk):
    files, kept, warnings = deliver(tmp_path), tmp_path / "kept", []
    watcher = Watcher(tmp_path, "JSCC", {}, warnings.append, lambda _: None, settle_seconds=0, keep=str(kept))
    with full_disk():
        assert (watcher.poll([]), watcher.poll([]), stored(kept)) == (None, None, [])
    (warning,) = warnings
    assert "cannot be written: file too large; nothing is sent" in warning
    event = watcher.poll([])
    assert (names(event), sorted(locate(file.uri) for file in event.files)) == (names(files), stored(kept))
    assert watcher.poll([event]) is None
