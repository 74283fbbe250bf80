import pytest

from marginstream.errors import InputError
from marginstream.parameters import load_local, make_event
from tests.parameters.deliveries import (
    DAY_AFTER,
    ERROR_PAGE,
    apf,
    bpf,
    bundle,
    deliver,
    event_for,
    names,
    published,
    reference,
    span_start,
    spf,
    vpf,
)


def make(*paths, warn=print, **choices):
    defaults = {"house": "JSCC", "options": {}, "date": None, "cycle": None, "update_of": None}
    return make_event(paths, warn=warn, note=print, **{**defaults, **choices})


def test_an_event_names_the_set_that_calc_would_take(tmp_path):
    folder = tmp_path / "risk #1"
    deliver(folder, cycle="1100")
    files = [*deliver(folder), spf(folder), published(folder)]
    (tmp_path / "latest").symlink_to(folder)
    event = make(tmp_path / "latest", options={"add_on": "max"})
    assert {(file.uri, file.sha256) for file in event.files} == {
        (file.resolve().as_uri(), reference(file).sha256) for file in files
    }
    assert event.version == load_local([folder], options={"add_on": "max"}, warn=print, note=print).name


def test_addresses_are_fetched_to_be_hashed(tmp_path, site):
    groups, prices, warnings = vpf(tmp_path), bpf(tmp_path), []
    address = f"{site.url}/{prices.name}?token=s3cr3t"
    event = make(groups.as_uri(), address, warn=warnings.append)
    assert (event.files[1].uri, event.version) == (address, event_for([groups, prices]).version)
    assert len(warnings) == 1
    assert "all who read the topic" in warnings[0]
    assert "s3cr3t" not in warnings[0]


def test_what_is_plainly_no_set_is_refused(tmp_path, site):
    (tmp_path / "login").write_bytes(ERROR_PAGE)
    groups, prices = vpf(tmp_path), bpf(tmp_path)
    for paths, choices, cause in [
        ([prices], {}, "has no VPF"),
        ([groups], {}, "has no BPF"),
        ([groups, prices, f"{site.url}/login"], {}, "login: is a web page"),
        ([groups, prices, vpf(tmp_path, cycle="1100"), bpf(tmp_path, cycle="1100")], {}, "a set has one"),
        ([groups, prices], {"house": ""}, "workers would refuse the event"),
        ([span_start(tmp_path, "a.spn")], {"update_of": make(groups, prices)}, "of one method"),
    ]:
        with pytest.raises(InputError, match=cause):
            make(*paths, **choices)


@pytest.mark.parametrize("from_another_producer", [False, True])
@pytest.mark.parametrize(("index", "write"), [(0, vpf), (1, bpf), (3, apf), (4, spf)])
def test_an_update_replaces_one_role_and_keeps_the_rest(tmp_path, index, write, from_another_producer):
    files = [*deliver(tmp_path), spf(tmp_path)]
    last = event_for(files, add_on="max") if from_another_producer else make(*files, options={"add_on": "max"})
    for file in files:
        file.unlink()
    files[index] = write(tmp_path, DAY_AFTER)
    event = make(files[index], update_of=last)
    assert (names(event), event.options) == (names(files), {"add_on": "max"})


def test_an_update_from_a_folder_takes_its_newest_files(tmp_path):
    groups, _, jgb, add_on = deliver(tmp_path / "old")
    bpf(tmp_path / "new", cycle="1300")
    newest = [bpf(tmp_path / "new", cycle="1800"), spf(tmp_path / "new")]
    assert names(make(tmp_path / "new", update_of=make(tmp_path / "old"))) == names([groups, jgb, add_on, *newest])


def test_published_figures_go_when_the_files_that_they_are_for_do(tmp_path):
    deliver(tmp_path)
    figures = published(tmp_path)
    last = make(tmp_path)
    assert figures.name in names(make(spf(tmp_path), update_of=last))
    assert figures.name not in names(make(bpf(tmp_path, cycle="1800"), update_of=last))


def test_an_update_that_could_drop_or_double_a_file_is_refused(tmp_path):
    files = deliver(tmp_path)
    newer = bpf(tmp_path, cycle="1800")
    with pytest.raises(InputError, match=r"day\.zip: also holds the VPF"):
        make(newer, update_of=make(bundle(tmp_path / "day.zip", files)))
    with pytest.raises(InputError, match="does not say what this file holds"):
        make(newer, update_of=event_for([tmp_path / "day.zip"]))
    with pytest.raises(InputError, match=r"prices\.csv: may or may not replace BPF_IDX"):
        make(newer.rename(tmp_path / "prices.csv"), update_of=make(*files))


def test_a_span_update_replaces_its_own_clearing_organisation(tmp_path):
    last = make(span_start(tmp_path, "a.spn", house="A"), span_start(tmp_path, "b.spn", house="B"))
    assert names(make(span_start(tmp_path, "c.spn", DAY_AFTER, house="A"), update_of=last)) == ["b.spn", "c.spn"]
