import pytest

from marginstream.messages import canonical_name


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("A1", "A1"),
        (" A1\t", "A1"),
        ("Ａ１", "A1"),
        ("Ａ－１\u3000", "A-1"),
        ("\ufeffA\u200b1", "A1"),
        ("B\xa0C", "B C"),
        ("A1\0\0", "A1"),
        ("99999.0", "99999"),
        ("A.0", "A.0"),
        ("a1", "a1"),
        ("顧客１", "顧客1"),
        ("山田\u3000太郎", "山田 太郎"),
        ("カ\u3099", "ガ"),
        ("（株）ｱｲ", "（株）ｱｲ"),
    ],
)
def test_a_name_has_one_form(typed, name):
    assert canonical_name(typed) == name
    assert canonical_name(name) == name
