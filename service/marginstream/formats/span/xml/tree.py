"""Streams a document into the elements that `elements` declares. Nothing else of it is kept."""

from collections.abc import Callable
from functools import cache
from typing import IO, Any, NoReturn
from xml.parsers import expat

from msgspec import Struct

from marginstream.errors import InputError, Report
from marginstream.formats.span.values import ARRAYS_MAX, WARNINGS_MAX
from marginstream.formats.span.xml import elements
from marginstream.formats.span.xml.elements import ROOT, Document, Option, OptionRun
from marginstream.formats.span.xml.parser import create_parser
from marginstream.formats.span.xml.schema import Element, children
from marginstream.formats.text import open_text
from marginstream.formats.values import quoted
from marginstream.messages.limits import NAME_CHARACTERS_MAX, NESTING_MAX
from marginstream.methods.skipped_records import with_type

BLOCK_BYTES = 1 << 20
# The parser reads a smaller block sooner than the kernel for plain options can be loaded.
KERNEL_FROM_BYTES = 1 << 18
# These limits bound the memory.
VALUES_MAX = 20_000_000
NAMES_MAX = 2_000
# An unknown element makes results incomplete within the nearest of these that it is in.
_SCOPES = (elements.Family, elements.CombinedCommodity, elements.ClearingOrg, Document)


def parse(stream: IO[bytes], name: str, warn: Report) -> Document:
    builder = _Builder(name, warn)
    try:
        # NSE's files hold Latin-1 names without saying so, which does no harm: all that is read of a file is ASCII.
        with open_text(stream, "replace") as file:
            while block := file.read(BLOCK_BYTES):
                builder.feed(block)
        return builder.finish()
    except expat.ExpatError as error:
        cause = f"the XML is not well formed: {expat.ErrorString(error.code)}"
        raise InputError(cause, name, error.lineno, builder.path()) from None


@cache
def _ignored(element: type[Element]) -> frozenset[str]:
    return frozenset(element.IGNORED.split())


def _could_charge(parent: type[Element], tag: str) -> bool:
    """Says whether an unknown element could raise a margin.

    Another kind of family cannot, because its contracts are unpriced. Nor can spreads with another clearing
    organisation, which only give credit.
    """
    return not (parent is elements.Exchange and tag.endswith("Pf")) and tag != "interClearSpreads"


class _Open(Struct):
    """An element whose end is still to come."""

    tag: str
    element: type[Element]
    line: int
    fields: dict[str, Any] = {}
    skipped: tuple[str, ...] = ()


