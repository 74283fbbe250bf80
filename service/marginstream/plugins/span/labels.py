"""Reads the clearing organisation, day and cycle of a SPAN file from its name and first bytes."""

import re
from collections.abc import Sequence

from marginstream.formats.span.parameters import U2
from marginstream.formats.text import head_text
from marginstream.plugins.labels import FileKind, Label, date_and_cycle_in_name, normal_cycle

SPAN = "SPAN"
# A clearing house may spread its products over several files. A download is not awaited, because its name does not
# say which clearing organisation it is for.
FILE_KINDS = {SPAN: FileKind(required=True, lists_instruments=True, repeats=True, awaited=False)}

_NAME = re.compile(r"\.(spn|pa2)(\.zip|\.gz)?$", re.IGNORECASE)
_CYCLE_IN_NAME = re.compile(r"\d{8}[._]([a-z]\d{0,2}|\d{4})\.", re.IGNORECASE | re.ASCII)
_U2_HEADER = re.compile(r"^0 (?P<organisation>.{6})\d{8}(?P<flag>.)..(?P<time>.{4})(?P<created>.{12})", re.MULTILINE)


def label_from_name(name: str) -> Label | None:
    return Label(SPAN, "", date_and_cycle_in_name(name)[0], _cycle_in_name(name)) if _NAME.search(name) else None


def label_of(file_format: str, names: Sequence[str], head: bytes, business_date: str | None) -> Label:
    """The label's rank puts a day's intraday files before its settlement files, and then orders them by creation."""
    text = head_text(head)
    cycle = next(filter(None, map(_cycle_in_name, names)), "")
    if file_format == U2 and (header := _U2_HEADER.search(text)):
        organisation, created, settled = _word(header["organisation"]), _word(header["created"]), header["flag"] == "S"
        cycle = cycle or _word(header["time"])
    else:
        organisation, created = _element(text, "ec"), _element(text, "created")
        settled = _element(text, "isSetl") in ("1", "true")
    return Label(SPAN, organisation, business_date or "", cycle, f"{'S' if settled else 'I'}{created}")


def _cycle_in_name(name: str) -> str:
    found = _CYCLE_IN_NAME.search(name)
    return normal_cycle(found[1]) if found else ""


def _element(text: str, tag: str) -> str:
    found = re.search(f"<{tag}>([^<]*)<", text)
    return _word(found[1]) if found else ""


def _word(raw: str) -> str:
    """Keeps only a few letters and digits, since a label goes into messages and events."""
    return re.sub("[^A-Za-z0-9]", "", raw)[:20]
