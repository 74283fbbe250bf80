"""Good input with a few things wrong, which gets much further into a parser than random bytes do."""

import os
import random
import re

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

_EXAMPLES = int(os.environ.get("MARGINSTREAM_FUZZ_EXAMPLES", 0))
fuzzing = settings(
    max_examples=_EXAMPLES or 60, derandomize=not _EXAMPLES, suppress_health_check=list(HealthCheck), print_blob=True
)

_TOKEN = re.compile(rb"[\w.+#-]+|.", re.DOTALL)
_AWKWARD = [
    *("", " ", "0", "-0", "-1", "1", "2", "+", "-", ".", "0.0000000000001", "1e400", "1e-400", "1e99999999999"),
    *("NaN", "inf", "1/0", "0x10", "1_0", "１２", "²", "٣", "2147483648", "9999999999", "9223372036854775808"),
    *("-9223372036854775808", "9" * 15, "9" * 30, "9" * 5000, "20270231", "00000000", "99999999", "L00", "L99"),
    *("null", "true", "[]", "{}", '""', '"', "'", ",", ";", "\t", "\r", "\n", "\0", "\ufeff", "\x1b[2J", "=1+1", "%s"),
    *("<", ">", "&", "&#0;", "<a/>", "<!--", "<![CDATA[", "\\", "\\ud800", "表", "x" * 101),
]
_values = st.sampled_from([text.encode() for text in _AWKWARD] + [b"\xff", b"\x81"]) | st.binary(max_size=4)
_WAYS = ("value", "value", "value", "borrow", "borrow", "overwrite", "overwrite", "insert", "line", "repeat", "cut")
# Positions come from a generator, since hypothesis would favour the start of the file.
edits = st.lists(st.tuples(st.sampled_from(_WAYS), st.integers(0, 2**32), _values), min_size=1, max_size=3)


def mutated(content, edits, *, keep_size=False):
    for number, (way, seed, value) in enumerate(edits):
        draw = random.Random(repr((number, way, seed, value)))
        tokens, lines = _TOKEN.findall(content), content.splitlines(keepends=True)
        words = [place for place, token in enumerate(tokens) if token[-1:].isalnum()]
        if not words:
            break
        at = draw.randrange(len(content))
        if way == "overwrite" or keep_size:
            content = content[:at] + value[:12] + content[at + len(value[:12]) :]
        elif way in ("value", "borrow"):
            tokens[draw.choice(words)] = value if way == "value" else tokens[draw.choice(words)]
            content = b"".join(tokens)
        elif way in ("line", "repeat"):
            line = draw.choice(lines) if way == "repeat" else lines.pop(draw.randrange(len(lines)))
            lines.insert(draw.randint(0, len(lines)), line if way == "repeat" or draw.random() < 0.5 else b"")
            content = b"".join(lines)
        else:
            content = content[:at] + (value + content[at:] if way == "insert" else b"")
    return content
