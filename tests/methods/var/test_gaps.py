"""What a set lacks makes incomplete the results that it could move, and no others."""

import pytest
from msgspec.structs import replace

from marginstream.errors import InputError
from marginstream.methods.var import build
from tests.methods.var.sets import apf, bpf, future, hs, margin, spf, vpf


def of_group(listed, product_group):
    return listed._replace(instrument=listed.instrument._replace(product_group=product_group))


# The APF lists F, at half a typical lot, and the threshold is 100 typical lots. Any one lot's margin is 10 or so.
INSTRUMENTS = bpf(
    hs("F", [-10, 20], size=10),
    hs("LATER", [-10, 20], size=10),
    hs("MINI", [-1, 2], size=1),
    hs("CALL", [3, 8], size=10, price=5),
    of_group(hs("TOPIX", [-40, 10]), "TOPIX"),
    of_group(hs("REIT", [-40, 10], group="IDX_REIT"), "REIT"),
)
GROUPS = vpf({"IDX": (50, 0), "IDX_REIT": (50, 0)})


def add_on(thresholds=(100, 0, 0)):
    return apf({"F": {"IDX": 0.5}}, {"IDX": thresholds}, {"IDX": 6000})


@pytest.mark.parametrize(
    ("thresholds", "held", "status"),
    [
        ((100, 0, 0), {"LATER": 200}, "complete"),
        ((100, 0, 0), {"LATER": -201}, "incomplete"),
        ((100, 0, 0), {"MINI": 2000}, "complete"),  # a tenth of the size
        ((100, 0, 0), {"MINI": 2001}, "incomplete"),
        ((100, 0, 0), {"F": 150, "CALL": -50}, "complete"),
        ((100, 0, 0), {"F": 150, "CALL": -51}, "incomplete"),  # the sign of its multiplier is not known
        ((100, 0, 0), {"F": 800}, "complete"),
        ((0, 100, 0), {"F": 800, "CALL": 900}, "complete"),  # an option cannot add to the futures' concentration
        ((0, 0, 100), {"CALL": 201}, "incomplete"),
        ((100, 0, 0), {"TOPIX": 100}, "complete"),  # twice F's largest move, in the group that the APF ends with
        ((100, 0, 0), {"TOPIX": 101}, "incomplete"),
        ((100, 0, 0), {"F": 800, "REIT": 10**6}, "complete"),  # no sibling bears an add-on
    ],
)
def test_an_instrument_that_the_apf_lacks(thresholds, held, status):
    result = margin([GROUPS, INSTRUMENTS, add_on(thresholds)], held)
    assert result.status == status
    assert status == "complete" or "instruments that APF.csv does not list" in result.reason


def test_gross_lots_that_the_apf_lacks_could_bear_no_add_on():
    assert margin([GROUPS, INSTRUMENTS, add_on()], long={"LATER": 10**6}).status == "complete"


def test_a_credit_in_a_group_with_no_asratio_record():
    metals = bpf(
        future("G", "GOLD", 326_000, levels={"PME": 1}),
        future("P", "PLAT", 130_000, levels={"PME": 0.295}),
        bpls={"PME": 326_000},
        sfrs={"GOLD": 0, "PLAT": 0},
    )
    hedged = margin([vpf(), metals], {"G": 1, "P": -2})
    assert (hedged.status, hedged.requirement) == ("incomplete", 201_320)
    assert hedged.reason == "the inter-commodity credit has no limit, as VPF.csv has no ASRATIO record for PME"
    assert margin([vpf(), metals], {"G": 1, "P": 2}).status == "complete"
    assert margin([vpf(as_groups={"PME": ""}), metals], {"G": 1, "P": -2}).status == "complete"


@pytest.mark.parametrize(
    ("lots", "status", "assumed"),
    [
        (-1, "complete", None),  # a gain under stress
        (10, "complete", ("sam_threshold",)),  # 90 a lot is uncovered, and the lowest other threshold is 900
        (11, "incomplete", ("sam_threshold",)),
    ],
)
def test_a_silo_with_no_spf_threshold(lots, status, assumed):
    result = margin([GROUPS, INSTRUMENTS, spf({"F": [-100, -50]}, {"JGB": 900, "ENG": 5000})], {"F": lots})
    assert (result.status, result.assumed, result.var.sam) == (status, assumed, 0)
    assert status == "complete" or result.reason.endswith("SPF.csv has no threshold for IDX")


def test_a_silo_that_the_spf_does_not_mention_bears_no_sam():
    result = margin([GROUPS, INSTRUMENTS, spf({"BOND": [-100, 100]}, {"JGB": 0})], {"F": 10**6})
    assert (result.status, result.assumed) == ("complete", None)


@pytest.mark.parametrize(
    ("place", "held", "status"),
    [
        (0, {"F": 1}, "incomplete"),
        (1, {"F": 1}, "incomplete"),
        (1, {"BOND": 1}, "complete"),
        (3, {"F": 100}, "complete"),  # half the threshold
        (3, {"F": 101}, "incomplete"),
        (4, {"F": 50}, "complete"),  # 4,500 uncovered, which is half the threshold
        (4, {"F": 51}, "incomplete"),
    ],
)
def test_records_of_an_unknown_type(place, held, status):
    bonds = bpf(hs("BOND", [-7, 7], group="JGB"), name="BPF_JGB.csv")
    records = [vpf({"": (50, 0)}), INSTRUMENTS, bonds, add_on(), spf({"F": [-100, 100]}, {"IDX": 9000})]
    whole = margin(records, held)
    records[place] = replace(records[place], skipped=("LEVY", "NOTE"))
    result = margin(records, held, ignore_records="NOTE")
    assert (result.status, result.var) == (status, whole.var)
    assert status == "complete" or f"{records[place].name} has records of an unknown type (LEVY)" in result.reason
    assert margin(records, held, ignore_records="NOTE, LEVY") == whole


def test_a_lone_instrument_whose_scenarios_stop_before_those_of_another_bpf():
    cut = bpf(hs("BOND", [-7], group="JGB"), name="BPF_JGB.csv")
    with pytest.raises(InputError, match=r"BPF_JGB\.csv: instrument BOND has only the first 1 of the scenarios in BPF"):
        build([GROUPS, INSTRUMENTS, cut], {})
