import msgspec

from marginstream.methods.var import omissions
from tests.methods.var.sets import apf, bpf, future, vpf

GOLD = future("G", "GOLD", 2, levels={"PME": 1}, product="G")
LATER = future("L", "GOLD", 2, levels={"PME": 1}, product="G", month="202704")
WHOLE_VPF = vpf(as_groups={"PME": ""})
ADD_ON = apf({"G": {"PME": 1}}, {}, {})


def test_a_whole_set_has_none():
    assert not list(omissions([WHOLE_VPF, bpf(GOLD, future("P", "PLAT", 2)), ADD_ON]))


def test_a_credit_group_with_no_ratio_record():
    (warning,) = omissions([vpf(), bpf(GOLD)])
    assert warning.startswith("VPF.csv has no ASRATIO record for PME,")


def test_an_instrument_that_the_apf_of_its_own_day_lacks():
    listed = bpf(GOLD, LATER)
    (warning,) = omissions([WHOLE_VPF, listed, ADD_ON])
    assert warning.startswith("APF.csv lists the product of L but not")
    assert not list(omissions([WHOLE_VPF, msgspec.structs.replace(listed, business_date="2026-12-25"), ADD_ON]))
