"""Folds names and searches, so that a name is found however it was typed."""

import unicodedata
from collections.abc import Iterable

_HIRAGANA_TO_KATAKANA = {code: code + 0x60 for code in (*range(0x3041, 0x3097), 0x309D, 0x309E)}
# Banks' half-width katakana has no small letters, so Kyoko is written there with a full-sized ヨ.
_SMALL_TO_FULL = str.maketrans("ァィゥェォッャュョヮヵヶ", "アイウエオツヤユヨワカケ")


def search_words(text: str) -> list[str]:
    """Splits the text at its spaces, and removes differences of letter case, character width and kind of kana."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return (folded if folded.isascii() else folded.translate(_HIRAGANA_TO_KATAKANA).translate(_SMALL_TO_FULL)).split()


def searchable(names: Iterable[str]) -> str:
    """Returns the text in which to look for words. A word may span a space within a name, but never two names."""
    return " ".join("".join(search_words(name)) for name in names)
