"""The one rule by which every reader tells whether two names or codes are the same."""

import re
import string
import unicodedata
from functools import lru_cache

BLANKS = " \0\t\r\n\xa0\u3000\u202f\u200b\u200e\u200f\ufeff"
# The full-width form of an ASCII character is this many code points above it.
_FULL_WIDTH = 0xFEE0
_PLAIN = {ord(plain) + _FULL_WIDTH: plain for plain in string.ascii_letters + string.digits} | str.maketrans(
    "\xa0\u3000\u202f", "   ", "\u200b\u200e\u200f\ufeff"
)
_NOT_LETTERS = re.compile(r"[\W_]+")


def canonical_name(name: str) -> str:
    """Strips the spaces around a name, and replaces full-width letters, digits and spaces by ordinary ones.

    Letter case counts. The kana and punctuation of a Japanese name stay as they were typed.
    """
    if not name.isascii():
        plain = name.translate(_PLAIN)
        narrow = unicodedata.normalize("NFKC", plain)
        name = narrow if narrow.isascii() else unicodedata.normalize("NFC", plain)
    name = name.strip(BLANKS)
    # A data frame writes a column of digits that has gaps as 99999.0.
    return name[:-2] if name.endswith(".0") and name[:-2].isdigit() else name


@lru_cache(maxsize=4096)
def plain_word(word: str) -> str:
    """Drops the case, width, spacing and punctuation of a word, such as the name of a column or a field."""
    return _NOT_LETTERS.sub("", unicodedata.normalize("NFKC", word[:200])).casefold()
