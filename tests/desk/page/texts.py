"""Finds the page's texts in its files, and reads its Japanese catalogue."""

import json
import re
from html.parser import HTMLParser
from itertools import count

from marginstream.desk.web.server import PAGE

SCRIPTS = [file for file in sorted(PAGE.glob("*.js")) if file.name != "japanese.js"]
_VALUE = re.compile(r"\$\{(?:[^{}]|\{[^{}]*\})*\}")
_TRANSLATED = re.compile(rf"\bt`((?:{_VALUE.pattern}|[^`])*)`")
_COMMENT = re.compile(r"^\s*(//|/?\*).*", re.MULTILINE)


def code_of(script):
    return _COMMENT.sub("", script.read_text())


def translated_in(code):
    """Yields each t`…` as it is written in the catalogue."""
    for template in _TRANSLATED.findall(code):
        numbers = count()
        yield _VALUE.sub(lambda _, numbers=numbers: f"{{{next(numbers)}}}", template)
        yield from translated_in(template)


def prose_outside_t(code):
    """Returns the quoted texts that start like a sentence or a title."""
    return re.findall(r'["`] ?([A-Z][a-z]+(?: [^"`\n]*)?)["`]', _TRANSLATED.sub("", code))


class DocumentTexts(HTMLParser):
    def __init__(self):
        super().__init__()
        self.texts, self._is_skipped = [], False
        self.feed((PAGE / "index.html").read_text())

    def handle_starttag(self, tag, attrs):
        self._is_skipped = tag in ("code", "kbd", "noscript")
        self.texts += [value for name, value in attrs if name in ("aria-label", "placeholder", "title")]

    def handle_endtag(self, tag):
        self._is_skipped = False

    def handle_data(self, data):
        if data.strip() and not self._is_skipped:
            self.texts.append(" ".join(data.split()))


def all_texts():
    return [*DocumentTexts().texts, *(text for script in SCRIPTS for text in translated_in(code_of(script)))]


def catalogue():
    """Returns the pairs of English and Japanese, so that a repeated text shows."""
    entries = code_of(PAGE / "japanese.js").strip().removeprefix("export default").removesuffix(",\n};")
    return json.loads(entries + "}", object_pairs_hook=list)