class _Builder:
    def __init__(self, name: str, warn: Report) -> None:
        self._name = name
        self._warn = warn
        self._warned: set[str] = set()
        self._open: list[_Open] = []
        self._document: Document | None = None
        # This is the tag of the open child that holds text, and its parser.
        self._leaf: tuple[str, Callable[[str], object]] | None = None
        # This says how deep the parser is inside a skipped element.
        self._skipped_depth = 0
        self._texts: list[str] = []
        self._runs: dict[str, Any] = {}
        self._arrays = self._values = self._starts = self._bytes_without_start = 0
        self._parser = create_parser(name, self._start, self._end, self._texts)

    def path(self) -> str | None:
        tags = [*(element.tag for element in self._open), *(self._leaf[:1] if self._leaf else [])]
        return "/".join(tags[-3:]) or None

    def feed(self, block: str) -> None:
        if len(block) >= KERNEL_FROM_BYTES or self._arrays:
            block = self._take_plain_options(block)
        starts = self._starts
        self._parser.Parse(block)
        self._bytes_without_start = 0 if self._starts > starts else self._bytes_without_start + len(block)
        if self._bytes_without_start > BLOCK_BYTES:
            self._refuse(f"more than {BLOCK_BYTES:,} bytes hold no element")
        if self._arrays > ARRAYS_MAX or self._values > VALUES_MAX:
            self._refuse(f"the limits are {ARRAYS_MAX:,} arrays of options and {VALUES_MAX:,} other values")
        if len(self._parser.intern or ()) > NAMES_MAX:
            self._refuse(f"the limit is {NAMES_MAX:,} different names of elements")

    def _take_plain_options(self, block: str) -> str:
        """Reads each run of plain options, and returns the block with a placeholder element in its place.

        The parser still judges where the placeholder stands, so options in a comment or in the wrong parent are not
        kept. The run's line breaks stay, so that later line numbers are right.
        """
        from marginstream.formats.span.xml.plain_options import runs_of_options

        pieces, copied = [], 0
        for start, end, rows in runs_of_options(block):
            key = str(self._arrays)
            self._runs[key] = rows
            self._arrays += len(rows)
            pieces += [block[copied:start], f'<opt run="{key}"/>', "\n" * block.count("\n", start, end)]
            copied = end
        return "".join([*pieces, block[copied:]])

    def finish(self) -> Document:
        try:
            self._parser.Parse("", True)
        except expat.ExpatError:
            if self._document is not None:
                raise
            self._refuse(f"the file ends before </{ROOT}>, so it is cut short")
        if self._document is None:
            self._refuse("the file holds no parameters")
        return self._document

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(cause, self._name, self._parser.CurrentLineNumber, self.path())

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._starts += 1
        self._texts.clear()
        if self._skipped_depth:
            self._skipped_depth += 1
            if self._skipped_depth + len(self._open) > NESTING_MAX:
                self._refuse(f"elements are nested more than {NESTING_MAX} levels deep")
            return
        if self._leaf:
            self._refuse(f"{quoted(tag)} stands where a value belongs")
        if not self._open:
            if tag != ROOT:
                self._refuse(f"the root element is {quoted(tag)}, not {ROOT}")
            self._open.append(_Open(tag, Document, 1))
            return
        parent = self._open[-1]
        child = children(parent.element).get(tag)
        if child is None:
            self._skipped_depth = 1
            if tag not in _ignored(parent.element):
                self._note_unknown(parent, tag)
        elif child.parse:
            self._leaf = tag, child.parse
        elif child.element is Option and attributes.get("run") in self._runs:
            self._skipped_depth = 1
            self._keep(tag, OptionRun(self._runs.pop(attributes["run"]), self._parser.CurrentLineNumber))
        elif child.element:
            self._open.append(_Open(tag, child.element, self._parser.CurrentLineNumber))

    def _note_unknown(self, parent: _Open, tag: str) -> None:
        if issubclass(parent.element, elements.Rule):
            parent.fields["unknown"] = f"the element {quoted(tag)} of {parent.tag}"
            return
        if _could_charge(parent.element, tag):
            scope = next(each for each in reversed(self._open) if each.element in _SCOPES)
            scope.skipped = with_type(scope.skipped, tag[:NAME_CHARACTERS_MAX])
        if tag not in self._warned and len(self._warned) < WARNINGS_MAX:
            self._warned.add(tag)
            line = self._parser.CurrentLineNumber
            self._warn(f"{self._name}, line {line}: skipped the element {quoted(tag)} of {parent.tag}")

    def _end(self, tag: str) -> None:
        if self._skipped_depth:
            self._skipped_depth -= 1
        elif self._leaf:
            if text := "".join(self._texts).strip():
                try:
                    self._keep(tag, self._leaf[1](text))
                except ValueError as error:
                    self._refuse(str(error))
            self._leaf = None
        else:
            self._close()

    def _close(self) -> None:
        ended = self._open[-1]
        if not ended.fields:
            self._open.pop()
            return
        try:
            element = ended.element(file=self._name, line=ended.line, skipped=ended.skipped, **ended.fields)
        except TypeError:
            declared = children(ended.element).items()
            missing = (tag for tag, child in declared if child.required and child.attribute not in ended.fields)
            raise InputError(f"{next(missing)} is missing or empty", self._name, ended.line, self.path()) from None
        self._open.pop()
        if isinstance(element, Document):
            self._document = element
        else:
            self._keep(ended.tag, element)

    def _keep(self, tag: str, value: object) -> None:
        self._values += 1
        fields, child = self._open[-1].fields, children(self._open[-1].element)[tag]
        if child.repeats:
            fields.setdefault(child.attribute, []).append(value)
        elif child.attribute in fields:
            self._refuse(f"{tag} is given twice")
        else:
            fields[child.attribute] = value
