"""The kinds and cycles of JSCC's parameter files, and how their names show them."""

import re
from collections.abc import Sequence

from marginstream.formats.text import head_text
from marginstream.plugins.labels import FileKind, Label, date_and_cycle_in_name

VPF, BPF, APF, SPF, PUBLISHED = "VPF", "BPF", "APF", "SPF", "All-Instruments-VaR"
# JSCC's last three cycles. The later two amend the end-of-day set: the SPF comes at 1700, and new BPFs at 1800.
END_OF_DAY, SPF_CYCLE, NEXT_DAY = "1600", "1700", "1800"

FILE_KINDS = {
    VPF: FileKind(required=True),
    BPF: FileKind(required=True, lists_instruments=True, subject_in_name=True),
    APF: FileKind(charge="add-on"),
    SPF: FileKind(charge="SAM", charged_from="2025-05-26", carries_over=True, own_cycle=SPF_CYCLE),
    PUBLISHED: FileKind(published=True, awaited=False),
}

_KIND_BY_FORMAT = {"vpf": VPF, "bpf": BPF, "apf": APF, "spf": SPF, "all-instruments": PUBLISHED}
_KIND_BY_PREFIX = {"varparameter": VPF, "bpf": BPF, "apf": APF, "spf": SPF, "all-instruments-var": PUBLISHED}
_CYCLE_BY_FILE_TYPE = {"I": "1100", "E": "1300", "S": END_OF_DAY, "N": NEXT_DAY}
# A name starts with the prefix of its kind. A BPF's goes on with its product type, as in BPF_IDX_20261224_1600.zip.
_NAME = re.compile(rf"({'|'.join(_KIND_BY_PREFIX)})(?:_([a-z]{{2,8}}))?(?![a-z])", re.IGNORECASE | re.ASCII)
_BPF_FILE_TYPE = re.compile(r"^0,DATE,\d{8},([IESN])\b", re.MULTILINE)


def label_from_name(name: str) -> Label | None:
    found = _NAME.match(name)
    if found is None or not name.lower().endswith((".csv", ".zip", ".gz")):
        return None
    date, cycle = date_and_cycle_in_name(name)
    if not date and found.end() != name.index("."):
        return None
    kind = _KIND_BY_PREFIX[found[1].lower()]
    return Label(kind, (found[2] or "").upper() if kind == BPF else "", date, cycle)


def label_of(file_format: str, names: Sequence[str], head: bytes, business_date: str | None) -> Label:
    """Trusts the names before the content, since a VPF's content has no date, and no file's has its product type."""
    kind = _KIND_BY_FORMAT[file_format]
    dated = (stamp for name in names if (stamp := date_and_cycle_in_name(name))[0])
    date, cycle = next(dated, (business_date or "", ""))
    if kind != BPF:
        return Label(kind, "", date, cycle)
    if not cycle and (file_type := _BPF_FILE_TYPE.search(head_text(head))):
        cycle = _CYCLE_BY_FILE_TYPE[file_type[1]]
    product_type = next((found[2] for name in names if (found := _NAME.match(name)) and found[2]), "")
    return Label(BPF, product_type.upper(), date, cycle)
