"""Which sets are held. The expected margins are those that the small markets are written to have."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from marginstream.messages import FileReference, ParameterEvent
from marginstream.parameters.checks.holds import SKIPPED_KEPT, History, Profile, cuts
from marginstream.synthetic.var.dataset import write_var
from tests.parameters.deliveries import deliver, event_for, load_as_worker, spf, write
from tests.support.hand_market import write_market as write_hand_market


def product(**periods):
    return {"NK": {period: tuple(map(Decimal, amounts)) for period, amounts in periods.items()}}


def profile(files):
    return load_as_worker(files).profile


@pytest.mark.parametrize(
    ("after", "said"),
    [
        (product(mar=(50, 40), jun=(150, 120)), []),  # exactly half
        (product(mar=(49, 80), jun=(150, 240)), ["NK long from 200 to 99.50"]),
        (product(mar=(100, 1), jun=(300, 3)), ["NK short from 160 to 2"]),
        (product(mar=(0, 0), jun=(0, 0)), ["NK long from 200 to 0"]),
        (product(mar=(9000, 9000), jun=(9000, 9000)), []),
        (product(mar=(100, 80)), []),  # the dearer month has expired
        (product(mar=(100, 80), sep=(1, 1), dec=(1, 1)), []),  # cheap months are listed
        (product(mar=(1, 80), sep=(9000, 9000)), ["NK long from 100 to 1"]),  # a new month hides no cut
        (product(sep=(1, 1)), []),
        ({}, []),  # its holders become unpriced, and their results say so
    ],
)
def test_a_cut_is_of_more_than_half_over_the_contracts_in_both_sets(after, said):
    assert list(map(str, cuts(product(mar=(100, 80), jun=(300, 240)), after))) == said


def test_a_var_profile_has_each_future_and_no_option(tmp_path):
    assert profile(sorted(write_hand_market(tmp_path).iterdir())).futures == {
        "NK225MF (JPY)": {"202712": (43_334, 5000)},
        "JGBLF (JPY)": {"202712": (600, 600)},
    }


def test_the_add_on_and_sam_are_no_part_of_a_profile(tmp_path):
    *risk_files, add_on = deliver(tmp_path)
    found = profile([*risk_files, add_on, spf(tmp_path)])
    assert found.futures == {"IDXF (JPY)": {"202703": (44, 5)}, "JGBF (JPY)": {"202703": (44, 5)}}
    assert found.risk_files == {file.sha256 for file in event_for(risk_files).files}


def span_file(path, loss):
    """One future, on which a long lot loses at most `loss`, and a short one twice that."""
    array = "".join(f"<a>{value}</a>" for value in (loss, -2 * loss, *[0] * 14))
    family = f"<pfId>1</pfId><pfCode>AA</pfCode><cvf>1</cvf><fut><cId>1</cId><pe>202703</pe><p>1</p><ra><r>1</r>{array}"
    link = "<pfLink><exch>X</exch><pfId>1</pfId><pfCode>AA</pfCode><pfType>FUT</pfType><sc>1</sc></pfLink>"
    return write(
        path,
        [
            "<spanFile><fileFormat>4.00</fileFormat><pointInTime><date>20261224</date><clearingOrg><ec>CO</ec>",
            f"<exchange><exch>X</exch><futPf>{family}<d>1</d></ra></fut></futPf></exchange>",
            f"<ccDef><cc>AA</cc><currency>JPY</currency>{link}</ccDef></clearingOrg></pointInTime></spanFile>",
        ],
    )


def test_span_sets_are_compared_too(tmp_path):
    good, low = profile([span_file(tmp_path / "good.spn", 300)]), profile([span_file(tmp_path / "low.spn", 3)])
    assert good.futures == {"X AA (JPY)": {"202703": (300, 600)}}
    assert list(map(str, cuts(good.futures, low.futures))) == ["X AA (JPY) long from 300 to 3"]


def test_the_demos_two_sets_follow_each_other_freely(tmp_path):
    for seed in (1, 2):
        write_var(tmp_path / str(seed), "small", seed)
    first, second = (profile(sorted((tmp_path / seed / "parameters").iterdir())).futures for seed in "12")
    assert first.keys() == second.keys() != set()
    assert cuts(first, second) == cuts(second, first) == []


class House:
    """A set is named by its files, one letter each. A capital is a BPF, and a small letter an SPF."""

    def __init__(self):
        self.history = History()

    def accepts(self, files, margin, **fields):
        event = ParameterEvent(files=tuple(FileReference(name, f"{ord(name):064x}") for name in files))
        event = replace(event, **fields)
        risk_files = frozenset(file.sha256 for file in event.files if file.uri.isupper())
        found = Profile(product(mar=(margin, margin)), risk_files)
        offset = len(self.history.events)
        self.history.events[offset] = event
        if self.history.why_held(event, found):
            return False
        self.history.accept(offset, found)
        return True


@pytest.fixture
def house():
    house = House()
    assert house.accepts("A", 1000)
    return house


def test_only_a_release_lets_a_held_set_through(house):
    assert not house.accepts("B", 10)
    assert not house.accepts("B", 10)
    assert not house.accepts("Bs", 10)
    assert house.accepts("C", 900)
    assert not house.accepts("B", 10)
    assert house.accepts("B", 10, accept_cuts=True)
    assert house.accepts("Bt", 10)
    assert not house.accepts("D", 4)


def test_a_rollback_is_never_held_even_with_a_newer_spf_or_other_options(house):
    for files, options in (("A", {}), ("As", {}), ("A", {"add_on": "max"})):
        assert house.accepts("B", 100_000)
        assert house.accepts(files, 1000, options=options)


def test_one_earlier_file_does_not_make_a_set_a_rollback(house):
    assert not house.accepts("AB", 10)


def test_a_held_set_stays_no_rollback_once_its_offset_is_forgotten(house):
    assert not house.accepts("B", 10)
    for _ in range(SKIPPED_KEPT):
        assert not house.accepts("C", 10)
        assert house.accepts("A", 1000)
    assert len(house.history.accepted.skipped) == SKIPPED_KEPT
    assert not house.accepts("B", 10)
