"""A name is found however it was typed."""

import pytest

from marginstream.desk.view.search import search_words, searchable


@pytest.mark.parametrize(
    ("account", "search", "is_found"),
    [
        ("髙橋\u3000花子", "髙橋花子", True),
        ("髙橋花子", "髙橋\u3000花子", True),
        ("ｻﾄｳ", "さとう", True),
        ("さとう", "ｻﾄｳ", True),
        ("ｺﾞﾄｳ ｷﾖｳｺ", "ごとうきょうこ", True),
        ("ｺﾞﾄｳ", "ことう", False),
        ("Van Dam", "ＶＡＮＤＡＭ", True),
        ("123", "999 12", True),
        # The firm ends in 9 and the account starts with 1.
        ("123", "91", False),
    ],
)
def test_a_search_ignores_case_width_spaces_and_kana(account, search, is_found):
    names = searchable(["JSCC", "999", account, ""])
    assert all(word in names for word in search_words(search)) == is_found
