import pytest

from marginstream.messages import canonical_name
from marginstream.methods.house_rules import fits


@pytest.mark.parametrize(("name", "pattern"), [("Ａ－山田", "Ａ－*"), ("山田（１）", "*（１）"), ("ﾔﾏﾀﾞ", "ヤマ*")])
def test_a_pattern_fits_a_japanese_name_that_is_typed_like_it(name, pattern):
    assert fits(canonical_name(name), canonical_name(pattern))
    assert not fits("鈴木", canonical_name(pattern))
