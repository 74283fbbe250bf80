"""However little of a file is outside ASCII, it is decoded rightly, or else there is a warning or an error."""

import io
from contextlib import suppress

import pytest

from marginstream.errors import InputError
from marginstream.formats.text import decode, open_text, to_utf8

JAPANESE = [
    *("林", "東", "あ", "ソ", "ｱ", "①", "売", "買", "山田", "鈴木", "髙橋", "本店", "自己", "野村證券", "㈱東京"),
    *("田中 太郎", "ﾔﾏﾀﾞ", "ｶ)ﾔﾏﾀﾞｼｮｳｼﾞ", "佐藤A", "口座1", "顧客001", "ＡＢＣ", "№1", "▲5"),
]
WESTERN = ["Müller", "MÜLLER", "Société", "José", "Åsa", "Ødegård", "São", "O’Neil", "A\xa0B"]


def table(name, other_rows=0):
    return "account,instrument,net\r\n" + "A1,169120019,5\r\n" * other_rows + f"{name},169120019,1\r\n"


@pytest.mark.parametrize("other_rows", [0, 1000])
@pytest.mark.parametrize("encoding", ["cp932", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_with_one_japanese_name_is_read_rightly_and_without_a_warning(encoding, other_rows):
    for name in JAPANESE:
        text = table(name, other_rows)
        assert to_utf8(text.encode(encoding), "p", pytest.fail).decode() == text


@pytest.mark.parametrize("name", WESTERN)
def test_western_text_is_not_taken_for_shift_jis(name):
    warnings = []
    assert to_utf8(table(name).encode("cp1252"), "p", warnings.append).decode() == table(name)
    assert warnings == ["p: read as Windows-1252; if names look wrong, save it as UTF-8"]


def test_no_kanji_beside_a_latin_letter_is_misread_silently():
    """Such a name has the bytes of a Western one with an accent, so it may get a warning or an error instead."""
    pairs = (bytes([first, second]) for first in range(0x89, 0x98) for second in range(0x40, 0xFD) if second != 0x7F)
    for kanji in (pair.decode("cp932") for pair in pairs):
        text, warnings = table(f"A{kanji}"), []
        with suppress(InputError):
            assert to_utf8(text.encode("cp932"), "p", warnings.append).decode() == text or warnings


def test_shift_jis_that_is_damaged_is_refused_with_its_line():
    with pytest.raises(InputError, match="line 2: the text is damaged"):
        to_utf8(table("表示商事").encode("cp932").replace("事".encode("cp932"), b"\x8e"), "p", pytest.fail)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_byte_order_mark_is_followed_and_dropped(encoding):
    content = "a\r\nb\rc\n".encode(encoding)
    assert decode(content) == "a\r\nb\rc\n"
    with open_text(io.BytesIO(content)) as text:
        assert text.read() == "a\nb\nc\n"


@pytest.mark.parametrize(
    ("text", "encoding"), [("Générale", "cp1252"), ("Fee £5", "cp1252"), ("A商事b", "cp932"), ("｢ｱｲ｣5", "cp932")]
)
def test_two_accents_or_a_pound_sign_are_not_taken_for_japanese(text, encoding):
    warnings = []
    assert to_utf8(f"account\n{text}\n".encode(encoding), "file", warnings.append) == f"account\n{text}\n".encode()
    assert len(warnings) == (encoding == "cp1252")
