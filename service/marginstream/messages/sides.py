"""The words for buying and selling."""

import re

from marginstream.messages.names import plain_word

_LEADING_CODE = re.compile(r"^\s*\d+[\s:.=-]+")
# "Close Long" is neither: it may name the position, or the sale that closes it.
_BUY = re.compile(
    r"[bl]|(open|close)?(buy|bought|bot)((to)?(open|close|cover))?|(open)?long(open)?|ロング|[^売]{0,2}買[^売]{0,3}"
)
_SELL = re.compile(
    r"s|(open|close)?(sell|sold|sld)(short|(to)?(open|close))?|(open)?short(sell|sale|open)?"
    r"|ショート|[^買]{0,2}売[^買]{0,3}"
)
SIGN_MARKS = {"+": 1, "+1": 1, "-": -1, "-1": -1}


def sign_of(cell: str) -> int:
    """Returns 1 for a word for buying, such as Buy, L or 新規買; -1 for one for selling; otherwise 0."""
    # Some systems write a code before the word, as in "2: Sell".
    word = plain_word(_LEADING_CODE.sub("", cell))
    return 1 if _BUY.fullmatch(word) else -1 if _SELL.fullmatch(word) else 0
