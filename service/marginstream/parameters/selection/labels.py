"""What part a file plays in a set, and for which day and cycle."""

import re
from typing import NamedTuple, Self

VPF, BPF, APF, SPF, PUBLISHED, SPAN = "VPF", "BPF", "APF", "SPF", "All-Instruments-VaR", "SPAN"
RULES = "house-rules"
# JSCC's last three cycles. The later two amend the end-of-day set: the SPF comes at 1700, and new BPFs at 1800.
END_OF_DAY, SPF_CYCLE, NEXT_DAY = "1600", "1700", "1800"

_KINDS = {"vpf": VPF, "bpf": BPF, "apf": APF, "spf": SPF, "all-instruments": PUBLISHED}
_PREFIXES = {"varparameter": VPF, "bpf": BPF, "apf": APF, "spf": SPF, "all-instruments-var": PUBLISHED}
_BPF_CYCLES = {b"I": "1100", b"E": "1300", b"S": END_OF_DAY, b"N": NEXT_DAY}

_JSCC_NAME = re.compile(rf"({'|'.join(_PREFIXES)})(?:_([a-z]{{2,8}}))?(?![a-z])", re.IGNORECASE | re.ASCII)
_DATE_IN_NAME = re.compile(r"(?<!\d)(20\d\d)(0[1-9]|1[0-2])([0-3]\d)(?!\d)(?:_(\d{4})(?!\d))?", re.ASCII)
_RULES_NAME = re.compile(r"house[-_ ]?rules.*\.toml(\.txt)?$", re.IGNORECASE)
_SPAN_NAME = re.compile(r"\.(spn|pa2)(\.zip|\.gz)?$", re.IGNORECASE)
_SPAN_CYCLE_IN_NAME = re.compile(r"\d{8}[._]([a-z]\d{0,2}|\d{4})\.", re.IGNORECASE | re.ASCII)
_PADDED_CYCLE = re.compile(r"^([a-z])0+(?=\d)")
_BPF_FILE_TYPE = re.compile(rb"(?:^|\xef\xbb\xbf)0,DATE,\d{8},([IESN])\b", re.MULTILINE)
_U2_HEADER = re.compile(
    rb"(?:^|\xef\xbb\xbf)0 (?P<house>.{6})\d{8}(?P<flag>.)..(?P<time>.{4})(?P<made>.{12})", re.MULTILINE
)


class Label(NamedTuple):
    """A blank is what neither the name nor the content says."""

    kind: str
    # A BPF's product type, or a SPAN file's clearing organisation.
    subject: str = ""
    date: str = ""
    cycle: str = ""
    # Orders a day's SPAN files: intraday before settlement, then by the time of creation.
    rank: str = ""

    @property
    def role(self) -> str:
        """A set has one file for each role."""
        return f"{self.kind}_{self.subject}" if self.subject else self.kind

    @property
    def moment(self) -> tuple[str, str]:
        return self.date, self.rank or self.cycle

    @property
    def when(self) -> str:
        return f"{self.date} {self.cycle}".strip()

    def text(self) -> str:
        """For an event's `holds`."""
        return "/".join(self).rstrip("/")

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(*text.split("/")[: len(cls._fields)])


def base_cycle(cycle: str) -> str:
    """The cycle of the VPF and APF that go with a file of this cycle."""
    return END_OF_DAY if cycle in (SPF_CYCLE, NEXT_DAY) else cycle


def normal_cycle(text: str) -> str:
    """Without case or padding: NSE calls one cycle `i1` in a zip's name, and `i01` in its member's."""
    return _PADDED_CYCLE.sub(r"\1", text.strip().replace(":", "").lower())


def label_from_name(name: str) -> Label | None:
    """What a clearing house's file of this name holds."""
    if _RULES_NAME.search(name):
        return Label(RULES)
    date, cycle = _date_and_cycle(name)
    if _SPAN_NAME.search(name):
        return Label(SPAN, "", date, _span_cycle(name))
    found = _JSCC_NAME.match(name)
    if found is None or not name.lower().endswith((".csv", ".zip", ".gz")):
        return None
    kind = _PREFIXES[found[1].lower()]
    if not date and found.end() != name.index("."):
        return None
    return Label(kind, (found[2] or "").upper() if kind == BPF else "", date, cycle)


def jscc_label(kind: str, names: tuple[str, ...], head: bytes, business_date: str | None) -> Label:
    """Names come first, since a VPF's content has no date, and no file's has its product type."""
    date, cycle = next((stamp for name in names if (stamp := _date_and_cycle(name))[0]), (business_date or "", ""))
    if kind != "bpf":
        return Label(_KINDS[kind], "", date, cycle)
    if not cycle and (file_type := _BPF_FILE_TYPE.search(head)):
        cycle = _BPF_CYCLES[file_type[1]]
    subject = next((found[2] for name in names if (found := _JSCC_NAME.match(name)) and found[2]), "")
    return Label(BPF, subject.upper(), date, cycle)


def span_label(kind: str, names: tuple[str, ...], head: bytes, business_date: str | None) -> Label:
    # Enough to read ASCII out of UTF-16.
    head = head.replace(b"\0", b"")
    cycle = next(filter(None, map(_span_cycle, names)), "")
    if kind == "span-u2" and (header := _U2_HEADER.search(head)):
        house, settled, made = _word(header["house"]), header["flag"] == b"S", _word(header["made"])
        cycle = cycle or _word(header["time"])
    else:
        house, made = _element(head, b"ec"), _element(head, b"created")
        settled = _element(head, b"isSetl") in ("1", "true")
    return Label(SPAN, house, business_date or "", cycle, f"{'S' if settled else 'I'}{made}")


def date_in_name(name: str) -> str:
    """Of a file, or of a member of a zip, which is named `zip/member`. Blank if there is none."""
    return next((date for part in reversed(name.split("/")) if (date := _date_and_cycle(part)[0])), "")


def _date_and_cycle(name: str) -> tuple[str, str]:
    found = _DATE_IN_NAME.search(name)
    return ("-".join(found.group(1, 2, 3)), found[4] or "") if found else ("", "")


def _span_cycle(name: str) -> str:
    found = _SPAN_CYCLE_IN_NAME.search(name)
    return normal_cycle(found[1]) if found else ""


def _element(head: bytes, tag: bytes) -> str:
    found = re.search(rb"<%b>([^<]*)<" % tag, head)
    return _word(found[1]) if found else ""


def _word(raw: bytes) -> str:
    return re.sub(rb"[^A-Za-z0-9]", b"", raw)[:20].decode()
